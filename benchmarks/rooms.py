"""`adaptive` in rooms that its model lacks, as a share of the known-channel optimum (simulated).

python benchmarks/rooms.py [ROW...] [--seeds 30] [--first-seed 0] [--keep FOLDER]

Every bench is 2 x 1 with unknown parts, and is calibrated on another channel than the run's. With
`--keep`, a second call goes on where the first stopped. After any change to the code it starts
afresh, in another folder within that one.
"""

import argparse
import hashlib
import json
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from bench_runs import Score, bench_text, kept_score, scored_run, summary
from kept import kept, of_this_code

import hil
from hil.bench.assembly.twins import on_channel
from hil.runs import scoring
from hil.runs.scoring import TrueBench, optimum_w
from hil.strategies.prediction_error import COSTLY
from models.files.atomic import write_atomically

CABLES = "cables = {{ leakage = {leakage}, common_mode = {common_mode}, bias_lines = {lines} }}\n"
COUPLED = "tx_spacing = {spacing}\n"
GOOD = 'workmanship = "good"\n'
# Half of its correlation is gone in about 30 readings.
PEOPLE = 'people.level = "-20 dB"\npeople.coherence_time = "1.5 s"\n'
EVERYTHING = GOOD + CABLES + COUPLED + PEOPLE
GENETIC, PAPER = (
    f"{Path(__file__).parents[1] / 'examples' / name}.py:search"
    for name in ("genetic", "pilots_then_sebo")
)
# Each seed draws its room from these: in wavelengths, and in dB.
RANGES = {
    "spacing": (0.65, 0.75),
    "leakage": (-22, -14),
    "common_mode": (-22, -14),
    "lines": (-36, -28),
}
# Added to a seed for the channel during calibration.
ELSEWHERE = 10**6
UNPLOTTED = mock.patch("calibration.files.plots.plot_png", return_value=b"")


@dataclass(frozen=True)
class Row:
    """`room` are lines of `[simulation]`.

    With `correlation`, the run starts from an earlier one of the default budget, on a channel that
    has this correlation with its own. The radio's channels had other phases then. `calibration` is
    that command's budget. The benches of a `channel` are calibrated in a room without it.
    """

    room: str
    budget: int
    calibrated: bool = True
    correlation: float | None = None
    calibration: int | None = None
    channel: str = ""
    strategy: str = "adaptive"
    printed: bool = False

    def text(self, seed: int) -> str:
        rng = np.random.default_rng(seed)
        drawn = {name: round(rng.uniform(*limits), 3) for name, limits in RANGES.items()}
        room = 'parts = "unknown"\n' + self.room.format(**drawn) + self.channel
        if not self.printed:
            return bench_text(2, 1, simulation=room)
        text = bench_text(2, 1, top='antenna.file = "patch4"', simulation=room)
        # A patch sends little along the ground, and at -30 dBm some channels are lost in the noise.
        text += 'received_power = "-20 dBm"\n'
        return text.replace(":0-38", ":0-23")


ROWS = {
    "cables": Row(CABLES, 300),
    "coupled": Row(COUPLED, 300),
    "good": Row(GOOD, 300),
    "rough": Row('workmanship = "rough"\n', 300, calibration=2500),
    "printed": Row("", 300, printed=True),
    "printed-built": Row('antenna = "patch4-built"\n', 300, printed=True),
    "everything": Row(EVERYTHING, 400),
    "everything-uncalibrated": Row(EVERYTHING, 800, calibrated=False),
    "everything-genetic": Row(EVERYTHING, 400, calibrated=False, strategy=GENETIC),
    # As many readings as `adaptive` has with its calibration.
    "everything-genetic-1600": Row(EVERYTHING, 1600, calibrated=False, strategy=GENETIC),
    "everything-paper": Row(EVERYTHING, 400, strategy=PAPER),
    "everything-pilots": Row(EVERYTHING, 400, strategy="pilots"),
    "rayleigh-100": Row("", 100),
    "rayleigh-60": Row("", 60),
    "rician-60": Row("", 60, channel='channel.kind = "rician"\nchannel.k_factor = "10 dB"\n'),
    "restarted-40": Row("", 40, correlation=0.95),
    "restarted-elsewhere-60": Row("", 60, correlation=0.0),
    "people": Row(PEOPLE, 300),
}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def kept_optimum_w(folder: Path, bench: TrueBench) -> float:
    """Rows on one bench share it. A moving channel has another at each time."""
    name = digest(bench.spec.text, bench.world.seed, bench.truth.channel.tobytes())
    return kept(folder / f"{name}.json", partial(optimum_w, bench))


def kept_bench(folder: Path, row: Row, seed: int) -> tuple[Path, int]:
    """The bench file with its calibration beside it, and the readings which that took."""
    text = replace(row, channel="").text(seed)
    path = folder / digest(text, seed, row.calibrated, row.calibration) / "bench.toml"
    if not (done := path.with_name("readings.json")).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        readings = 0
        if row.calibrated:
            with tempfile.TemporaryDirectory() as store, UNPLOTTED:
                elsewhere = on_channel(hil.load_bench(path), seed + ELSEWHERE)
                readings = hil.calibrate(
                    elsewhere, budget=row.calibration, seed=seed, store=store
                ).readings
        write_atomically(done, json.dumps(readings))
    path.write_text(row.text(seed))
    return path, json.loads(done.read_text())


def earlier_run(path: Path, correlation: float, seed: int, store: str) -> str:
    """The id of an unscored run, whose channel jumped away from the seed's before it began."""
    spec = hil.load_bench(path)
    scenario = spec.blueprint.scenario
    phases_deg = np.random.default_rng([seed, ELSEWHERE]).uniform(0, 360, 2).tolist()
    changes = {
        "channel": {"jumps": (1e-9,), "jump_correlation": correlation},
        "transmitter": {"phase_errors": tuple(phases_deg)},
    }
    tables = {name: getattr(scenario, name).model_copy(update=own) for name, own in changes.items()}
    then = replace(spec.blueprint, scenario=scenario.model_copy(update=tables))
    with mock.patch.object(scoring, "optimum_w", return_value=1.0):
        return hil.run(replace(spec, blueprint=then), seed=seed, store=store).run_id


def run_row(folder: Path, row: Row, seed: int) -> Score:
    path, readings = kept_bench(folder / "benches", row, seed)
    with tempfile.TemporaryDirectory() as store:
        start = None if row.correlation is None else earlier_run(path, row.correlation, seed, store)
        with mock.patch.object(scoring, "optimum_w", partial(kept_optimum_w, folder / "optima")):
            score = scored_run(
                path, seed, budget=row.budget, store=store, start_from=start, strategy=row.strategy
            )
    return replace(score, calibration_readings=readings)


def warnings_summary(scores: list[Score]) -> str:
    """How often the warning of a loss came, in runs that lost over 10 % and in others."""
    warned = np.array([COSTLY in " ".join(score.warnings) for score in scores], bool)
    lost = np.array([score.share < 0.9 for score in scores], bool)
    error = np.median([score.prediction_error or 0.0 for score in scores] or 0.0)
    return (
        f"prediction error {error:.1%}  missed {np.sum(lost & ~warned)} of {lost.sum()}  "
        f"falsely warned {np.sum(warned & ~lost)} of {np.sum(~lost)}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="keep scores, calibrations and optima here")
    given = parser.parse_args()
    if unknown := set(given.rows) - ROWS.keys():
        parser.error(f"no row is named {', '.join(sorted(unknown))}")
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with tempfile.TemporaryDirectory() as scratch:
        keep, judged = of_this_code(given.keep or Path(scratch)), []
        for name in given.rows or ROWS:
            run = partial(run_row, keep, ROWS[name])
            scores = [kept_score(keep / "scores", name, run, seed) for seed in seeds]
            print(f"{name:23} {summary(scores)}", flush=True)
            print(f"{'':23} {warnings_summary(scores)}")
            judged += scores * (ROWS[name].strategy == "adaptive")
    print(f"{'all of adaptive':23} {warnings_summary(judged)}")
