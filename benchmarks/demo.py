"""The demo's DC power as a share of the known-channel optimum, over many seeds (simulated).

python benchmarks/demo.py [--seeds 50]
"""

import argparse

from bench_runs import scored_run, summary

import hil

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    print(summary(scored_run(hil.demo_bench(), seed, budget=250) for seed in seeds))
