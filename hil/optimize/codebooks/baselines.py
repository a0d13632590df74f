"""The paper's codebooks: random, Lloyd's for SISO channel gain, and K-means (Algorithm 4)."""

import numpy as np

from hil.optimize.codebooks.pattern_space import cell_rows
from hil.optimize.score import power_score
from hil.optimize.sebo import sebo
from hil.optimize.solve import BLOCK_SIZE
from models.arrays import Bits, Reals
from models.channel import rayleigh
from models.network import Network
from models.scattering import WaveNetwork

# Of K-means. It only bounds the time if the clusters keep changing.
_MAX_ITERATIONS = 100
# Each codeword is carried from one iteration to the next, so it gets the paper's 20 rounds in all.
_LLOYD_ITERATIONS, _LLOYD_ROUNDS = 10, 2
# Training channels. Fewer let a large codebook fit its sample; more cost time in each iteration.
_LLOYD_CHANNELS = 15_000


def random_codebook(switch_count: int, size: int, rng: np.random.Generator) -> Bits:
    """`size` different coders with independent bits, or all that there are."""
    return _filled(np.zeros((0, switch_count), dtype=np.uint8), size, rng)


def lloyd_codebook(model: Network, size: int, rng: np.random.Generator) -> Bits:
    """The generalised Lloyd algorithm for the mean gain |g^T w|^2 of one pixel antenna.

    Rayleigh channels g go to their best codeword, and SEBO finds each group's best coder.
    """
    network, codebook = WaveNetwork(model), random_codebook(model.switch_count, size, rng)
    channels = rayleigh((_LLOYD_CHANNELS, model.n_eff), rng)
    for _ in range(_LLOYD_ITERATIONS):
        vectors = network.vectors(codebook).T
        owners = np.concatenate(
            [np.abs(part @ vectors).argmax(axis=1) for part in np.array_split(channels, 30)]
        )
        for index, bits in enumerate(codebook):
            # A codeword that serves no channel is given one.
            cell = channels[owners == index] if index in owners else channels[[index]]
            rows = cell_rows(cell, np.ones(len(cell)))
            matched, score = network.projected(rows), power_score(len(rows))
            sebo(matched, network.reflections, bits, score, BLOCK_SIZE, _LLOYD_ROUNDS, rng)
    return _filled(codebook, size, rng)


def kmeans_codebook(optimal: Bits, size: int, rng: np.random.Generator) -> Bits:
    """Algorithm 4: cluster the coders `optimal`, of shape (L, Q), that were best for some channel.

    A centre is the bitwise majority of its cluster, which exactly minimises the sum of Hamming
    distances, so that step needs no SEBO. Centres start at different members.
    """
    distinct = np.unique(optimal, axis=0)
    centres = rng.permutation(distinct)[:size]
    members = optimal.astype(np.float64)
    for _ in range(_MAX_ITERATIONS):
        owners = np.concatenate(
            [hamming(part, centres).argmin(axis=1) for part in np.array_split(members, 30)]
        )
        ones = np.zeros(centres.shape)
        np.add.at(ones, owners, members)
        lead = 2 * ones - np.bincount(owners, minlength=len(centres))[:, None]
        before, centres = centres, np.where(lead == 0, centres, lead > 0).astype(np.uint8)
        if np.array_equal(before, centres):
            break
    return _filled(centres, size, rng)


def hamming(coders: Reals, centres: Bits) -> Reals:
    """Distances, shape (coders, centres)."""
    distances: Reals = coders @ (1.0 - 2.0 * centres).T + centres.sum(axis=1)
    return distances


def _filled(coders: Bits, size: int, rng: np.random.Generator) -> Bits:
    """The different ones of `coders`, and random ones up to `size`."""
    count = coders.shape[1]
    distinct = {bits.tobytes(): bits for bits in coders}
    while len(distinct) < min(size, 1 << count):
        bits = rng.integers(0, 2, count, dtype=np.uint8)
        distinct.setdefault(bits.tobytes(), bits)
    return np.array(list(distinct.values()))
