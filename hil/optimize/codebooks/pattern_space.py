"""A codebook chosen for DC power in pattern space.

With all else held, an antenna adds g^T w to the field, for some direction g of beamspace. A
codebook is worth the mean over g of max |g^T w|^4, since a weakly driven rectifier's DC power goes
as the square of its RF power. That is submodular in the set of coders, so greedy choice is good.
"""

import heapq
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hil.optimize.pool import Pool, best_gain_coder, stock_pool
from hil.optimize.score import power_score
from models.arrays import Complexes, Integers, Reals
from models.channel import rayleigh
from models.errors import InputError
from models.files.codebook_file import MAX_CODERS
from models.network import Network

_Worths = NDArray[np.float32]

# In the square-law region, DC power goes with this power of the RF power.
_EXPONENT = 2
# Of choosing coders and then looking for better ones: time against the codebook's quality.
_ROUNDS = 2
# Tabu walks a round for a 39-switch antenna; larger antennas get fewer, for about the same time.
_WALKS = 96
# For the same time, longer walks improve fewer coders further.
_WALK_STEPS = 250
# Training directions for each coder, and their least and greatest number. Too few let the codebook
# fit its sample; more cost time and memory.
_DIRECTIONS_A_CODER = 16
_DIRECTIONS = 3000, 16000
# Only this many of the strongest coders compete, which bounds the table of worths to 640 MB.
_MOST_CANDIDATES = 10_000


@lru_cache(maxsize=32)
def design_codebook(
    model: Network, size: int, effort: float = 1.0, seed: int = 0
) -> tuple[str, ...]:
    """`size` coders, or all that there are, ordered so that the first few are a good codebook too.

    The time taken is proportional to `effort`.
    """
    if not 1 <= size <= MAX_CODERS:
        raise InputError(f"a codebook holds from 1 to {MAX_CODERS:,} coders, not {size}")
    if model.switch_count == 0:
        return ("",)
    rng = np.random.default_rng([seed, size])
    walks = max(round(effort * _WALKS * min(1.0, (39 / model.switch_count) ** 2)), 1)
    pool = _candidates(model, size, effort, 8 * _ROUNDS * walks, rng)
    count = int(np.clip(max(_DIRECTIONS_A_CODER * size, effort * 1000), *_DIRECTIONS))
    directions = rayleigh((count, model.n_eff), rng)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for _ in range(0 if pool.complete else _ROUNDS):
        chosen = _choose(pool.vectors, directions, size)
        coders, worths = pool.coders[chosen], _worths(pool.vectors[chosen], directions)
        # Each walk looks for a better coder for the directions that one coder serves. Some serve
        # the head of the list alone, whose patterns must be broader.
        heads = [len(chosen)] * 2 + [max(len(chosen) >> shift, 1) for shift in (2, 4, 6)]
        for head in heads:
            owners, served = worths[:head].argmax(axis=0), worths[:head].max(axis=0)
            for owner in np.resize(rng.permutation(np.unique(owners)), -(-walks // len(heads))):
                cell = owners == owner
                rows = cell_rows(directions[cell], served[cell] ** (1 - 1 / _EXPONENT))
                pool.explore(rows, power_score(len(rows)), coders[owner], _WALK_STEPS, rng)
    return tuple(map(model.coder, pool.coders[_choose(pool.vectors, directions, size)]))


def cell_rows(directions: Complexes, weights: Reals) -> Complexes:
    """The fewest rows with |rows w|^2 equal to the weighted sum of |g^T w|^2 over `directions`."""
    return np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * directions, mode="r"))


def _candidates(
    model: Network, size: int, effort: float, spare: int, rng: np.random.Generator
) -> Pool:
    """The antenna's stock of good coders, filled up at random if it is smaller than `size`."""
    stock = stock_pool(model, max(effort, min(size / 500, 4.0))).coders
    broad = model.states(best_gain_coder(model))
    pool = Pool(model, np.vstack([broad, stock]), spare + 2 * size)
    while len(pool) < size and not pool.complete:
        pool.add(model.random_states(rng, size))
    return pool


def _worths(vectors: Complexes, directions: Complexes) -> _Worths:
    """|g^T w|^4, shape (coders, directions)."""
    worths = np.empty((len(vectors), len(directions)), dtype=np.float32)
    columns = directions.T.astype(np.complex64)
    for first in range(0, len(vectors), 64):
        fields = vectors[first : first + 64].astype(np.complex64) @ columns
        worths[first : first + 64] = (fields.real**2 + fields.imag**2) ** _EXPONENT
    return worths


def _choose(vectors: Complexes, directions: Complexes, size: int) -> Integers:
    """The indices of the best `size` vectors, the most useful first."""
    norms = np.linalg.norm(vectors, axis=1)
    kept = np.argsort(-norms.round(6), kind="stable")[:_MOST_CANDIDATES]
    worths = _worths(vectors[kept] / max(norms.max(), 1e-30), directions)
    chosen = _exchange(worths, _greedy(worths, size))
    indices: Integers = kept[chosen[_greedy(worths[chosen], size)]]
    return indices


def _greedy(worths: _Worths, size: int) -> Integers:
    """Add the row that gains most, again and again. Gains only fall, so few need updating."""
    served, chosen = np.zeros_like(worths[0]), list[int]()
    queue = [(-float(gain), row) for row, gain in enumerate(worths.sum(axis=1))]
    heapq.heapify(queue)
    while queue and len(chosen) < size:
        row = heapq.heappop(queue)[1]
        gain = float((np.maximum(worths[row], served) - served).sum())
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        else:
            chosen.append(row)
            np.maximum(served, worths[row], out=served)
    return np.array(chosen)


def _exchange(worths: _Worths, chosen: Integers) -> Integers:
    """Put the best row for each chosen row's directions in its place, until none changes."""
    for _ in range(8):
        owners, before = worths[chosen].argmax(axis=0), chosen.copy()
        order = np.argsort(owners, kind="stable")
        present, starts = np.unique(owners[order], return_index=True)
        shares = np.concatenate(
            [
                np.add.reduceat(np.take(worths[first : first + 256], order, axis=1), starts, axis=1)
                for first in range(0, len(worths), 256)
            ]
        )
        for owner, row in zip(present, shares.argmax(axis=0), strict=True):
            if row not in chosen:
                chosen[owner] = row
        if np.array_equal(before, chosen):
            break
    return chosen
