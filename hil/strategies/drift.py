"""Telling a channel that moves, and readings that scatter, from a model that is wrong.

Earlier readings are taken again. No error of the model makes them differ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.meter import amplitudes
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.link import Link
from models.setting import Reading

# Settings that are read again, twice each. More tell drift from scatter more surely, at the
# search's expense.
_SETTINGS = 4
REPEATS = 2 * _SETTINGS


@dataclass(frozen=True)
class Stability:
    """`drift` is how far the channel has moved, as a share of its norm.

    `scatter` is the noise that the meters' own does not explain, as a share of a typical amplitude.
    """

    drift: float = 0.0
    scatter: float = 0.0


def search_stability(learner: Learner) -> Steps[Stability]:
    """Of the readings that the learner has learnt from."""
    estimator = learner.estimator
    half = estimator.readings[: len(estimator.readings) // 2 + 1]
    earlier = [half[k] for k in np.linspace(len(half) // 2, len(half) - 1, _SETTINGS, dtype=int)]
    typical = sum(np.sum(estimator.typical_powers(reading.setting)) for reading in earlier)
    return (yield from _repeat_twice(learner.ledger, learner.link, earlier, float(typical)))


def sweep_stability(
    ledger: Ledger, link: Link, readings: Sequence[Reading], misfit: float
) -> Steps[Stability]:
    """Of a coder sweep that is `misfit` off its model. A steady bench shows in three readings."""
    sizes, _ = amplitudes(link, ledger.zero, readings)
    typical = float(np.sum(sizes**2)) / len(readings) + 1e-300
    again = []
    for reading in readings[:3]:
        again.append((yield from ledger.measure(reading.setting, "verify")))
    if np.sum((amplitudes(link, ledger.zero, again)[0] - sizes[:3]) ** 2) < typical * misfit**2:
        return Stability()
    return (yield from _repeat_twice(ledger, link, readings[:_SETTINGS], _SETTINGS * typical))


def _repeat_twice(
    ledger: Ledger, link: Link, earlier: Sequence[Reading], typical: float
) -> Steps[Stability]:
    """`typical` is the sum of the squared amplitudes that such readings have on average."""
    again = []
    for reading in earlier:
        for _ in range(2):
            again.append((yield from ledger.measure(reading.setting, "verify")))
    (before, errors), (first, _), (second, _) = (
        amplitudes(link, ledger.zero, r) for r in (earlier, again[::2], again[1::2])
    )
    known = np.sum(errors**2)
    noise = max(np.sum((first - second) ** 2) / 2, known)
    # Noise alone gives 1.5 times its power here, and so few readings often give thrice that.
    change = max(np.sum(((first + second) / 2 - before) ** 2) - 4.5 * noise, 0.0)
    # An amplitude shows only half of a change's power; the rest turns the phase.
    return Stability(*np.sqrt(np.array([2 * change, noise - known]) / typical).tolist())
