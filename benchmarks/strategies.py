"""DC power for the readings spent, as a share of the known-channel optimum (simulated).

python benchmarks/strategies.py [ROW...] [--seeds N] [--keep FOLDER] [--plot FILE.png]
"""

import argparse
import tempfile
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from bench_runs import Score, bench_text, kept_score, scored_run, summary
from kept import of_this_code
from matplotlib.figure import Figure

import hil
from hil.strategies.registry import STRATEGIES
from models.files.antenna_file import save_antenna
from models.wire_grid import WireGrid

UNKNOWN = 'parts = "unknown"\n'
# Another feed gap and a wider pitch than the file that the controller is given.
WRONG_GRID = WireGrid(pitch=0.115, feed_gap=5)
WRONG = 'antenna = "wrong.npz"\n'
SPHERE = '[antenna]\nenvironment = "sphere"'
# The channel during calibration is independent of the run's.
ELSEWHERE = '\n[simulation.channel]\njumps = ["1 us"]\n'


@dataclass(frozen=True)
class Row:
    """With no `bench` text, it is the demo's. With no `parts`, a calibration has all."""

    bench: str | None
    budget: int
    calibrated: bool = False
    strategy: str = "adaptive"
    seeds: int = 20
    parts: tuple[str, ...] = ()


ROWS = {
    "demo": Row(None, 250),
    "1x1": Row(bench_text(1, 1), 120, seeds=10),
    "2x1-calibrated": Row(bench_text(2, 1, simulation=UNKNOWN), 300, calibrated=True),
    "2x1-uncalibrated": Row(bench_text(2, 1, simulation=UNKNOWN), 600),
    "2x2-calibrated": Row(bench_text(2, 2, simulation=UNKNOWN), 400, calibrated=True, seeds=10),
    # The antenna part would take four minutes a seed.
    "4x4-calibrated": Row(
        bench_text(4, 4, simulation=UNKNOWN),
        1000,
        calibrated=True,
        seeds=10,
        parts=("switches", "rectifier", "transmitter"),
    ),
    "wrong-antenna": Row(bench_text(2, 1, simulation=WRONG), 1000, seeds=10),
    "wrong-antenna-sebo": Row(bench_text(2, 1, simulation=WRONG), 1000, strategy="sebo", seeds=10),
    "sphere": Row(bench_text(2, 1, top=SPHERE), 600, seeds=10),
    **{
        name: Row(bench_text(2, 1, receiver=name == "coherent"), 250, strategy=name)
        for name in STRATEGIES
        if name != "adaptive"
    },
}


@cache
def wrong_antenna() -> object:
    return WRONG_GRID.solve()


def run_row(row: Row, seed: int) -> Score:
    if row.bench is None:
        return scored_run(hil.demo_bench(), seed, budget=row.budget)
    with tempfile.TemporaryDirectory() as folder:
        path, spent = Path(folder, "bench.toml"), 0
        if WRONG in row.bench:
            save_antenna(wrong_antenna(), path.with_name("wrong.npz"))
        if row.calibrated:
            path.write_text(row.bench + ELSEWHERE)
            spent = hil.calibrate(path, row.parts, seed=seed, store=folder).readings
        path.write_text(row.bench)
        score = scored_run(path, seed, budget=row.budget, strategy=row.strategy)
    return replace(score, calibration_readings=spent)


def plot(scores: dict[str, list[Score]], path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    strategies = {"demo": "adaptive"} | {name: name for name in STRATEGIES}
    panels = {
        "Strategies on 2 x 1, known parts (simulated)": strategies,
        "adaptive on other benches (simulated)": {n: n for n in ROWS if n not in strategies},
    }
    for axes, (title, labels) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for name in (name for name in labels if name in scores):
            length = ROWS[name].budget
            curves = 100 * np.array(
                [np.pad(s.curve, (0, length - len(s.curve)), "edge") for s in scores[name]]
            )
            readings = np.arange(1, length + 1)
            (line,) = axes.plot(readings, curves.mean(axis=0), label=labels[name])
            low = np.percentile(curves, 10, axis=0)
            axes.fill_between(readings, low, curves.mean(axis=0), color=line.get_color(), alpha=0.1)
        axes.set(title=title, xlabel="Readings", ylim=(0, 100), xmargin=0)
        axes.set_ylabel("Best DC power so far, % of the optimum")
        axes.grid(alpha=0.3)
        axes.legend(title="mean, shaded to the 10th percentile", fontsize=8, title_fontsize=8)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, help="for every row, instead of its own")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="keep each score here, to go on later")
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    keep = given.keep and of_this_code(given.keep)
    found: dict[str, list[Score]] = {name: [] for name in given.rows or ROWS}
    # A seed at a time, so that rows on one bench share the search for its optimum.
    counts = {name: given.seeds or ROWS[name].seeds for name in found}
    for done in range(max(counts.values())):
        for name in (name for name in found if done < counts[name]):
            run = partial(run_row, ROWS[name])
            found[name].append(kept_score(keep, name, run, given.first_seed + done))
    for name, scores in found.items():
        print(f"{name:19} {summary(scores)}")
    if given.plot:
        plot(found, given.plot)
