"""`--track` against a setting that is frozen when the search ends, on the same channel (simulated).

python benchmarks/tracking.py [--seeds 20] [--keep FOLDER]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from bench_runs import bench_text
from kept import kept, of_this_code

import hil

DURATION_S = 120.0
MOTIONS = {
    "drift-200s": 'channel.coherence_time = "200 s"',
    "drift-60s": 'channel.coherence_time = "60 s"',
    "jumps-45s": 'channel.jump_every = "45 s"',
}


def compare(motion: str, seed: int) -> dict[str, float]:
    """Both powers are means over the time of tracking."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        path.write_text(bench_text(2, 1, simulation=motion))
        events: list[hil.Event] = []
        result = hil.run(
            path, seed=seed, budget=250, track_s=DURATION_S, store=folder, on_event=events.append
        )
        found = next(e for e in events if isinstance(e, hil.Measured) and e.purpose == "final")
        start_s, frozen_w = found.reading.time_s, []
        # The channel depends on seed and time alone, so slower readings sample the same one.
        path.write_text(bench_text(2, 1, top='settling_time = "0.5 s"', simulation=motion))
        with hil.manual_run(path, seed=seed, store=folder) as run:
            while (reading := run.measure(found.reading.setting)).time_s < start_s + DURATION_S:
                if reading.time_s > start_s:
                    frozen_w.append(run.p_dc_w(reading))
    return {
        "tracked": result.tracked.mean_p_dc_w,
        "frozen": float(np.mean(frozen_w)),
        "probes": result.tracked.probes,
        "end": result.share_of_optimum,
    }


def report(name: str, seeds: int, keep: Path) -> None:
    runs = [
        kept(keep / f"tracking-{name}-{seed}.json", partial(compare, MOTIONS[name], seed))
        for seed in range(seeds)
    ]
    gains_db = [10 * np.log10(run["tracked"] / run["frozen"]) for run in runs]
    print(
        f"{name:11} over frozen: median {np.median(gains_db):4.1f} dB, least {min(gains_db):4.1f}"
        f"  probes {np.mean([run['probes'] for run in runs]):4.0f}"
        f"  share of the optimum at the end {np.mean([run['end'] for run in runs]):4.0%}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--keep", type=Path, help="keep each run's figures here, to go on later")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        keep = of_this_code(given.keep or Path(scratch))
        for name in MOTIONS:
            report(name, given.seeds, keep)
