"""How far the score's optimum falls short of other searches, for four states and for varactors.

python benchmarks/load_optimum.py [states] [continuous] [--seeds 3] [--effort 8]

Each line has one demo world's powers, as shares of the best: the score's search, the same with
`--effort` times the work, and for varactors the two methods of `hil optimize --coding continuous`
on reactances with the same range and loss.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from hil.bench import demo_bench
from hil.optimize.optimum import find_optimum
from hil.optimize.problem import Problem
from hil.optimize.setup import Setup
from hil.optimize.thorough import finalists
from hil.runs.scoring import TrueBench

# Lower seeds were used to tune the search.
_FIRST_SEED = 10


def measure(bench: TrueBench, effort: float) -> tuple[dict[str, float], float]:
    """Each search's DC power on the linear truth, and the CPU seconds of the score's."""
    truth, seed, powers_w, seconds = bench.truth, bench.world.seed, {}, []
    link, load = truth.link, truth.link.tx[0].load
    for stream, (name, work) in enumerate({"score": 1.0, "long": effort}.items()):
        rng, started_s = np.random.default_rng([seed, stream]), time.process_time()
        best = finalists(Problem(link, truth.channel, truth.power_w), rng, work)[0]
        seconds.append(time.process_time() - started_s)
        powers_w[name] = link.dc_power_w(truth.channel, best, truth.power_w)
    z = load.table(link.tx[0].switch_count)
    for method in ("pool", "paper") if load.continuous else ():
        setup = Setup(
            coding="continuous",
            method=method,
            effort=1,
            power_dbm=10 * np.log10(truth.power_w) + 30,
            min_reactance=z.imag.min(),
            max_reactance=z.imag.max(),
            varactor_loss=z.real.min(),
        )
        found = find_optimum(link, truth.channel, setup, (), np.random.default_rng(seed))
        powers_w[method] = found.p_dc_w
    return powers_w, seconds[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codings", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=8)
    given = parser.parse_args()
    threadpool_limits(1)
    for coding in given.codings or ("states", "continuous"):
        for seed in range(_FIRST_SEED, _FIRST_SEED + given.seeds):
            powers_w, seconds = measure(TrueBench(demo_bench(coding), seed), given.effort)
            shares = (f"{k} {100 * w / max(powers_w.values()):5.1f} %" for k, w in powers_w.items())
            print(f"{coding}, seed {seed}:", *shares, f"{seconds:.1f} s", sep="  ", flush=True)
