"""How `adaptive`'s compute for a reading grows over ten times the usual budget (simulated, 2 x 2).

    python benchmarks/compute_growth.py [--budget 4000] [--seed 0]

The early stop is switched off, or the run would end after some 200 readings.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bench_runs import bench_text

import hil


def reading_times_s(strategy: str, budget: int, seed: int) -> list[float]:
    """The process's CPU time at each reading."""
    times_s = []

    def listen(event: hil.Event) -> None:
        if isinstance(event, hil.Measured):
            times_s.append(time.process_time())

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        path.write_text(bench_text(2, 2))
        with patch.multiple("hil.strategies.adaptive", _RACE_REGRET=0.0):
            hil.run(
                path, strategy=strategy, budget=budget, seed=seed, store=folder, on_event=listen
            )
    return times_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    floor_ms = 1e3 * np.diff(reading_times_s("random", 400, given.seed))
    print(f"simulator and store alone: {np.median(floor_ms):.1f} ms a reading")
    costs_ms = 1e3 * np.diff(reading_times_s("adaptive", given.budget, given.seed))
    for tenth, part in enumerate(np.array_split(costs_ms, 10), 1):
        print(f"up to reading {tenth * given.budget // 10:5}: {part.mean():5.1f} ms a reading")
