"""A bench as a campaign alters it: at another gain or frequency, or with twins for instruments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from drivers.registry import SIMULATED
from hil.bench import BenchSpec
from hil.bench.file.instruments import InstrumentSpec
from sims.twin import Twin, TwinOptions


def variant(spec: BenchSpec, options: Mapping[str, Any]) -> BenchSpec:
    """The bench of a run with these `Header.options`."""
    spec = all_simulated(spec) if options.get("simulate") else spec
    return spec.derive(**options.get("derive", {}))


def all_simulated(spec: BenchSpec) -> BenchSpec:
    """It has no path, so the real bench's calibration is neither used nor overwritten."""
    twins = {}
    for name, instrument in spec.instruments.items():
        shared = {k: v for k, v in instrument.options if k in TwinOptions.model_fields}
        twins[name] = InstrumentSpec(name, SIMULATED, Twin, TwinOptions.model_construct(**shared))
    return replace(spec, instruments=twins, path=None)


def has_hardware(spec: BenchSpec) -> bool:
    """Unlike `not spec.simulated`, true of a bench that mixes real instruments with twins."""
    return not spec.file.virtual and not all(spec.instruments[n].simulated for n in spec.duties)
