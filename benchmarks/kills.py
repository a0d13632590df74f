"""Kill runs at random moments, resume them, and check the store after every kill.

    python benchmarks/kills.py        (Linux)

Each run is `adaptive` on a static simulated 1 x 1 bench with its own seed, killed ten times. The
child reports each reading once it is committed, so the store can be checked against an independent
witness. Three kills in ten come before the child's first reading: while the store or the record is
being made, or while stored readings are fed to the strategy.
"""

import argparse
import multiprocessing
import signal
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import hil

BENCH = """
frequency = "2.4 GHz"
limits.max_dc_voltage = "2 V"
instruments.radio.driver = "sim"
instruments.board = { driver = "sim", pins = 128 }
instruments.meter.driver = "sim"
tx = [{ radio = "radio", switches = "board:0-38" }]
rx = [{ meter = "meter", switches = "board:39-77" }]
"""
BUDGET = 120
KILLS_A_RUN = 10
# With the seven readings that check the channel, this spreads a run's kills over its length.
MOST_READINGS_A_LIFE = 40


def go_on(bench, store, seed, on_event=lambda event: None):
    if hil.list_runs(store):
        return hil.resume_run(store=store, on_event=on_event)
    return hil.run(bench, budget=BUDGET, seed=seed, store=store, on_event=on_event)


def live(pipe, *run):
    def witness(event):
        if isinstance(event, hil.Measured):
            pipe.send((event.reading.index, list(event.reading.volts)))

    go_on(*run, witness)


def live_until_killed(rng, *run):
    """The readings that the child announced, and whether it was still alive to be killed."""
    # Forked, so that the time goes into runs and not into imports.
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=live, args=(theirs, *run))
    child.start()
    theirs.close()
    count = 0 if rng.random() < 0.3 else rng.integers(1, MOST_READINGS_A_LIFE + 1)
    announced = []
    with suppress(EOFError):
        while len(announced) < count:
            announced.append(ours.recv())
    time.sleep(10 ** rng.uniform(-4, -1.5) if count else 10 ** rng.uniform(-2, 0))
    child.kill()
    child.join()
    with ours, suppress(EOFError):
        while True:
            announced.append(ours.recv())
    assert child.exitcode in (0, -signal.SIGKILL)
    return announced, child.exitcode != 0


def check(store, witnessed):
    runs = hil.list_runs(store)
    assert len(runs) <= 1
    if not runs:
        assert not witnessed
        return
    assert runs[0].status in ("interrupted", "completed")
    with closing(sqlite3.connect(store / "runs.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        steps = [row[0] for row in database.execute("SELECT step FROM readings WHERE step >= 0")]
    data = hil.load_run(store=store)
    assert data.reading.tolist() == list(range(runs[0].readings)), "a reading is missing"
    assert len(steps) == len(set(steps)), "a reading was taken twice"
    assert len(witnessed) == len({index for index, _ in witnessed}), "a reading was overwritten"
    assert all(data.volts[index].tolist() == volts for index, volts in witnessed)


def kill_often(rng, times, bench, store, seed):
    """The readings that were witnessed, and how many were stored at each kill."""
    witnessed, moments = [], []
    while len(moments) < times and not any(r.status == "completed" for r in hil.list_runs(store)):
        announced, killed = live_until_killed(rng, bench, store, seed)
        witnessed += announced
        check(store, witnessed)
        if killed:
            moments.append(sum(run.readings for run in hil.list_runs(store)))
    return witnessed, moments


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    wanted = parser.parse_args().kills
    rng, kills, readings, alarms, shares = np.random.default_rng(0), 0, 0, 0, []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Path(scratch, "bench.toml")
        bench.write_text(BENCH, encoding="utf-8")
        while kills < wanted:
            seed = len(shares)
            unbroken = go_on(bench, Path(scratch, f"unbroken-{seed}"), seed)
            store, times = Path(scratch, str(seed)), min(KILLS_A_RUN, wanted - kills)
            witnessed, moments = kill_often(rng, times, bench, store, seed)
            resumed = go_on(bench, store, seed)
            check(store, witnessed)
            assert hil.replay_run(store=store).reproduced
            shares.append((100 * resumed.share_of_optimum, 100 * unbroken.share_of_optimum))
            kills += len(moments)
            readings += len(witnessed)
            alarms += bool(resumed.channel_moved)
            print(f"seed {seed}: killed at readings {moments} of {resumed.readings};", end=" ")
            print("resumed {:.1f} %, unbroken {:.1f} %".format(*shares[-1]), flush=True)
    resumed, unbroken = np.array(shares).T
    error = np.std(resumed - unbroken, ddof=1) / np.sqrt(len(shares))
    print(f"{kills} kills in {len(shares)} runs; the store opened after each")
    print(f"{readings} witnessed readings, none lost, changed or doubled; every run replays")
    print(f"false alarms of a moved channel: {alarms}")
    print(f"share of the optimum (simulated): resumed {resumed.mean():.1f} %, unbroken", end=" ")
    print(f"{unbroken.mean():.1f} %, standard error of the difference {error:.1f}")


if __name__ == "__main__":
    main()
