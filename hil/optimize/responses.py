"""Good settings for many channels at once, by alternating between the two ends of the link.

Each end answers the field that the other makes of it, with the rectifiers folded along their
gradient as in SCA. That is coarser than `Search.ascend`, and takes a tenth of its time a channel.
"""

from collections.abc import Sequence

import numpy as np

from hil.optimize.pool import Pool
from hil.optimize.problem import Candidate, Problem
from models.arrays import Complexes, Integers
from models.link import Link


def responses(
    problem: Problem,
    fields: Complexes,
    starts: Sequence[Candidate],
    pools: Sequence[tuple[Pool, int]],
    sweeps: int,
) -> list[Candidate]:
    """A candidate for each of `fields`, which stand in for `problem.field`. None has its power.

    Each antenna chooses among the first so many coders of its pool.
    """
    link, count = problem.link, len(problem.link.tx)
    offered = {pool: pool.vectors[:size] for pool, size in dict.fromkeys(pools)}
    choices = [offered[pool] for pool, _ in pools]
    vectors = [np.array(own) for own in zip(*(start.vectors for start in starts), strict=True)]
    radiating = np.array([[m in start.group for m in range(count)] for start in starts])
    weights = np.array([start.tx_weights for start in starts])
    picks = np.zeros((len(pools), len(starts)), dtype=np.int64)

    def arriving() -> list[Complexes]:
        sent = np.hstack([weights[:, m, None] * vectors[m] for m in range(count)])
        whole = (fields @ sent[:, :, None])[:, :, 0]
        return [whole[:, rows] for rows in link.rows]

    signals = np.array([np.sum(a * w, 1) for a, w in zip(arriving(), vectors[count:], strict=True)])
    for _ in range(sweeps):
        gradients = _gradients(problem, signals).conj()
        received = np.hstack(
            [g[:, None] * w for g, w in zip(gradients, vectors[count:], strict=True)]
        )
        outward = (received[:, None] @ fields)[:, 0]
        for m, columns in enumerate(link.columns):
            picks[m] = _strongest(outward[:, columns], choices[m])
            vectors[m] = choices[m][picks[m]]
            weights[:, m] = np.sum(outward[:, columns] * vectors[m], axis=1).conj()
        weights = _unit(np.where(radiating, weights + 1e-100, 0).T).T
        for n, rows in enumerate(arriving()):
            antenna = count + n
            # Behind a fixed combiner, an antenna's phase counts too.
            others = signals.sum(axis=0) - signals[n] if link.combining == "fixed" else None
            picks[antenna] = _strongest(rows, choices[antenna], others)
            vectors[antenna] = choices[antenna][picks[antenna]]
            signals[n] = np.sum(rows * vectors[antenna], axis=1)
    rx_weights = _rx_weights(link, signals)
    states = [pool.coders[own] for (pool, _), own in zip(pools, picks, strict=True)]
    each = zip(starts, zip(*states, strict=True), zip(*vectors, strict=True), strict=True)
    return [
        Candidate(coders, own, start.group, weights[k].copy(), rx_weights[:, k].copy(), start.loads)
        for k, (start, coders, own) in enumerate(each)
    ]


def _strongest(rows: Complexes, vectors: Complexes, offsets: Complexes | None = None) -> Integers:
    """For each row, the vector with the largest |offset + row @ vector|, in single precision."""
    scales = 1 / (np.abs(rows).max(axis=1, keepdims=True) + 1e-100)
    sums = (scales * rows).astype(np.complex64) @ vectors.T.astype(np.complex64)
    if offsets is not None:
        sums += scales * offsets[:, None]
    best: Integers = np.argmax(np.abs(sums), axis=1)
    return best


def _gradients(problem: Problem, signals: Complexes) -> Complexes:
    """The direction in which the receive antennas' signals (N, K) gain most DC power."""
    link = problem.link
    if link.combining == "dc":
        sizes = np.abs(signals) + 1e-100
        rises = problem.rectified_w(1.01 * sizes) - problem.rectified_w(sizes) + 1e-100
        return _unit(_unit((rises / sizes).astype(np.complex128)) * np.exp(1j * np.angle(signals)))
    return np.ones_like(signals) if link.combining == "fixed" else _rx_weights(link, signals)


def _rx_weights(link: Link, signals: Complexes) -> Complexes:
    """Shape (N, K), or (0, K) where there are none to set."""
    if link.combining == "rf":
        return _unit(signals + 1e-100)
    if link.combining != "analog":
        return signals[:0]
    phases = np.angle(signals * signals[0].conj())
    if link.phase_bits is not None:
        step = 2 * np.pi / 2**link.phase_bits
        phases = step * np.round(phases / step)
    return _unit(np.exp(1j * phases))


def _unit(columns: Complexes) -> Complexes:
    scaled: Complexes = columns / np.linalg.norm(columns, axis=0)
    return scaled
