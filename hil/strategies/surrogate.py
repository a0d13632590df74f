"""A search without the antennas' model, guided by a Gaussian process over each one's coders.

It assumes only that coders which differ in few switches give similar amplitudes.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from hil.strategies.antenna_by_antenna import (
    CoderSearch,
    search_each_antenna,
    spare_readings,
    widths_of,
)
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.model_free import block_size, measures_all, sebo_from
from hil.strategies.plan import Steps
from models.arrays import Bits, Reals
from models.loads import Load

# Candidates in one antenna's turn. More search it deeper, but leave fewer turns in which the
# antennas adapt to each other.
_VISIT_READINGS = 39
# Random coders that start a first turn. Fewer leave the process little to go on; more are unguided.
_RANDOM_READINGS = 10
# Samples kept for each antenna. More predict better, at a compute that grows with their cube.
_MEMORY = 150
# The other antennas change between visits to one, so its readings stay only this well correlated.
_KEPT_PER_VISIT = 0.9
# A sample's error variance, as a share of the process's. Less fits noise; more blurs real peaks.
_NOISE = 0.02
# How far a candidate may lie from the best two coders. Farther costs compute, and the process knows
# less there.
_MOST_FLIPS = 3


def surrogate(ledger: Ledger) -> Steps[Found]:
    """Visit each antenna in turn until the budget is spent. `sebo` takes those it can exhaust."""
    link, rng, setting = ledger.task.link, ledger.task.rng, ledger.ranked()[0].setting
    widths = widths_of(link, setting)
    if measures_all(link, widths, block_size(widths, spare_readings(ledger))):
        return (yield from sebo_from(ledger, setting))
    surrogates = [
        CoderSurrogate(rng, model.load, model.switch_count) for model in link.tx + link.rx
    ]
    while reading := (
        yield from search_each_antenna(ledger, setting, lambda a, c: surrogates[a].search(c))
    ):
        setting = reading.setting
    return Found()


class _Sample(NamedTuple):
    bits: Bits
    amplitude: float
    visit: int


class CoderSurrogate:
    """One antenna's latest samples, and the choice of its next."""

    def __init__(self, rng: np.random.Generator, load: Load, ports: int) -> None:
        self._rng, self._load, self._ports = rng, load, ports
        self._samples: deque[_Sample] = deque(maxlen=_MEMORY)
        self._visit = 0
        self._kept = 0.0

    def search(self, coder: str) -> CoderSearch:
        self._visit += 1
        best = _Sample(
            self._load.states(coder, self._ports), _amplitude((yield coder)), self._visit
        )
        # The coder that was kept ties this visit's scale to the last one's.
        scale = best.amplitude / self._kept if self._kept else 0.0
        earlier = [t._replace(amplitude=scale * t.amplitude) for t in self._samples if scale]
        self._samples = deque([*earlier, best], maxlen=_MEMORY)
        tried = {best.bits.tobytes()}
        for count in range(_VISIT_READINGS):
            if not earlier and count < _RANDOM_READINGS:
                bits = self._rng.integers(0, self._load.state_count, self._ports, dtype=np.uint8)
            elif (promising := self._propose(best.bits, tried)) is None:
                break
            else:
                bits = promising
            tried.add(bits.tobytes())
            self._samples.append(
                _Sample(bits, _amplitude((yield self._load.coder(bits))), self._visit)
            )
            best = max(best, self._samples[-1], key=lambda sample: sample.amplitude)
        self._kept = best.amplitude
        return self._load.coder(best.bits)

    def _propose(self, best: Bits, tried: set[bytes]) -> Bits | None:
        """The untried coder of highest bound on a short climb from `best` or the runner-up."""
        upper_bound = self._upper_bound()
        runner_up = sorted(self._samples, key=lambda sample: sample.amplitude)[-2].bits
        options = np.vstack([self._neighbours(best), self._neighbours(runner_up)])
        choice, highest = None, -np.inf
        for _ in range(_MOST_FLIPS):
            # Shuffled, so that ties do not always fall on the same switches.
            options = self._rng.permutation(options)
            bounds = upper_bound(options)
            order = np.argsort(-bounds, kind="stable")
            fresh = next((k for k in order if options[k].tobytes() not in tried), None)
            if fresh is not None and bounds[fresh] > highest:
                choice, highest = options[fresh], bounds[fresh]
            options = self._neighbours(options[order[0]])
        return choice

    def _neighbours(self, states: Bits) -> Bits:
        """A row for each port, in which that one alone has another state."""
        return np.where(
            np.eye(len(states), dtype=bool), self._load.nearby(states, self._rng), states
        )

    def _upper_bound(self) -> Callable[[Bits], Reals]:
        """The process's mean plus one standard deviation, less the mean of the samples."""
        known, amplitudes, visits = map(np.array, zip(*self._samples, strict=True))
        covariance = _likeness(self._load, known, known) * _KEPT_PER_VISIT ** np.abs(
            visits[:, None] - visits
        )
        factor = cholesky(covariance + _NOISE * np.eye(len(known)), lower=True)
        whiten = lapack.dtrtri(factor, lower=True)[0]
        whitened = whiten @ (amplitudes - amplitudes.mean())
        spread, freshness = np.sqrt(np.mean(whitened**2)), _KEPT_PER_VISIT ** (self._visit - visits)

        def upper_bound(options: Bits) -> Reals:
            reach = whiten @ (_likeness(self._load, known, options) * freshness[:, None])
            unknown = np.maximum(1 - np.sum(reach**2, axis=0), 0.0)
            return np.asarray(whitened @ reach + spread * np.sqrt(unknown))

        return upper_bound


def _likeness(load: Load, first: Bits, second: Bits) -> Reals:
    """exp(-2 d / Q) for each pair of coders, where d of their Q ports differ."""
    return np.exp(-2 * load.distances(first, second))


def _amplitude(worth: float) -> float:
    """A weak rectifier's voltage goes with the square of the amplitude."""
    return float(np.sqrt(max(worth, 0.0)))
