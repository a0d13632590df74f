"""Runs on simulated benches, scored against the known-channel optimum, for the benchmarks."""

import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from kept import kept

import hil


@dataclass(frozen=True)
class Score:
    """`curve` is the best share measured so far, after each reading. Times are CPU seconds."""

    share: float
    gain_db: float
    readings: int
    seconds_per_reading: float
    curve: list[float]
    warnings: list[str]
    calibration_readings: int = 0
    prediction_error: float | None = None


def bench_text(
    tx: int, rx: int, *, top: str = "", simulation: str = "", receiver: bool = False
) -> str:
    """A simulated bench of bundled antennas, with the demo's limits and received level."""
    parts = [
        f'frequency = "2.4 GHz"\n{top}',
        '[limits]\nmax_tx_gain = "-10 dB"\nmax_dc_voltage = "2 V"',
    ]
    for m in range(tx):
        if m % 2 == 0:
            parts.append(f'[instruments.radio{m // 2}]\ndriver = "sim"\nclock = "shared"')
        parts.append(f'[instruments.tx{m}]\ndriver = "sim"')
        parts.append(f'[[tx]]\nradio = "radio{m // 2}"\nchannel = {m % 2}\nswitches = "tx{m}:0-38"')
    for n in range(rx):
        parts.append(f'[instruments.rx{n}]\ndriver = "sim"\n[instruments.meter{n}]\ndriver = "sim"')
        parts.append(f'[[rx]]\nmeter = "meter{n}"\nswitches = "rx{n}:0-38"')
        if receiver:
            parts.append(f'receiver = "radio{n}"')
    return "\n".join([*parts, f"[simulation]\n{simulation}\n"])


def scored_run(bench: hil.BenchSpec | Path, seed: int, **options: object) -> Score:
    """The share is of true powers. The curve is of readings, and stops at 100 %."""
    measured: list[tuple[float, float]] = []

    def listen(event: hil.Event) -> None:
        if isinstance(event, hil.Measured):
            measured.append((event.p_dc_w, time.process_time()))

    with tempfile.TemporaryDirectory() as store:
        result = hil.run(bench, seed=seed, on_event=listen, **{"store": store, **options})
    powers_w, times_s = np.array(measured).T
    curve = np.minimum(np.maximum.accumulate(powers_w) / result.optimum_p_dc_w, 1.0)
    return Score(
        result.share_of_optimum,
        result.gain_db or 0.0,
        result.readings,
        (times_s[-1] - times_s[0]) / result.readings,
        curve.round(4).tolist(),
        list(result.warnings),
        prediction_error=result.prediction_error,
    )


def kept_score(folder: Path | None, name: str, run: Callable[[int], Score], seed: int) -> Score:
    """The run's score, from `folder` if it is there, so that a long benchmark can be resumed."""
    if folder is None:
        return run(seed)
    return Score(**kept(folder / f"{name}-{seed}.json", lambda: asdict(run(seed))))


def summary(scores: Iterable[Score]) -> str:
    scores = list(scores)
    shares = [score.share for score in scores]
    calibration = max(score.calibration_readings for score in scores)
    return (
        f"mean {np.mean(shares):6.1%} +- {np.std(shares) / len(shares) ** 0.5:4.1%}  "
        f"10th percentile {np.percentile(shares, 10):6.1%}  "
        f"readings {np.mean([score.readings for score in scores]):4.0f}  "
        f"gain {np.median([score.gain_db for score in scores]):4.1f} dB  "
        f"{1e3 * np.mean([score.seconds_per_reading for score in scores]):4.1f} ms a reading  "
        f"warned {sum(bool(score.warnings) for score in scores)}/{len(scores)}"
        + (f"  calibration up to {calibration} readings" if calibration else "")
    )
