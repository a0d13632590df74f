"""Kill runs at random moments, resume them, and check the store after every kill.

    python benchmarks/kills.py

Each run is the demo with its own seed, killed up to four times. The child prints each reading once
it is committed, so the store can be checked against an independent witness. One kill in five comes
during start-up, while the store or the run's record is being made.
"""

import argparse
import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import hil

CHILD = """
import json, sys
import hil
from hil.runs import resume, search

def witness(event):
    if isinstance(event, hil.Measured):
        print(json.dumps([event.reading.index, event.reading.volts]), flush=True)

store, seed = sys.argv[1], int(sys.argv[2])
print("ready", flush=True)
if hil.list_runs(store):
    hil.resume_run(store=store, on_event=witness)
else:
    hil.demo(seed=seed, store=store, on_event=witness)
"""
KILLS_A_RUN = 4


def live_until_killed(store, seed, rng):
    """The readings that the child announced, and whether it was still alive to be killed."""
    words = [sys.executable, "-c", CHILD, str(store), str(seed)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        count = 0 if rng.random() < 0.2 else rng.integers(1, 90)
        lines = [child.stdout.readline() for _ in range(count)]
        time.sleep(rng.uniform(0, 0.01 if count else 0.1))
        killed = child.poll() is None
        child.kill()
        lines += child.stdout.readlines()
    assert killed or child.returncode == 0
    return [json.loads(line) for line in lines if line.endswith("\n")], killed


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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    wanted = parser.parse_args().kills
    rng, kills, readings, alarms, shares = np.random.default_rng(0), 0, 0, 0, []
    with tempfile.TemporaryDirectory() as scratch:
        while kills < wanted:
            seed, witnessed = len(shares), []
            store = Path(scratch, str(seed))
            for _ in range(min(KILLS_A_RUN, wanted - kills)):
                announced, killed = live_until_killed(store, seed, rng)
                witnessed += announced
                kills += killed
                check(store, witnessed)
            begun = hil.list_runs(store)
            resumed = hil.resume_run(store=store) if begun else hil.demo(seed=seed, store=store)
            check(store, witnessed)
            assert hil.replay_run(store=store).reproduced
            unbroken = hil.demo(seed=seed, store=Path(scratch, "unbroken"))
            shares.append((resumed.share_of_optimum, unbroken.share_of_optimum))
            readings += len(witnessed)
            alarms += bool(resumed.channel_moved)
    resumed, unbroken = 100 * np.array(shares).T
    error = np.std(resumed - unbroken, ddof=1) / np.sqrt(len(shares))
    print(f"{kills} kills in {len(shares)} runs; the store opened after each")
    print(f"{readings} witnessed readings, none lost, changed or doubled; every run replays")
    print(f"false alarms of a moved channel: {alarms}")
    print(f"share of the optimum (simulated): resumed {resumed.mean():.1f} %, unbroken", end=" ")
    print(f"{unbroken.mean():.1f} %, standard error of the difference {error:.1f}")


if __name__ == "__main__":
    main()
