"""An edit to any file that work depends on reaches comparisons, and stops a resume."""

import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from loky.backend.reduction import dumps

import hil
from hil.bench.assembly.twins import all_simulated
from hil.runs import session
from hil.runs.scoring import TrueBench
from hil.studies.comparison.tasks import Optima
from hil.studies.schema import Case

pytestmark = pytest.mark.usefixtures("unscored")

VARACTORS = '\n[varactors]\nmin_bias = "0 V"\nmax_bias = "8 V"\n'
DRIVER = """
import lab_wire
from drivers.options import Options
class Meter:
    options_type, number = Options, lab_wire.NUMBER
    def __init__(self, options, duty): ...
"""
FILES = {
    "cv.csv": "bias (V),C (pF)\n0,1.2\n2,0.2\n8,0.05\n",
    "true.csv": "bias (V),C (pF)\n0,1.2\n2,0.2\n8,0.05\n",
    "low.s1p": "# GHz S RI R 50\n2.3 0.2 0.9\n2.5 0.2 0.9\n",
    "high.s1p": "# GHz S RI R 50\n2.3 0.2 -0.9\n2.5 0.2 -0.9\n",
    "meter.py": DRIVER,
    "lab_wire.py": "NUMBER = 0.2\n",
    "mine.py": "def search(trial):\n    from lab_steps import say\n    say.warn(trial)\n",
    "lab_steps/__init__.py": "",
    "lab_steps/say.py": "import lab_words\ndef warn(trial):\n    trial.warn(lab_words.WORD)\n",
    "lab_words.py": "WORD = 0.2\n",
    "rail.py": "import lab_wire\ndef move():\n    return 0.2 + lab_wire.NUMBER\n",
    "given.csv": f"tx0_coder,backoff_db\nb{'0' * 12},0.2\n",
    "book.json": json.dumps({"coders": ["0" * 12, "1" * 12], "training": {"effort": 0.2}}),
}


@pytest.fixture(autouse=True)
def _lab(tmp_path, monkeypatch, bench_text):
    monkeypatch.chdir(tmp_path)
    Path("lab_steps").mkdir()
    for name, text in {**FILES, "bench.toml": bench_text()}.items():
        Path(name).write_text(text)
    yield
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


def compare(bench):
    given = {"channels": 2, "budget": 20, "workers": 1, "output": "share.png"}
    return hil.compare(bench, ["mine.py:search"], **given)


def edit(name):
    """In a way that neither the file's length nor its time shows."""
    before = Path(name).stat()
    Path(name).write_text(Path(name).read_text().replace("0.2", "0.3"))
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture(params=["cv.csv", "true.csv", "low.s1p", "high.s1p", "lab_wire.py"])
def behind_the_bench(request, bench_text):
    """A file that bench.toml depends on."""
    biased = bench_text().replace('switches = "', 'varactors = "')
    tabulated = biased + VARACTORS + 'table = "cv.csv"'
    text = {
        "cv.csv": tabulated,
        "true.csv": tabulated + '\n[simulation.varactors]\ntable = "true.csv"',
        "low.s1p": biased + VARACTORS + 'files = { "0 V" = "low.s1p", "8 V" = "high.s1p" }',
        "high.s1p": bench_text() + '\n[switches]\nstates = ["low.s1p", "high.s1p"]',
        "lab_wire.py": bench_text() + '\n[instruments.spare]\ndriver = "meter.py:Meter"',
    }
    Path("bench.toml").write_text(text[request.param])
    return request.param


def test_a_resume_names_the_file_and_a_comparison_starts_again(behind_the_bench, cut_at):
    def keys():
        spec = hil.load_bench("bench.toml")
        return Optima(spec, 0, 2).key, hash(TrueBench(spec, 0))

    coder = hil.load_bench("bench.toml").link.tx[0].parked_coder
    with pytest.raises(KeyboardInterrupt):
        hil.measure("bench.toml", [hil.Setting(coder, "")], repeats=3, on_event=cut_at(1))
    before = keys()
    assert keys() == before
    edit(behind_the_bench)
    assert set(keys()).isdisjoint(before)
    with pytest.raises(hil.InputError, match=f"{behind_the_bench} is not the same.*accept-changes"):
        hil.resume_run()
    assert len(hil.resume_run(accept_changes=True).volts) == 3


def test_a_worker_needs_none_of_the_benchs_files(behind_the_bench):
    spec = all_simulated(hil.load_bench("bench.toml"))
    sent = dumps(spec)
    Path(behind_the_bench).unlink()
    assert TrueBench(pickle.loads(sent), 0) == TrueBench(spec, 0)


def test_an_edited_module_is_loaded_again_in_the_same_process(bench_text, unplotted):
    Path("plain.toml").write_text(bench_text())
    Path("bench.toml").write_text(bench_text() + '\n[instruments.spare]\ndriver = "meter.py:Meter"')
    for value in ("0.2", "0.3"):
        spec = hil.load_bench("bench.toml")
        assert spec.instruments["spare"].driver_type.number == float(value)
        assert value in hil.run(spec, strategy="mine.py:search", budget=20).warnings
        assert compare("plain.toml").warnings[0].endswith(value)
        edit("lab_wire.py")
        edit("lab_words.py")


def test_a_strategys_modules_must_be_the_same_to_resume_or_replay(cut_at):
    with pytest.raises(KeyboardInterrupt):
        hil.run("bench.toml", strategy="mine.py:search", budget=20, on_event=cut_at(3))
    edit("lab_words.py")
    for again in (hil.resume_run, hil.replay_run):
        with pytest.raises(hil.InputError, match=r"lab_words\.py is not the same"):
            again()


def test_an_antenna_is_read_again_whatever_its_files_time(small_antenna):
    arrays, case = dict(np.load(small_antenna)), Case(antenna=Path("own.npz"))
    for scale in (1, 2):
        np.savez("own.npz", z=scale * arrays["z"], e_oc=arrays["e_oc"])
        os.utime("own.npz", (0, 0))
        assert np.allclose(case.pixel_antenna().z, scale * arrays["z"])


CAMPAIGN = """
bench = "bench.toml"
sweep.budget = 20
step = [
    { sweep.strategy = "mine.py:search" },
    { call = "rail.py:move", sweep.codebook = "book.json" },
    { sweep.settings = "given.csv" },
]
"""


@pytest.fixture
def _cut_campaign(cut_at):
    Path("night.toml").write_text(CAMPAIGN)
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign("night.toml", on_event=cut_at(3))


@pytest.mark.usefixtures("_cut_campaign")
def test_a_campaign_names_each_file_that_has_changed():
    for name in ("lab_words.py", "rail.py", "lab_wire.py", "book.json", "given.csv"):
        edit(name)
        with pytest.raises(hil.InputError, match=f"start: {name} is not the same. Undo"):
            hil.resume_campaign()
        Path(name).write_text(FILES[name])
    Path("bench.calibration").mkdir()
    Path("bench.calibration/rectifier-001.json").write_text("{}")
    with pytest.raises(hil.InputError, match=r"rectifier-001\.json is new"):
        hil.resume_campaign()


def test_a_campaigns_report_says_from_which_run_an_edit_was_accepted(cut_at, bench_text, unplotted):
    Path("bench.toml").write_text(bench_text() + '\n[switches]\nstates = ["low.s1p", "high.s1p"]')
    Path("night.toml").write_text(
        'bench = "bench.toml"\nsweep = { strategy = "mine.py:search", budget = 20, repeats = 2 }'
    )
    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign("night.toml", on_event=cut_at(3))
    edit("low.s1p")
    edit("lab_words.py")
    hil.resume_campaign(accept_changes=True)
    page, last = hil.write_report("night.toml").read_text("utf-8"), hil.list_runs()[-1].run_id
    for what in ("the file of switches.states[0]", "the strategy mine.py:search"):
        assert f"{what} was changed, from run {last}" in page


def test_a_campaigns_own_calibration_is_no_change(unplotted):
    Path("night.toml").write_text(
        'bench = "bench.toml"\n[[step]]\ncalibrate = "rectifier"\nsweep.settings = "given.csv"'
    )

    def cut(event):
        if getattr(event, "purpose", "") == "measure":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.run_campaign("night.toml", on_event=cut)
    assert list(Path("bench.calibration").glob("*.json"))
    assert hil.resume_campaign().status == "completed"


@pytest.mark.usefixtures("_cut_campaign")
def test_other_code_of_ours_is_told_and_locks_nobody_out(monkeypatch, cut_at):
    monkeypatch.setitem(session.software(), "pixel-wpt-hil source", "another")
    events, cut = [], cut_at(1)

    def listen(event):
        events.append(event)
        cut(event)

    with pytest.raises(KeyboardInterrupt):
        hil.resume_campaign(on_event=listen)
    assert events[0].message.endswith("and is now another")
    assert any(text.endswith("and is now another") for text in hil.resume_run().warnings)
    assert hil.replay_run().reproduced


def test_other_code_of_ours_computes_stored_answers_again(monkeypatch, unplotted):
    assert compare("bench.toml").computed == 4
    monkeypatch.setattr("hil.studies.tasks.code_identity", lambda: "another commit")
    assert [compare("bench.toml").computed for _ in "12"] == [4, 0]
