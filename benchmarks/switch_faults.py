"""How often `hil calibrate` names the faults planted in a simulated 2 x 1 bench of unknown parts.

python benchmarks/switch_faults.py [SEEDS] [CASE...]
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import hil
from hil.bench.loading import DEMO_TEXT

KINDS = ("stuck closed", "stuck open", "dead", "swapped")
ANTENNAS = (("board_a", 0), ("board_a", 39), ("board_b", 0))
# The faults in each antenna, and whether the polarity is inverted as well.
CASES = {"one": (1, False), "three": (3, False), "inverted": (1, True)}


def plant(count, seed):
    """For each antenna, faults of every kind in turn, on random pins."""
    rng = np.random.default_rng([seed, count])
    for number, (board, first) in enumerate(ANTENNAS):
        pins = iter(f"{board}:{first + q}" for q in rng.permutation(39))
        kinds = (KINDS[(seed + number + k) % len(KINDS)] for k in range(count))
        yield {
            (kind, frozenset(next(pins) for _ in range(1 + (kind == "swapped")))) for kind in kinds
        }


def bench_text(planted, inverted):
    keys = {kind.replace(" ", "_"): [] for kind in KINDS} | {"inverted": inverted}
    for kind, pins in sorted(set().union(*planted), key=lambda fault: sorted(fault[1])):
        keys[kind.replace(" ", "_")].append(sorted(pins) if kind == "swapped" else min(pins))
    lines = "".join(f"switches.{key} = {json.dumps(value)}\n" for key, value in keys.items())
    return DEMO_TEXT.replace('parts = "known"', 'parts = "unknown"') + lines


def outcomes(folder, case, seed):
    count, inverted = CASES[case]
    planted, path = list(plant(count, seed)), folder / f"{case}-{seed}.toml"
    path.write_text(bench_text(planted, inverted), encoding="utf-8")
    record = hil.calibrate(path, "switches", seed=seed, store=folder / "runs").results["switches"]
    for faults, entry in zip(planted, record["tx"] + record["rx"], strict=True):
        named = {(f["kind"], frozenset(f["pins"])) for f in (entry or {"faults": ()})["faults"]}
        polarity = {(kind, pins) for kind, pins in named if kind == "inverted" and len(pins) > 19}
        named -= polarity
        yield "antennas", "fitted" if entry else "refused"
        yield "polarity", "right" if bool(polarity) == inverted else "wrong"
        for kind, pins in faults:
            seen = "other kind" if any(pins == other for _, other in named) else "missed"
            yield kind, "named" if (kind, pins) in named else seen
        for _, pins in named:
            if all(pins != other for _, other in faults):
                yield "other pins", "blamed"


def main(seeds="10", *cases):
    with tempfile.TemporaryDirectory() as folder:
        for case in cases or CASES:
            counts = Counter(o for s in range(int(seeds)) for o in outcomes(Path(folder), case, s))
            print(f"{case} (simulated, {seeds} seeds)")
            for (subject, outcome), count in sorted(counts.items()):
                print(f"  {subject:14}{outcome:12}{count:4}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
