"""Telling a channel that moves from a model that is wrong."""

import numpy as np

from calibration.meter import amplitudes
from hil.strategies.learner import Learner
from hil.strategies.plan import Steps

REPEATS = 4


def measure_drift(learner: Learner) -> Steps[float]:
    """How far the channel has moved since the earlier readings, as a share of its norm.

    Some of them are taken again. No error of the model can make a setting differ from itself.
    """
    ledger, estimator = learner.ledger, learner.estimator
    half = estimator.readings[: len(estimator.readings) // 2 + 1]
    earlier = [half[k] for k in np.linspace(len(half) // 2, len(half) - 1, REPEATS, dtype=int)]
    again = []
    for reading in earlier:
        again.append((yield from ledger.measure(reading.setting, "verify")))
    (before, errors), (after, _) = (
        amplitudes(learner.link, ledger.zero, r) for r in (earlier, again)
    )
    typical = sum(np.sum(estimator.typical_powers(reading.setting)) for reading in earlier)
    change = max(np.sum((after - before) ** 2 - 4 * errors**2), 0.0)
    # An amplitude shows only half of a change's power; the rest turns the phase.
    return float(np.sqrt(2 * change / typical))
