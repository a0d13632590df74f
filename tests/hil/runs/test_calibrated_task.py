"""When a strategy is told that a calibration vouches for its model."""

import json
import shutil

import pytest

import hil
from hil.bench.model import bench_model
from hil.runs import search
from hil.runs.store import Store


@pytest.fixture(scope="module")
def calibrated(bench_text, tmp_path_factory, no_drawing):
    folder = tmp_path_factory.mktemp("calibrated")
    (folder / "bench.toml").write_text(bench_text('parts = "unknown"'), encoding="utf-8")
    with no_drawing():
        hil.calibrate(folder / "bench.toml", ["switches"], store=tmp_path_factory.mktemp("store"))
    return folder


@pytest.fixture
def bench(calibrated, tmp_path):
    shutil.copytree(calibrated, tmp_path, dirs_exist_ok=True)
    return tmp_path / "bench.toml"


@pytest.fixture
def told(monkeypatch, unscored):
    """`Task.calibrated` of each plan."""
    seen, start = [], search.start_plan

    def spying(name, task):
        seen.append(task.calibrated)
        return start(name, task)

    monkeypatch.setattr(search, "start_plan", spying)
    return seen


def test_resume_and_replay_are_told_what_the_run_was(bench, store, told, cut_at):
    with pytest.raises(KeyboardInterrupt):
        hil.run(bench, strategy="random", budget=14, store=store, on_event=cut_at(5))
    shutil.rmtree(bench.with_suffix(".calibration"))
    hil.resume_run(store=store)
    hil.replay_run(store=store)
    assert told[-3:] == [True] * 3
    with Store(store) as opened:
        opened.database.execute("UPDATE runs SET options = json_remove(options, '$.calibrated')")
    hil.replay_run(store=store)
    assert told[-1] is False


def test_other_simulated_parts_are_not_vouched_for(bench, store, told):
    hil.run(bench, strategy="random", budget=14, seed=1, store=store)
    assert told[-1] is False


@pytest.mark.parametrize(
    ("old", "new", "vouched"),
    [
        ("-15 dBm", "-20 dBm", True),
        ("2.4 GHz", "2.45 GHz", False),
        ("board:0-11", "board:1-12", False),
        ('load = "5 kohm"', 'load = "5 kohm"\nswitches = "board:12-23"', False),
    ],
)
def test_a_change_to_the_antennas_ends_it(bench, old, new, vouched):
    bench.write_text(bench.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    spec = hil.load_bench(bench)
    assert bench_model(spec).vouches_for(spec, 0) is vouched


def test_an_antenna_that_could_not_be_measured_is_not_vouched_for(bench):
    (path,) = bench.with_suffix(".calibration").glob("switches-*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"tx": [None]}))
    spec = hil.load_bench(bench)
    assert not bench_model(spec).vouches_for(spec, 0)
