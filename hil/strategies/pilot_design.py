"""Pilots that span the beamspace, made of coders that the antennas really have."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration.channel.estimator import ChannelEstimator
from hil.optimize.search import Search
from hil.strategies.coder_sweeps import with_coders
from hil.strategies.model_free import random_setting
from models.arrays import Complexes
from models.setting import Setting

# The error expected of one pilot, for a channel of unit variance. A larger one makes the design
# return sooner to directions that it has measured.
_NOISE_VARIANCE = 0.01
# Passes over the antennas for each pilot. A second lets each answer the others' choices; every pass
# costs the same compute again.
_SWEEPS = 2


def spanning_pilots(
    layout: ChannelEstimator, search: Search, group: tuple[int, ...]
) -> Iterator[Setting]:
    """A greedy D-optimal design for one clock's antennas, without end.

    Each pilot has the features x for which x^T C x^* is largest, where C is the covariance that
    the earlier ones leave. Each antenna in turn takes the best coder of its pool.
    """
    link, rng = layout.link, search.rng
    parts = [part for part in layout.parts if part.group == group]
    covariances = [np.eye(len(part.entries), dtype=np.complex128) for part in parts]
    pooled = [pool.vectors for pool in search.pools]
    antennas = [*group, *range(len(link.tx), len(pooled))]
    while True:
        weights = np.exp(2j * np.pi * rng.random(len(link.tx))) / np.sqrt(len(group))
        weights *= np.isin(np.arange(len(link.tx)), group)
        setting = replace(random_setting(link, rng), tx_weights=tuple(weights.tolist()))
        chosen = [int(rng.integers(len(vectors))) for vectors in pooled]
        vectors = [pool[index] for pool, index in zip(pooled, chosen, strict=True)]
        for antenna in antennas * _SWEEPS:
            rows = _affine_features(layout, setting, vectors, antenna)
            form = sum(
                rows[:, part.entries] @ covariance @ rows[:, part.entries].conj().T
                for part, covariance in zip(parts, covariances, strict=True)
                if rows[1:, part.entries].any()
            )
            options = np.column_stack([np.ones(len(pooled[antenna])), pooled[antenna]])
            chosen[antenna] = int(np.argmax(np.sum(options @ form * options.conj(), axis=1).real))
            vectors[antenna] = pooled[antenna][chosen[antenna]]
        features = layout.features(setting, vectors)
        for part, covariance in zip(parts, covariances, strict=True):
            x = features[part.entries]
            reach = covariance @ x.conj()
            covariance -= np.outer(reach, reach.conj() / ((x @ reach).real + _NOISE_VARIANCE))
        coders = [
            pool.network.model.coder(pool.coders[i])
            for pool, i in zip(search.pools, chosen, strict=True)
        ]
        yield with_coders(setting, dict(enumerate(coders)))


def _affine_features(
    layout: ChannelEstimator, setting: Setting, vectors: list[Complexes], antenna: int
) -> Complexes:
    """Rows R such that the features are [1, w] @ R when `antenna` has the vector w."""
    size = len(vectors[antenna])
    rows = np.array(
        [
            layout.features(setting, [*vectors[:antenna], w, *vectors[antenna + 1 :]])
            for w in np.eye(size + 1, size, -1, dtype=np.complex128)
        ]
    )
    rows[1:] -= rows[0]
    return rows
