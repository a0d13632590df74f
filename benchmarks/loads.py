"""Four-state loads, varactors and switches in closed loop: simulated, 2 x 1, with unknown parts.

python benchmarks/loads.py --keep FOLDER [--seeds 30] [--first 0] [CASE...]

A seed fixes the parts and the channel, so every case has the same channels. Each bench is
calibrated on another channel than it is searched on. `--keep` holds the calibrations and the
scores, so the command can be stopped and given again, or shared out by `--first` and `--seeds`.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
from bench_runs import bench_text
from kept import kept, of_this_code

import hil

TABLES = {
    "switches": "",
    "states": '[switches]\nstates = ["2+6j", "2-100j", "2-400j", "-1300j"]\n',
    # Illustrative: 2+100j ohm at 0 V and 2-1300j ohm at 8 V.
    "varactors": """[varactors]
min_bias = "0 V"
max_bias = "8 V"
junction_capacitance = "1.2 pF"
junction_potential = "0.7 V"
grading = 1.3
series_resistance = "2 ohm"
package_inductance = "10.3 nH"
""",
}
# The load, the budget, and whether the bench is calibrated first.
CASES = {
    "switches": ("switches", 300, True),
    "states": ("states", 300, True),
    "varactors": ("varactors", 400, True),
    "mixed": ("mixed", 400, True),
    "states-uncalibrated": ("states", 800, False),
    "varactors-uncalibrated": ("varactors", 800, False),
}
OTHER_CHANNEL = 10_000


def loaded_bench(load, simulation, **layout):
    text = bench_text(2, 1, simulation=f'parts = "unknown"\n{simulation}', **layout)
    if load == "states":
        text = re.sub(r"(\[instruments\.[tr]x\d\]\n)", r"\1pins = 78\n", text)
        text = text.replace(":0-38", ":0-77")
    if load == "varactors":
        text = text.replace("switches =", "varactors =")
    if load == "mixed":
        return text.replace('switches = "rx0', 'varactors = "rx0') + TABLES["varactors"]
    return text + TABLES[load]


def calibration(bench, seed):
    with tempfile.TemporaryDirectory() as store:
        began_s = time.process_time()
        found = hil.calibrate(bench, seed=seed + OTHER_CHANNEL, store=store)
    return {
        "readings": found.readings,
        "warnings": found.warnings,
        "seconds": time.process_time() - began_s,
    }


def search(bench, seed, budget):
    with tempfile.TemporaryDirectory() as store:
        result = hil.run(bench, seed=seed, budget=budget, store=store)
    keys = "share_of_optimum", "true_p_dc_w", "optimum_p_dc_w", "readings", "warnings"
    return {key: getattr(result, key) for key in keys}


def outcome(folder, case, seed):
    load, budget, calibrated = CASES[case]
    bench = folder / f"{case}-{seed}.toml"
    bench.write_text(loaded_bench(load, f"seed = {seed}"), encoding="utf-8")
    made = calibrated and kept(bench.with_suffix(".made.json"), lambda: calibration(bench, seed))
    found = kept(bench.with_suffix(".json"), lambda: search(bench, seed, budget))
    return found | {"calibration": made}


def mean_text(values, digits):
    error = np.std(values, ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
    return f"{np.mean(values):.{digits}f} +- {error:.{digits}f}"


def report(case, runs, binary):
    def column(rows, key):
        return np.array([row[key] for row in rows])

    shares = 100 * column(runs, "share_of_optimum")
    print(f"{case}: budget {CASES[case][1]}, {len(runs)} seeds, simulated")
    print(f"  share of the optimum {mean_text(shares, 1)} %", end=", ")
    print(f"10th percentile {np.percentile(shares, 10):.1f} %, least {shares.min():.1f} %")
    warned = sum(bool(run["warnings"]) for run in runs)
    print(f"  {column(runs, 'readings').mean():.0f} readings on average; {warned} runs warned")
    if made := [run["calibration"] for run in runs if run["calibration"]]:
        print(f"  calibrated in up to {column(made, 'readings').max()} readings", end=" and ")
        print(f"{np.median(column(made, 'seconds')):.0f} s of CPU time (median)", end="; ")
        print(f"{sum(bool(each['warnings']) for each in made)} calibrations warned")
    for label, key in (("runs", "true_p_dc_w"), ("optima", "optimum_p_dc_w")):
        if binary and binary is not runs:
            gains_db = 10 * np.log10(column(runs, key) / column(binary, key))
            span = f"{gains_db.min():+.1f} to {gains_db.max():+.1f}"
            print(f"  gain over switches, of the {label}: {mean_text(gains_db, 1)} dB ({span})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; the first three if none")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--keep", type=Path, required=True)
    given = parser.parse_args()
    keep = of_this_code(given.keep)
    runs = {case: [] for case in given.cases or list(CASES)[:3]}
    for seed in range(given.first, given.first + given.seeds):
        for case in runs:
            runs[case].append(outcome(keep, case, seed))
    for case in runs:
        report(case, runs[case], runs.get("switches"))


if __name__ == "__main__":
    main()
