"""Whatever a release offered is still offered. Additions pass."""

import json
import sys

import pytest

import hil
from tests.release import surface
from tests.release.releases import RELEASES, numbers, since

DRIVER = """
from drivers.options import MeterOptions

class Meter:
    options_type = MeterOptions
    def __init__(self, options, duty): ...
    def connect(self): ...
    def verify(self): ...
    def close(self): ...
    def trigger(self): ...
    def fetch(self): ...
"""


@pytest.fixture
def offered(release):
    return json.loads((release / "offer.json").read_text(encoding="utf-8"))


def test_this_version_is_later_than_every_release():
    """Runs and codebooks record the version, and a cluster's workers are checked by it."""
    assert numbers(hil.__version__) > numbers(RELEASES[-1].name)


def test_names_parameters_and_fields_under_import_hil_remain(offered):
    assert surface.losses(offered["python"], surface.python_offer()) == []


def test_documented_import_paths_remain(offered):
    assert surface.losses(offered["imports"], surface.import_offer(offered["imports"])) == []


def test_commands_options_and_arguments_remain(offered):
    assert surface.losses(offered["commands"], surface.command_offer()) == []


def test_keys_of_bench_campaign_and_study_files_remain(offered, tmp_path):
    keys = offered["file_keys"]
    assert surface.losses(keys, surface.FileKeys(tmp_path).offer(keys)) == []


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package that registers `target` of `source` in each group, as own0, own1, ..."""

    def package(module, source, target, groups):
        info = tmp_path / f"{module}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
        entries = (f"[{group}]\nown{n} = {module}:{target}\n" for n, group in enumerate(groups))
        (info / "entry_points.txt").write_text("".join(entries))
        (tmp_path / f"{module}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        return [f"own{n}" for n in range(len(groups))]

    return package


def test_drivers_are_found_in_the_same_entry_point_groups(offered, small_bench, install):
    text = small_bench.read_text()
    for name in install("pinned_drivers", DRIVER, "Meter", offered["driver_groups"]):
        small_bench.write_text(
            text.replace('meter = { driver = "sim', f'meter = {{ driver = "{name}')
        )
        hil.load_bench(small_bench)
        assert sys.modules.pop("pinned_drivers", None)


@since("0.2.0")
@pytest.mark.usefixtures("unscored")
def test_strategies_are_found_in_the_same_entry_point_groups(offered, lab, install):
    source = (lab / "mine.py").read_text(encoding="utf-8")
    for name in install("pinned_strategies", source, "search", offered["strategy_groups"]):
        assert hil.run("states.toml", strategy=name, budget=20).strategy == name
        assert sys.modules.pop("pinned_strategies", None)


def _released(bench, seed=0, *, store=""): ...


@pytest.mark.parametrize(
    ("function", "lost"),
    [
        (lambda bench="", seed=0, store="", more=0: 0, []),
        (lambda bench, seed=0: 0, ["f has lost: takes store by name"]),
        (lambda bench, seed, *, store="": 0, ["f now needs seed"]),
        (lambda bench, seed=0, *, store="", more: 0, ["f now needs more"]),
        (lambda bench, more=0, seed=0, *, store="": 0, ["f has lost: takes seed at position 1"]),
        (lambda bench, /, seed=0, *, store="": 0, ["f has lost: takes bench by name"]),
    ],
)
def test_the_comparison_passes_additions_and_names_what_would_break_a_caller(function, lost):
    assert surface.losses(surface.describe("f", _released), surface.describe("f", function)) == lost


def test_a_key_that_a_reader_does_not_know_is_noticed(offered, tmp_path):
    invented = {table: ["colour"] for table in offered["file_keys"]}
    assert not any(surface.FileKeys(tmp_path).offer(invented).values())
