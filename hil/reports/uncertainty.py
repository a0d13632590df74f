"""How far a run's gain can be trusted, from the scatter of settings that it measured twice."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from scipy.special import stdtrit

from hil.runs.events import Measured
from hil.runs.result import stored_result
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.runs.stored_model import stored_link
from models.files.formatting import decibels
from models.setting import Setting

_CONFIDENCE = 0.95
# Searched for repeated settings. More may find more repeats, and slow the report of a long run.
_MOST_READINGS = 20_000


def gain_uncertainty_db(store: Store, run: RunRecord) -> float | None:
    """Half the 95 % interval of the gain, from the meter's noise; None if nothing was repeated.

    Each power is P = (v - v_0)^2 / R, with the offset v_0 as noisy as v, so its relative standard
    deviation is 2 sqrt(2) sigma / v. Both count as single readings, which errs on the wide side.
    sigma is the setting's own scatter or that pooled over all settings, whichever is more.
    """
    result = stored_result(store, run)
    if result is None or result.gain_db is None:
        return None
    squares = _squared_deviations(islice(store.readings(run), _MOST_READINGS))
    pooled = [square for of_setting in squares.values() for square in of_setting]
    if not pooled:
        return None
    load_ohm = min(rectifier.load_ohm for rectifier in stored_link(store, run).rectifiers)
    powers_w = (result.setting, result.p_dc_w), (result.baseline, result.baseline_p_dc_w)
    relative_variance = sum(
        8 * max(np.mean(pooled), np.mean(squares.get(setting, 0.0))) / (power_w * load_ohm)
        for setting, power_w in powers_w
    )
    multiple = float(stdtrit(len(pooled), (1 + _CONFIDENCE) / 2))
    return multiple * 10 / math.log(10) * math.sqrt(relative_variance)


def gain_text(gain_db: float | None, uncertainty_db: float | None) -> str:
    if gain_db is None or uncertainty_db is None:
        return decibels(gain_db)
    return f"{gain_db:+.2f} ± {max(uncertainty_db, 0.01):.2f} dB"


def _squared_deviations(readings: Iterable[Measured]) -> dict[Setting, list[float]]:
    """Estimates of sigma^2 from successive readings of a setting, which slow drift spares."""
    latest: dict[Setting, Sequence[float]] = {}
    squares: dict[Setting, list[float]] = {}
    for measured in readings:
        if measured.tracking:
            # The channel is expected to move meanwhile, and that is not the meter's noise.
            latest.clear()
        elif measured.step is not None:
            setting, volts = measured.reading.setting, measured.reading.volts
            if setting in latest:
                square = float(np.mean(np.subtract(volts, latest[setting]) ** 2)) / 2
                squares.setdefault(setting, []).append(square)
            latest[setting] = volts
    return squares
