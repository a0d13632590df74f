"""How far the optimum that scores a simulated run falls short of a much longer search.

python benchmarks/optimum.py [ROW...] [--seeds 10] [--effort 8]

Each line has one world's true powers, as shares of the best of three independent searches: the
score's own, the same with `--effort` times the work, and that of `hil optimize`.
"""

import argparse
import time

import numpy as np
from bench_runs import bench_text
from rooms import ROWS as ROOMS
from threadpoolctl import threadpool_limits

from hil.bench import parse_bench
from hil.optimize.solve import optimize_link
from hil.runs.scoring import TrueBench, best_setting, optimum_w

ROWS = {
    "2x1": bench_text(2, 1),
    "2x1-unknown": bench_text(2, 1, simulation='parts = "unknown"'),
    **{name: ROOMS[name].text(0) for name in ("cables", "coupled", "everything")},
    "2x2": bench_text(2, 2),
    "4x4": bench_text(4, 4),
}


def measure(bench: TrueBench, effort: float) -> list[float]:
    """The three shares, and the score's CPU seconds."""
    rng, truth, started_s = (
        np.random.default_rng(bench.world.seed),
        bench.truth,
        time.process_time(),
    )
    score_w = optimum_w(bench)
    seconds = time.process_time() - started_s
    plain = optimize_link(truth.link, truth.channel, truth.power_w, rng=rng).setting
    powers_w = [score_w, bench.power_w(best_setting(bench, rng, effort)), bench.power_w(plain)]
    return [*(100 * power_w / max(powers_w) for power_w in powers_w), seconds]


def show(name: str, values: list[float]) -> None:
    form = "{:24} score {:5.1f} %  long {:5.1f} %  hil optimize {:5.1f} %  {:4.1f} s"
    print(form.format(name, *values), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--effort", type=float, default=8)
    given = parser.parse_args()
    threadpool_limits(1)
    for name in given.rows or ROWS:
        spec, found = parse_bench(ROWS[name]), []
        best_setting(TrueBench(spec, 0), np.random.default_rng(0), 0.01)  # Loads the kernels.
        for seed in range(given.seeds):
            found.append(measure(TrueBench(spec, seed), given.effort))
            show(f"{name}, seed {seed}", found[-1])
        for statistic in (np.mean, np.median, np.min):
            show(f"{name}, {statistic.__name__}", statistic(found, axis=0))
