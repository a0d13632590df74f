"""Telling a channel that moves, and readings that scatter, from a model that is wrong."""

from dataclasses import dataclass

import numpy as np

from calibration.meter import amplitudes
from hil.strategies.learner import Learner
from hil.strategies.plan import Steps

_SETTINGS = 4
REPEATS = 2 * _SETTINGS


@dataclass(frozen=True)
class Stability:
    """`drift` is how far the channel has moved, as a share of its norm.

    `scatter` is the noise that the meters' own does not explain, as a share of a typical amplitude.
    """

    drift: float
    scatter: float


def measure_stability(learner: Learner) -> Steps[Stability]:
    """Take some earlier readings again, twice. No error of the model makes them differ."""
    ledger, estimator = learner.ledger, learner.estimator
    half = estimator.readings[: len(estimator.readings) // 2 + 1]
    earlier = [half[k] for k in np.linspace(len(half) // 2, len(half) - 1, _SETTINGS, dtype=int)]
    again = []
    for reading in earlier:
        for _ in range(2):
            again.append((yield from ledger.measure(reading.setting, "verify")))
    (before, errors), (first, _), (second, _) = (
        amplitudes(learner.link, ledger.zero, r) for r in (earlier, again[::2], again[1::2])
    )
    typical = sum(np.sum(estimator.typical_powers(reading.setting)) for reading in earlier)
    known = np.sum(errors**2)
    noise = max(np.sum((first - second) ** 2) / 2, known)
    # Noise alone gives 1.5 times its power here, and so few readings often give thrice that.
    change = max(np.sum(((first + second) / 2 - before) ** 2) - 4.5 * noise, 0.0)
    # An amplitude shows only half of a change's power; the rest turns the phase.
    return Stability(*np.sqrt(np.array([2 * change, noise - known]) / typical).tolist())
