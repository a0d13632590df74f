"""`hil run` through the real client libraries against `hil serve`, beside a run in process.

    python benchmarks/wire.py [--seeds 5]

A seed gives both runs the same simulated world. Their meter noise differs, and so their searches
part ways; each final power is scored against the optimum of that world.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.wire_bench import LAYOUTS, wire_bench

HIL = [sys.executable, "-m", "hil"]


def run(bench, seed, store):
    words = ["run", bench, "--seed", str(seed), "--store", store, "--json"]
    return json.loads(subprocess.run(HIL + words, capture_output=True, check=True).stdout)


def run_on_the_wire(bench, seed, store):
    words = ["serve", bench, "--seed", str(seed), "--fast", "--json"]
    with subprocess.Popen(HIL + words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            return run(json.loads(server.stdout.readline())["bench"], seed, store)
        finally:
            server.terminate()


def compare(layout, seeds, folder):
    bench, store = folder / "bench.toml", folder / "runs"
    bench.write_text(wire_bench(layout), encoding="utf-8")
    rows = []
    for seed in seeds:
        here, there = run(bench, seed, store), run_on_the_wire(bench, seed, store)
        shares = [100 * result["p_dc_w"] / here["optimum_p_dc_w"] for result in (here, there)]
        rows.append([*shares, here["readings"], there["readings"]])
        print(f"  {layout}, seed {seed}: {shares[0]:.1f} % and {shares[1]:.1f} %", flush=True)
        for warning in there["warnings"]:
            print(f"    on the wire: {warning}")
    here, there, readings_here, readings_there = np.array(rows).T
    error = np.std(there - here, ddof=1) / np.sqrt(len(rows))
    return (
        f"{layout}: in process {here.mean():.1f} % in {readings_here.mean():.0f} readings, "
        f"on the wire {there.mean():.1f} % in {readings_there.mean():.0f}; "
        f"standard error of the difference {error:.1f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as scratch:
        for layout in LAYOUTS:
            print(compare(layout, seeds, Path(scratch)), flush=True)
