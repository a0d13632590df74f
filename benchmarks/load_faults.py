"""How often `hil calibrate` names faults of four-state loads and varactors: simulated, 2 x 1.

python benchmarks/load_faults.py [SEEDS]
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from loads import loaded_bench

import hil

BOARDS = ("tx0", "tx1", "rx0")
# The simulator's key for each kind of fault. Each antenna gets one of every kind.
KEYS = {
    "states": {
        "stuck low": "switches.stuck_closed",
        "stuck high": "switches.stuck_open",
        "dead": "switches.dead",
    },
    "varactors": {"dead channel": "varactors.dead", "dead": "varactors.open"},
}


def outcomes(folder, load, seed):
    rng, each = np.random.default_rng(seed), 2 if load == "states" else 1
    planted = {
        (kind, f"{board}:{each * port + rng.integers(each)}")
        for board in BOARDS
        for kind, port in zip(KEYS[load], rng.permutation(39), strict=False)
    }
    lines = [
        f"{key} = {json.dumps(sorted(control for k, control in planted if k == kind))}"
        for kind, key in KEYS[load].items()
    ]
    path = folder / f"{load}-{seed}.toml"
    path.write_text(loaded_bench(load, "\n".join(lines)), encoding="utf-8")
    record = hil.calibrate(path, "switches", seed=seed, store=folder / "runs").results["switches"]
    entries = filter(None, record["loads"]["tx"] + record["loads"]["rx"])
    named = [fault for entry in entries for fault in entry["faults"]]
    for kind, control in planted:
        kinds = {fault["kind"] for fault in named if control in fault["controls"]}
        yield kind, "named" if kind in kinds else "other kind" if kinds else "missed"
    for fault in named:
        if all(control not in fault["controls"] for _, control in planted):
            yield "others", "blamed"


def main(seeds="3"):
    with tempfile.TemporaryDirectory() as folder:
        for load in KEYS:
            counts = Counter(o for s in range(int(seeds)) for o in outcomes(Path(folder), load, s))
            print(f"{load} (simulated, {seeds} seeds)")
            for (subject, outcome), count in sorted(counts.items()):
                print(f"  {subject:14}{outcome:12}{count:4}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
