"""Sweeps in a room where people move, whose drift would pass for a bend of the curve.

In a still room a sweep only begins and ends with one reference reading. Once any two such readings
have differed, every rung is taken between two of them, and what they show is taken out.
"""

from dataclasses import replace

import numpy as np

from calibration.sweep import PowerSweep
from hil.calibrating.plans.levels import Levels
from hil.calibrating.plans.settling import CHARGING_S
from hil.strategies.plan import Request, Steps
from models.arrays import Reals
from models.setting import Reading, Setting

# Readings of one setting may differ by this share, and by this many times the meter's noise. Less
# spends readings on a radio's flutter, and more lets drift pass for 0.1 dB of compression.
_STILL, _OVER_NOISE = 0.005, 4.0
# More would miss a moving room less often by chance, and every calibration pays for them.
_STILLNESS_READINGS = 3
# On the error that the references leave, since a few of them can agree by chance. More hides real
# compression in a moving room.
_MARGIN = 1.5


def watch_room(levels: Levels, setting: Setting) -> Steps[None]:
    """Sets `levels.drifting` if readings that are a moment apart differ."""
    readings = []
    for _ in range(_STILLNESS_READINGS):
        wait_s = max(CHARGING_S, 2 * levels.settling_s)
        readings.append((yield from levels.measure(setting, "drift", wait_s)))
    if len({reading.setting for reading in readings}) == 1:
        levels.drifting |= _differ(levels, readings)


def steady_sweep(
    levels: Levels,
    rectifier: int,
    reference: Setting,
    rungs_db: list[float],
    purpose: str,
    ceiling_v: Reals | None = None,
) -> Steps[PowerSweep]:
    """`Levels.climb` with the setting of `reference`, whose own backoff must be safe."""
    ledger, references = levels.ledger, list[Reading]()
    # After one wait, the 0.1 % that is left of a strong reading would pass for drift in a weak one.
    wait_s = 2 * levels.settling_s

    def refer() -> Steps[None]:
        references.append((yield from ledger.take(Request(reference, purpose, settling_s=wait_s))))

    def bracketed(setting: Setting) -> Steps[Reading]:
        far_below = setting.backoff_db > reference.backoff_db + 3
        after_reference = levels.drifting or ledger.readings[-1].setting == reference
        request = Request(
            setting, purpose, settling_s=wait_s if far_below and after_reference else None
        )
        reading = yield from ledger.take(request)
        if levels.drifting:
            yield from refer()
        return reading

    yield from refer()
    readings = yield from levels.climb(reference, rungs_db, bracketed, ceiling_v)
    if not levels.drifting:
        yield from refer()
        if not _differ(levels, references):
            return _as_sweep(levels, rectifier, [*references, *readings])
        levels.drifting = True
        del references[0]
        readings = yield from levels.climb(reference, rungs_db, bracketed, ceiling_v)
    curve, noise_v = ledger.task.link.rectifiers[rectifier], ledger.zero.noise_v[rectifier]
    volts = np.maximum(ledger.zero.volts(references)[:, rectifier], noise_v)
    logs = np.log(curve.rf_power_w(volts))
    logs -= logs.mean()
    # A random walk strays from the middle of two points by half of their rms difference.
    error = _MARGIN * float(np.sqrt(np.mean(np.diff(logs) ** 2))) / 2
    gains = np.exp((logs[:-1] + logs[1:]) / 2)
    return replace(_as_sweep(levels, rectifier, readings), gains=gains, drift_error=error)


def _differ(levels: Levels, repeats: list[Reading]) -> bool:
    zero = levels.ledger.zero
    volts = zero.volts(repeats)
    allowed_v = _STILL * volts.mean(axis=0) + _OVER_NOISE * zero.noise_v
    return bool(np.any(np.ptp(volts, axis=0) > allowed_v))


def _as_sweep(levels: Levels, rectifier: int, readings: list[Reading]) -> PowerSweep:
    zero, backoffs_db = levels.ledger.zero, np.array([r.setting.backoff_db for r in readings])
    volts = zero.volts(readings)[:, rectifier]
    return PowerSweep(10 ** (-backoffs_db / 10), volts, float(zero.noise_v[rectifier]))
