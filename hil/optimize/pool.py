"""A stock of good coders with their pattern vectors, from which searches start."""

import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hil.optimize.score import Score, evaluate, power_score
from hil.optimize.tabu import tabu
from models.arrays import Bits, Complexes, Reals
from models.jit import kernel
from models.pattern import PatternModel
from models.scattering import WaveNetwork

# Up to this many switches, the pool holds every coder.
_EXHAUSTIVE_SWITCHES = 11
# The first stock of a 39-switch antenna; larger antennas get less, for about the same time. It has
# one walk for each random direction, of this many steps, and keeps this many coders of each. More
# give better starts, but delay the first search and slow each look through the pool.
_STOCK_DIRECTIONS = 500
_STOCK_STEPS = 80
_STOCK_KEEP = 3
# Of each walk for the baseline's coder. They are long, since a poor baseline flatters every gain.
_GAIN_STEPS = 5000
# Room for coders found later. When it is full, the oldest of them make way.
_SPARE = 2500
# With more than two states, a walk offers each port one other state for this many steps. More
# search that choice deeper, and fewer try more of the states.
_PAIR_STEPS = 8


class Pool:
    """Coders of one antenna, each among the best for some direction of beamspace."""

    def __init__(self, model: PatternModel, coders: Bits, spare: int = _SPARE) -> None:
        self.network = WaveNetwork(model)
        capacity = len(coders) + spare
        self._bits = np.zeros((capacity, model.switch_count), dtype=np.uint8)
        self._vectors = np.zeros((2, model.n_eff, capacity))
        self._places: dict[bytes, int] = {}
        self._stock = self._next = 0
        self.add(coders)
        self._stock = len(self)

    def __len__(self) -> int:
        return len(self._places)

    @property
    def complete(self) -> bool:
        """Whether it holds every coder that there is."""
        return len(self) >= _coder_count(self.network.model)

    @property
    def coders(self) -> Bits:
        return self._bits[: len(self)]

    @property
    def vectors(self) -> Complexes:
        """Shape (coders, N_eff)."""
        return (self._vectors[0, :, : len(self)] + 1j * self._vectors[1, :, : len(self)]).T

    def copy(self) -> "Pool":
        twin = copy.copy(self)
        twin._bits, twin._vectors = self._bits.copy(), self._vectors.copy()
        twin._places = dict(self._places)
        return twin

    def entry(self, index: int) -> tuple[Bits, Complexes]:
        vector = self._vectors[0, :, index] + 1j * self._vectors[1, :, index]
        return self._bits[index].copy(), vector

    def add(self, coders: Bits) -> None:
        keys = {bits.tobytes(): index for index, bits in enumerate(coders)}
        fresh = coders[[index for key, index in keys.items() if key not in self._places]]
        for bits, vector in zip(fresh, self.network.vectors(fresh), strict=True):
            if self._next == len(self._bits):
                self._next = self._stock
            if self._next < len(self):
                del self._places[self._bits[self._next].tobytes()]
            self._places[bits.tobytes()] = self._next
            self._bits[self._next] = bits
            self._vectors[:, :, self._next] = vector.real, vector.imag
            self._next += 1

    def values(self, rows: Complexes, score: Score) -> Reals:
        """The score of `rows` @ w for every coder."""
        return pooled_values(self._vectors, len(self), np.ascontiguousarray(rows), score)

    def best(self, rows: Complexes, score: Score) -> tuple[Bits, Complexes]:
        return self.entry(int(np.argmax(self.values(rows, score))))

    def explore(
        self, rows: Complexes, score: Score, start: Bits, steps: int, rng: np.random.Generator
    ) -> None:
        """Add the best coders that a tabu walk from `start` finds for this score."""
        if not self.complete:
            keep = min(2 + steps // 50, 24)
            self.add(_walk(self.network, rows, score, start, (steps, keep), rng))


def stock_pool(model: PatternModel, effort: float = 1.0) -> Pool:
    """A pool for any channel. It depends on the antenna and `effort` alone."""
    return _stock_pool(model, effort).copy()


@lru_cache(maxsize=16)
def _stock_pool(model: PatternModel, effort: float) -> Pool:
    count = model.switch_count
    if _coder_count(model) <= 2**_EXHAUSTIVE_SWITCHES:
        return Pool(model, _all_coders(model))
    rng, network = np.random.default_rng(0), WaveNetwork(model)
    found = []
    for _ in range(max(round(effort * _STOCK_DIRECTIONS * min(1.0, (39 / count) ** 2)), 8)):
        direction = rng.normal(size=(1, 2 * model.n_eff)).view(np.complex128)
        start = model.random_states(rng)
        length = round(_STOCK_STEPS * min(max(effort, 1), 2)), _STOCK_KEEP
        found.append(_walk(network, direction, power_score(), start, length, rng))
    return Pool(model, np.concatenate(found))


@lru_cache(maxsize=64)
def best_gain_coder(model: PatternModel) -> str:
    """The coder with the highest mean realized gain. It depends on the antenna alone."""
    count, realized = model.switch_count, replace(model, pattern="realized")
    if _coder_count(model) <= 2**_EXHAUSTIVE_SWITCHES:
        coders = _all_coders(model)
    else:
        rng, network = np.random.default_rng(0), WaveNetwork(realized)
        rows, score = np.eye(model.n_eff, dtype=np.complex128), power_score(model.n_eff)
        length = max(round(_GAIN_STEPS * min(1.0, (39 / count) ** 2)), count), 1
        starts = model.random_states(rng, 4)
        coders = np.concatenate([_walk(network, rows, score, b, length, rng) for b in starts])
    return model.coder(coders[np.argmax(np.linalg.norm(realized.vectors(coders), axis=1))])


def _coder_count(model: PatternModel) -> int:
    return int(model.switches.state_count**model.switch_count)


def _all_coders(model: PatternModel) -> Bits:
    base = model.switches.state_count
    places = base ** np.arange(model.switch_count)
    return (np.arange(_coder_count(model))[:, None] // places % base).astype(np.uint8)


def _walk(
    network: WaveNetwork,
    rows: Complexes,
    score: Score,
    start: Bits,
    steps_and_keep: tuple[int, int],
    rng: np.random.Generator,
) -> Bits:
    matched = network.projected(rows)
    if len(network.reflections) == 2:
        coders, values = tabu(matched, network.reflections, start, score, *steps_and_keep, rng)
        return coders[values >= 0]
    (steps, keep), found, kept = steps_and_keep, [], np.zeros_like(start)
    for _ in range(max(steps // _PAIR_STEPS, 1)):
        others = network.model.switches.others(start, rng)
        pair = network.between(start, others)
        bits, values = tabu(matched, pair, kept, score, _PAIR_STEPS, 1, rng)
        found.append(start := np.where(bits[0], others, start))
    return np.array(found[-keep:])


@kernel
def pooled_values(vectors: Reals, count: int, rows: Complexes, score: Score) -> Reals:
    work, values = np.zeros((2, len(rows) * count)), np.empty((4, count))
    for r in range(len(rows)):
        at = np.uint64(r * count)
        for k in range(rows.shape[1]):
            re, im = rows[r, k].real, rows[r, k].imag
            for s in range(np.uint64(count)):
                work[0, at + s] += re * vectors[0, k, s] - im * vectors[1, k, s]
                work[1, at + s] += re * vectors[1, k, s] + im * vectors[0, k, s]
    evaluate(work, np.arange(len(rows)) * count, count, score, values)
    scores: Reals = values[0]
    return scores
