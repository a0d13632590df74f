"""The manual's pages on benches, held to the code."""

import re
from typing import get_args

from pydantic import BaseModel

from drivers.generator_profile import GeneratorProfile
from drivers.meter_profile import Profile
from drivers.registry import built_in_keys
from hil.bench import parse_bench
from hil.bench.assembly.blueprint import SimulatedBenchFile
from sims.wire.dialects import DIALECTS
from sims.wire.faults import FAULT_KINDS
from sims.wire.generator_dialects import GENERATORS
from tests.docs.manual import page


def keys(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = kind.model_fields
        return set(fields).union(*(keys(field.annotation) for field in fields.values()))
    return set().union(*map(keys, get_args(kind)))


def quoted_words(name):
    return set(re.findall(r"\w+", " ".join(page(name).quoted)))


def toml_blocks(name):
    return [block.text for block in page(name).blocks if block.language == "toml"]


def test_every_key_of_a_bench_file_is_described():
    assert "jump_every" in keys(SimulatedBenchFile)
    described = quoted_words("bench-file.md") | quoted_words("loads.md")
    assert (keys(SimulatedBenchFile) | built_in_keys()) - described == set()


def test_every_profile_key_model_and_fault_is_described():
    names = {*DIALECTS, *GENERATORS, *FAULT_KINDS}
    for kind in (Profile, GeneratorProfile):
        names |= {*kind.model_fields, *kind.bundled()}
    assert names - quoted_words("instruments.md") == set()


def test_the_examples_are_valid():
    whole, analog = toml_blocks("bench-file.md")
    assert parse_bench(whole).warnings == ()
    start = 'combining = "analog"\n' + whole[: whole.index("[[rx]]")].replace(":0-38", ":89-127")
    assert parse_bench(start + analog).wiring.phase_bits == 4
    source, dac, meter = toml_blocks("instruments.md")
    assert parse_bench(whole + dac).instruments["dac"].options.chips == 3
    assert parse_bench(whole + source).instruments["source"].options.level_at_0_db == 0
    spec = parse_bench(re.sub(r"\[instruments.meter\].*?\n\n", meter, whole, flags=re.DOTALL))
    assert spec.instruments["meter"].options.profile.speeds
