import json
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.runs.store import Store
from hil.strategies.plan import Outcome, Request
from models.coder import to_coder
from tests.warm_python import WarmPython


@pytest.fixture
def cut_run(run, cut_at, store):
    def call(count=15, **options):
        with pytest.raises(KeyboardInterrupt):
            run(on_event=cut_at(count), **options)
        return hil.load_run(store=store)

    return call


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("count", [1, 2, 3, 15, 29, 30])
def test_a_resumed_run_keeps_its_readings_and_takes_only_the_rest(cut_run, store, count):
    before = cut_run(count)
    result = hil.resume_run(store=store)
    after = hil.load_run(store=store)
    assert np.array_equal(after.volts[:count], before.volts)
    assert np.sum(~np.isin(after.purpose, ["reference", "ramp"])) == 29
    assert np.all(np.diff(after.time_s) > 0)
    assert not result.channel_moved
    assert result.warnings == ("climbing is a toy",)
    assert hil.replay_run(store=store).reproduced


def test_a_resumed_run_ends_where_an_unbroken_one_does(run, cut_run, small_bench, store):
    with small_bench.open("a") as file:
        file.write("meter.noise = 0\ntransmitter.noise = 0\n")
    unbroken = run(seed=2)
    cut_run(seed=2)
    resumed = hil.resume_run(store=store)
    assert resumed.setting == unbroken.setting != resumed.baseline
    assert (resumed.readings, resumed.channel_moved) == (37, False)


def test_a_moved_channel_is_said(cut_run, small_bench, store):
    end_s = cut_run().time_s[-1]
    with small_bench.open("a") as file:
        file.write(f"[simulation.channel]\njumps = [{end_s + 0.001}]\n")
    result = hil.resume_run(store=store, accept_changes=True)
    assert result.channel_moved
    assert any("the channel has moved" in warning for warning in result.warnings)


def test_a_changed_bench_file_is_refused_until_accepted(cut_run, small_bench, store):
    cut_run()
    edit(small_bench, '"2 V"', '"1.5 V"')
    with pytest.raises(
        hil.InputError, match=r"limits\.max_dc_voltage was '2 V' and is now '1\.5 V'"
    ):
        hil.resume_run(store=store)
    assert hil.list_runs(store)[0].readings == 15
    assert any(
        "has changed" in w for w in hil.resume_run(store=store, accept_changes=True).warnings
    )
    with Store(store) as opened:
        (kept,) = opened.attachments(opened.find("last"), "bench")
    assert kept.content.decode() == small_bench.read_text()


def test_a_moved_file_with_a_new_comment_is_the_same_bench(cut_run, small_bench, store):
    cut_run()
    edit(small_bench, "[limits]", "[limits]  # as agreed")
    moved = small_bench.rename(small_bench.with_name("moved.toml"))
    with pytest.raises(hil.InputError, match="--bench"):
        hil.resume_run(store=store)
    assert hil.resume_run(store=store, bench=moved).readings == 37


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("channel = 1", 'channel = 1\nswitches = "board:40-78"', "antennas"),
        ("-10 dB", "-16 dB", "gain"),
        ("2.4 GHz", "2.41 GHz", "frequency"),
        ('meter = "meter"', 'meter = "meter"\nload = "1 kohm"', "load"),
    ],
)
def test_other_physics_is_never_accepted(cut_run, small_bench, store, old, new, named):
    cut_run()
    edit(small_bench, old, new)
    with pytest.raises(hil.InputError, match=f"{named}.*start a new run"):
        hil.resume_run(store=store, accept_changes=True)


def test_a_live_run_cannot_be_resumed_and_a_completed_one_is_left_alone(run, store):
    def listen(event):
        if isinstance(event, hil.Measured) and event.step == 5:
            with pytest.raises(hil.InputError, match="still running"):
                hil.resume_run(store=store)

    assert run(on_event=listen) == hil.resume_run(store=store)


def test_replay_notices_a_reading_that_was_altered(run, store):
    run()
    assert hil.replay_run(store=store).matching == 30
    with closing(sqlite3.connect(store / "runs.sqlite")) as database, database:
        database.execute("UPDATE readings SET volts = '[1.9]' WHERE reading = 10")
    replay = hil.replay_run(store=store)
    assert not replay.reproduced
    assert replay.first_difference > 10


KILLED_CHILD = """
import json, sys, time, hil

def witness(event):
    if isinstance(event, hil.Measured):
        print(json.dumps(event.reading.volts), flush=True)
        if event.reading.index == 40:
            time.sleep(600)

hil.run(sys.argv[1], budget=60, store=sys.argv[2], on_event=witness)
"""


def test_after_kill_9_the_run_is_interrupted_and_resumes(bench_text, tmp_path, store):
    (bench := tmp_path / "bench.toml").write_text(bench_text(tx="PF"), encoding="utf-8")
    words = [sys.executable, "-c", KILLED_CHILD, bench, store]
    with WarmPython(words, imports=["hil.runs.search"], stdout=subprocess.PIPE, text=True) as child:
        try:
            witnessed = [json.loads(child.stdout.readline()) for _ in range(20)]
            assert hil.list_runs(store)[0].status == "running"
        finally:
            child.kill()
    assert hil.list_runs(store)[0].status == "interrupted"
    assert hil.load_run(store=store).volts[:20].tolist() == witnessed
    result = hil.resume_run(store=store)
    assert result.share_of_optimum > 0.8
    assert hil.replay_run(store=store).reproduced


def other_release(monkeypatch, offsets, searches, verifies):
    """A strategy of the same name whose settings and stages are not those of "climb"."""

    def plan(_, task):
        def setting():
            return hil.Setting((to_coder(task.rng.integers(0, 2, 39)), ""), ("",), (1, 0))

        for _ in range(offsets):
            zero = yield Request(replace(setting(), tx_weights=(0, 0)), "offset")
            assert zero.setting.muted
        told = [(yield Request(setting(), "baseline"))]
        while len(told) <= searches and told[-1].index < task.budget - verifies - 2:
            told.append((yield Request(setting(), "pilot")))
        best = max(told, key=lambda reading: reading.volts)
        for purpose in ["verify"] * verifies + ["final"]:
            told.append((yield Request(best.setting, purpose)))
        assert np.all(np.diff([reading.index for reading in told]) > 0)
        final_w, baseline_w = (task.link.load_power_w(r.volts) for r in (told[-1], told[0]))
        return Outcome(told[-1].setting, final_w, told[0].setting, baseline_w)

    monkeypatch.setattr("hil.runs.search.start_plan", plan)


@pytest.mark.parametrize(
    ("count", "offsets", "searches", "verifies", "fresh"),
    [
        (15, 1, 99, 0, {"pilot": 14, "final": 1}),
        (15, 3, 99, 2, {"offset": 2, "pilot": 10, "verify": 2, "final": 1}),
        (29, 1, 5, 4, {"verify": 4, "final": 1}),
    ],
)
def test_stored_readings_serve_a_strategy_that_now_decides_otherwise(
    cut_run, cut_at, store, monkeypatch, count, offsets, searches, verifies, fresh
):
    before = cut_run(count)
    other_release(monkeypatch, offsets, searches, verifies)
    with pytest.raises(KeyboardInterrupt):
        hil.resume_run(store=store, on_event=cut_at(9))
    result = hil.resume_run(store=store)
    after = hil.load_run(store=store)
    assert np.array_equal(after.volts[:count], before.volts)
    assert Counter(p for p in after.purpose[count:] if p not in ("reference", "ramp")) == fresh
    assert result.baseline_p_dc_w == before.p_dc_w[before.purpose == "baseline"].item()
    assert (after.purpose[-1], result.p_dc_w) == ("final", after.p_dc_w[-1])
    assert any("chose other settings" in warning for warning in result.warnings)
