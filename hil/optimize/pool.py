"""A stock of good coders with their pattern vectors, from which searches start."""

import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hil.optimize.bias_walk import bias_walk
from hil.optimize.coder_cache import cached_coders
from hil.optimize.score import Score, evaluate, power_score
from hil.optimize.sweep import polish
from hil.optimize.tabu import tabu
from models.arrays import Complexes, Reals, States
from models.jit import kernel
from models.network import Network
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
# With more than two states, a walk polishes one more coder than it keeps for this many steps. A
# polish costs about ten steps, and now and then lifts a runner-up above the leader.
_STEPS_PER_POLISH = 60


class Pool:
    """Coders of one antenna, each among the best for some direction of beamspace."""

    def __init__(self, model: Network, coders: States, spare: int = _SPARE) -> None:
        self.network = WaveNetwork(model)
        capacity = len(coders) + spare
        self._states = np.zeros((capacity, model.switch_count), dtype=np.uint8)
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
    def coders(self) -> States:
        return self._states[: len(self)]

    @property
    def vectors(self) -> Complexes:
        """Shape (coders, N_eff)."""
        return (self._vectors[0, :, : len(self)] + 1j * self._vectors[1, :, : len(self)]).T

    def copy(self) -> "Pool":
        twin = copy.copy(self)
        twin._states, twin._vectors = self._states.copy(), self._vectors.copy()
        twin._places = dict(self._places)
        return twin

    def entry(self, index: int) -> tuple[States, Complexes]:
        vector = self._vectors[0, :, index] + 1j * self._vectors[1, :, index]
        return self._states[index].copy(), vector

    def add(self, coders: States) -> None:
        keys = {states.tobytes(): index for index, states in enumerate(coders)}
        fresh = coders[[index for key, index in keys.items() if key not in self._places]]
        for states, vector in zip(fresh, self.network.vectors(fresh), strict=True):
            if self._next == len(self._states):
                self._next = self._stock
            if self._next < len(self):
                del self._places[self._states[self._next].tobytes()]
            self._places[states.tobytes()] = self._next
            self._states[self._next] = states
            self._vectors[:, :, self._next] = vector.real, vector.imag
            self._next += 1

    def values(self, rows: Complexes, score: Score) -> Reals:
        """The score of `rows` @ w for every coder."""
        return pooled_values(self._vectors, len(self), np.ascontiguousarray(rows), score)

    def best(self, rows: Complexes, score: Score) -> tuple[States, Complexes]:
        return self.entry(int(np.argmax(self.values(rows, score))))

    def explore(
        self, rows: Complexes, score: Score, start: States, steps: int, rng: np.random.Generator
    ) -> None:
        """Add the best coders that a walk from `start` finds for this score."""
        if not self.complete:
            keep = min(2 + steps // 50, 24)
            self.add(walk(self.network, rows, score, start, (steps, keep), rng))


def stock_pool(model: Network, effort: float = 1.0) -> Pool:
    """A pool for any channel. It depends on the antenna and `effort` alone."""
    return _stock_pool(model, effort).copy()


# Room for every pool of a calibrated 8 x 8 link, whose antennas all differ.
@lru_cache(maxsize=48)
def _stock_pool(model: Network, effort: float) -> Pool:
    if _coder_count(model) <= 2**_EXHAUSTIVE_SWITCHES:
        return Pool(model, _all_coders(model))
    walks = max(round(effort * _STOCK_DIRECTIONS * min(1.0, (39 / model.switch_count) ** 2)), 8)
    steps = round(_STOCK_STEPS * min(max(effort, 1), 2))
    return Pool(model, cached_coders(model, _stock, walks, steps, _STOCK_KEEP))


def _stock(model: Network, walks: int, steps: int, keep: int) -> States:
    rng, network = np.random.default_rng(0), WaveNetwork(model)
    found = []
    for _ in range(walks):
        direction = rng.normal(size=(1, 2 * model.n_eff)).view(np.complex128)
        start = model.random_states(rng)
        found.append(walk(network, direction, power_score(), start, (steps, keep), rng))
    return np.concatenate(found)


@lru_cache(maxsize=64)
def best_gain_coder(model: Network) -> str:
    """The coder with the highest mean realized gain. It depends on the antenna alone."""
    count, realized = model.switch_count, replace(model, pattern="realized")
    if _coder_count(model) <= 2**_EXHAUSTIVE_SWITCHES:
        coders = _all_coders(model)
    else:
        steps = max(round(_GAIN_STEPS * min(1.0, (39 / count) ** 2)), count)
        coders = cached_coders(realized, _high_gain_coders, steps)
    return model.coder(coders[np.argmax(np.linalg.norm(realized.vectors(coders), axis=1))])


def _high_gain_coders(model: Network, steps: int) -> States:
    rng, network = np.random.default_rng(0), WaveNetwork(model)
    rows, score = np.eye(model.n_eff, dtype=np.complex128), power_score(model.n_eff)
    starts = model.random_states(rng, 4)
    return np.concatenate([walk(network, rows, score, b, (steps, 1), rng) for b in starts])


def tunable(model: Network) -> bool:
    """Whether its loads are varactors, with enough of a range to have a slope and a curvature."""
    return model.load.continuous and model.load.state_count > 2


def _coder_count(model: Network) -> int:
    return int(model.load.state_count**model.switch_count)


def _all_coders(model: Network) -> States:
    base = model.load.state_count
    places = base ** np.arange(model.switch_count)
    return (np.arange(_coder_count(model))[:, None] // places % base).astype(np.uint8)


def walk(
    network: WaveNetwork,
    rows: Complexes,
    score: Score,
    start: States,
    steps_and_keep: tuple[int, int],
    rng: np.random.Generator,
) -> States:
    """The best coders that a walk from `start` meets, by the kernel that suits the load."""
    (steps, keep), given = steps_and_keep, (network.projected(rows), network.reflections)
    if tunable(network.model) or len(network.reflections) == 2:
        search = bias_walk if tunable(network.model) else tabu
        coders, values = search(*given, start, score, steps, keep, rng)
        return coders[values >= 0]
    # The walk saw only a sample of each coder's neighbours.
    coders, values = tabu(*given, start, score, steps, keep + steps // _STEPS_PER_POLISH, rng)
    coders = coders[values >= 0]
    _, distinct = np.unique(polish(*given, coders, score).astype(np.float32), return_index=True)
    return coders[distinct[-keep:]]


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
