"""How far a search's powers can be trusted, from the scatter of settings that it measured twice."""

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
from models.setting import Setting

CONFIDENCE = 0.95
# Searched for repeated settings. More may find more repeats, and slow the report of a long run.
_MOST_READINGS = 20_000


def power_uncertainties(store: Store, run: RunRecord) -> tuple[float, float] | None:
    """Half the 95 % intervals of the best power and the baseline's, as shares of them, if known.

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
    multiple = float(stdtrit(len(pooled), (1 + CONFIDENCE) / 2))
    best, baseline = (
        math.sqrt(8 * max(np.mean(pooled), np.mean(squares.get(setting, 0.0))) / (watts * load_ohm))
        for setting, watts in powers_w
    )
    return multiple * best, multiple * baseline


def ratio_uncertainty_db(share: float, other_share: float) -> float:
    """Of the ratio of two independent powers, each uncertain by a small share of itself."""
    return 10 / math.log(10) * math.hypot(share, other_share)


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
