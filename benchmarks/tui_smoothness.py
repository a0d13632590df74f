"""Whether `hil tui` slows down as a run grows.

    python benchmarks/tui_smoothness.py [--readings 100000]

A random search of a simulated bench runs as fast as it can in the UI, on a 160 x 50
pseudo-terminal. Early on, and again past the given count, this times keys that change the tab until
the new tab is drawn, and reads the CPU time of the screen's thread. Linux only.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.bench_runs import bench_text
from benchmarks.tui_terminal import Terminal
from hil.runs.store import list_runs
from hil.strategies.registry import STRATEGIES

DOWN, END_OF_LINE, CLEAR = "\x1b[B", "\x05", "\x15"
WATCHED_S, CHANGES = 5.0, 10


def start_search(terminal, budget):
    strategy = "\t\r" + DOWN * STRATEGIES.index("random") + "\r"
    terminal.type(f"{strategy}\t\t{END_OF_LINE}{CLEAR}{budget}r")
    terminal.wait_for(f"of {budget:,}")


def stored(store):
    return sum(run.readings for run in list_runs(store))


def sample(terminal, store, readings):
    while (count := stored(store)) < readings:
        assert terminal.process.poll() is None, terminal.text
        time.sleep(0.5)
    before_s = terminal.screen_cpu_s
    time.sleep(WATCHED_S)
    watched_s, times_ms = terminal.screen_cpu_s, []
    for key, words in [("4", "Check without RF"), ("1", "best so far")] * CHANGES:
        terminal.type(key)
        times_ms.append(1e3 * terminal.wait_for(words))
        time.sleep(0.1)
    tab_ms = 1e3 * (terminal.screen_cpu_s - watched_s) / len(times_ms)
    pages = int(Path(f"/proc/{terminal.process.pid}/statm").read_text().split()[1])
    print(
        f"from {count:,} readings: the live screen takes {(watched_s - before_s) / WATCHED_S:.0%} "
        f"of a core; a change of tab is drawn in {np.median(times_ms):.0f} ms (median), "
        f"{max(times_ms):.0f} ms (longest of {len(times_ms)}), for {tab_ms:.0f} ms of CPU; "
        f"{pages * os.sysconf('SC_PAGESIZE') / 1e6:.0f} MB; load average {os.getloadavg()[0]:.1f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=100_000)
    readings = parser.parse_args().readings
    with tempfile.TemporaryDirectory() as scratch:
        bench = Path(scratch, "bench.toml")
        bench.write_text(bench_text(2, 1), encoding="utf-8")
        with Terminal(bench, "--store", scratch) as terminal:
            terminal.wait_for("idle")
            start_search(terminal, 10 * readings)
            sample(terminal, scratch, 1000)
            assert list_runs(scratch)[0].header.strategy == "random"
            sample(terminal, scratch, readings)
            terminal.type("s")
            terminal.wait_for("idle")
            terminal.type("7")
            listed_s = terminal.wait_for("stopped")
            plotted_s = listed_s + terminal.wait_for("nW┤")
            print(f"History lists that run in {listed_s:.2f} s and plots it in {plotted_s:.1f} s")
