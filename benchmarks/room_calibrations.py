"""What `hil calibrate` learns of the antennas on the benches of `rooms.py` (simulated).

python benchmarks/room_calibrations.py --keep FOLDER [--seeds 30]

With the folder of `rooms.py`, no bench is calibrated again.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from calibration_accuracy import switch_errors
from kept import of_this_code
from rooms import ROWS, kept_bench

import hil
from hil.runs.scoring import TrueBench

NAMES = "rayleigh-60", "cables", "coupled", "good", "rough", "everything"


def figures(path, seed):
    """The name and value of each figure, some of them once for each antenna."""
    antenna, switches = (
        json.loads((path.with_suffix(".calibration") / f"{part}-001.json").read_text())
        for part in ("antenna", "switches")
    )
    yield "error before (%)", 100 * antenna["error_before"]
    yield "error after (%)", 100 * antenna["error_after"]
    yield "coupled", bool(antenna["mutual"])
    for entry in antenna["tx"] + antenna["rx"]:
        yield "size, up or down (%)", 100 * abs(entry["build"]["size"])
        if entry["cable_db"] is not None:
            yield "cable (dB)", entry["cable_db"]
    yield from switch_errors(switches, TrueBench(hil.load_bench(path), seed).truth.link)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--keep", type=Path, required=True)
    given = parser.parse_args()
    for name in NAMES:
        found = {}
        for seed in range(given.seeds):
            path, _ = kept_bench(of_this_code(given.keep) / "benches", ROWS[name], seed)
            for label, value in figures(path, seed):
                found.setdefault(label, []).append(float(value))
        print(f"{name}: 10th percentile, median, 90th; how many were not zero")
        for label, values in found.items():
            spread = "".join(f"{value:8.1f}" for value in np.percentile(values, [10, 50, 90]))
            print(f"  {label:22}{spread}  {np.count_nonzero(values)} of {len(values)}", flush=True)
