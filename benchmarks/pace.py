"""Wall time a reading against `hil serve` in real time: `adaptive` beside `random` (simulated).

    python benchmarks/pace.py [ROW ...] [--seed 0] [--budget N]

A row is 2x1, 2x2 or 4x4, or one of them with -calibrated. All but 4x4-calibrated run by default.
The parts are unknown, and the meters integrate for 20 ms after 10 ms of settling. Each run is a new
process, and is timed from its first reading to its last, so each pause for a refit counts.
"Before RF" is from the call to the first reading: first with no pools kept, and then with them.
"""

import argparse
import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench_runs import bench_text

import hil
from calibration.files.records import PARTS

LAYOUTS = {"2x1": (2, 1), "2x2": (2, 2), "4x4": (4, 4)}
ROWS = [layout + kind for layout in LAYOUTS for kind in ("", "-calibrated")]
# `random` computes nothing, so its pace shows in far fewer readings than a search takes.
RANDOM_BUDGET = 100


class Pace(NamedTuple):
    before_rf_s: float
    intervals_s: list[float]


def timed_run(bench: Path, first_only: bool = False, **options: object) -> Pace:
    times_s = [time.perf_counter()]
    control = hil.Control()

    def listen(event: hil.Event) -> None:
        if isinstance(event, hil.Measured):
            times_s.append(time.perf_counter())
            if first_only:
                control.stop()

    with suppress(hil.Stopped):
        hil.run(bench, store=bench.with_name("runs"), on_event=listen, control=control, **options)
    before_rf_s, *intervals_s = np.diff(times_s).tolist()
    return Pace(before_rf_s, intervals_s)


def in_new_process(bench: Path, **options: object) -> Pace:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(timed_run, bench, **options).result()


@contextmanager
def served(bench: Path, seed: int) -> Iterator[Path]:
    words = [sys.executable, "-m", "hil", "serve", bench, "--seed", str(seed), "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield Path(json.loads(server.stdout.readline())["bench"])
        finally:
            server.terminate()


def report(label: str, pace: Pace, floor: Pace) -> str:
    each_ms = 1e3 * np.array(pace.intervals_s)
    return (
        f"{label:26} {len(each_ms) + 1:5} readings  {each_ms.mean():5.1f} ms each  "
        f"{np.mean(pace.intervals_s) / np.mean(floor.intervals_s):4.2f} x random  "
        f"median {np.median(each_ms):5.1f} ms  longest {each_ms.max():5.0f} ms  "
        f"before RF {pace.before_rf_s:4.1f} s"
    )


def calibrate(bench: Path, served_bench: Path, seed: int) -> None:
    """In process, which is quicker. Not the transmitter, which can lengthen the settling."""
    parts = [part for part in PARTS if part != "transmitter"]
    hil.calibrate(bench, parts, seed=seed, store=bench.with_name("runs"))
    bench.with_suffix(".calibration").rename(served_bench.with_suffix(".calibration"))


def rows(
    layout: str, wanted: list[str], folder: Path, seed: int, budget: int | None
) -> Iterator[str]:
    bench = folder / "bench.toml"
    text = bench_text(
        *LAYOUTS[layout], top='settling_time = "10 ms"', simulation='parts = "unknown"'
    )
    # Autozero would integrate twice for each reading, and so hide more of the computing.
    text = re.sub(r"\[instruments\.meter\d+\]", r"\g<0>\nautozero = false", text)
    bench.write_text(text, encoding="utf-8")
    options = {"seed": seed, "budget": budget}
    with served(bench, seed) as path:
        os.environ["HIL_CACHE_DIR"] = str(folder / "random")
        floor = in_new_process(path, strategy="random", seed=seed, budget=RANDOM_BUDGET)
        yield report(f"{layout} random", floor, floor)
        for row in sorted(wanted):
            if row.endswith("-calibrated"):
                calibrate(bench, path, seed)
            os.environ["HIL_CACHE_DIR"] = str(folder / row)
            pace = in_new_process(path, **options)
            again = in_new_process(path, first_only=True, **options)
            yield f"{report(f'{row} adaptive', pace, floor)}, then {again.before_rf_s:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", default=ROWS[:-1])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--budget", type=int, help="of `adaptive`; its default if absent")
    given = parser.parse_args()
    if not set(given.rows) <= set(ROWS):
        parser.error(f"the rows are {', '.join(ROWS)}")
    for name in LAYOUTS:
        if chosen := [row for row in set(given.rows) if row.startswith(name)]:
            with tempfile.TemporaryDirectory() as scratch:
                for line in rows(name, chosen, Path(scratch), given.seed, given.budget):
                    print(line, flush=True)
