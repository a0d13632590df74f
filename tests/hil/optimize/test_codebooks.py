import itertools

import numpy as np
import pytest

from hil.optimize.codebooks import design_codebook
from hil.optimize.codebooks.baselines import kmeans_codebook, lloyd_codebook, random_codebook
from hil.optimize.codebooks.online import search_codebook
from hil.optimize.problem import Problem
from models.channel import rayleigh
from models.coder import to_coder
from models.errors import InputError
from models.files.antenna_file import bundled_antenna
from models.files.codebook_file import Codebook, bundled_codebook
from models.link import Link
from models.rectifier import Diode

UNSEEN = rayleigh((3000, 7), np.random.default_rng(99))


def worth(model, bits, exponent=4):
    """The mean of the best |g^T w|^exponent over channels that no design has seen."""
    return np.mean(np.abs(UNSEEN @ model.vectors(bits).T).max(axis=1) ** exponent)


def test_kmeans_finds_the_centres_of_noisy_clusters():
    rng = np.random.default_rng(0)
    centres = rng.integers(0, 2, (2, 39), dtype=np.uint8)
    members = np.repeat(centres, 60, axis=0) ^ (rng.random((120, 39)) < 0.1)
    assert set(map(to_coder, kmeans_codebook(members, 2, rng))) == set(map(to_coder, centres))


def test_a_kmeans_centre_has_the_least_hamming_distance_of_all_coders():
    rng = np.random.default_rng(1)
    members = rng.integers(0, 2, (25, 8), dtype=np.uint8)
    least = min(np.sum(members != coder) for coder in itertools.product((0, 1), repeat=8))
    assert np.sum(members != kmeans_codebook(members, 1, rng)[0]) == least


@pytest.mark.parametrize(("size", "expected"), [(1, 1), (5, 5), (100, 8)])
def test_every_design_gives_different_coders_or_all_that_there_are(cut_down, size, expected):
    model, rng = cut_down(3), np.random.default_rng(0)
    for bits in (
        random_codebook(3, size, rng),
        lloyd_codebook(model, size, rng),
        kmeans_codebook(np.zeros((4, 3), np.uint8), size, rng),
        Codebook(design_codebook(model, size)).bits,
    ):
        assert len(bits) == len(np.unique(bits, axis=0)) == expected


def test_each_design_beats_random_coders_and_ours_beats_lloyds():
    model, rng = bundled_antenna().pattern_model(), np.random.default_rng(0)
    ours = Codebook(design_codebook(model, 16, effort=0.3)).bits
    lloyd, random = lloyd_codebook(model, 16, rng), random_codebook(39, 16, rng)
    assert worth(model, lloyd, 2) > 1.5 * worth(model, random, 2)
    assert worth(model, ours) > worth(model, lloyd)


def test_a_pattern_space_pair_is_the_best_of_all_pairs(cut_down):
    model = cut_down(4, seed=2)
    coders = np.array(list(itertools.product((0, 1), repeat=4)), dtype=np.uint8)
    best = max(worth(model, np.array(pair)) for pair in itertools.combinations(coders, 2))
    assert worth(model, Codebook(design_codebook(model, 2)).bits) >= 0.98 * best


def test_the_bundled_codebook_fits_its_antenna_and_its_head_is_a_good_codebook():
    antenna, book = bundled_antenna(), bundled_codebook()
    assert book.fingerprint == antenna.fingerprint
    model = antenna.pattern_model()
    designed = Codebook(design_codebook(model, 16, effort=0.3)).bits
    assert worth(model, book.bits[:16]) > 0.95 * worth(model, designed)


@pytest.mark.parametrize("size", [0, 4097])
def test_a_size_past_the_limit_is_refused(size):
    with pytest.raises(InputError, match="from 1 to 4,096"):
        design_codebook(bundled_antenna().pattern_model(), size)


@pytest.mark.parametrize("seed", range(5))
def test_the_online_search_ends_where_no_single_codeword_is_better(seed):
    model, rng = bundled_antenna().pattern_model(), np.random.default_rng(seed)
    coders, channel = bundled_codebook().coders[:32], rayleigh((7, 7), rng)
    vectors = model.vectors(Codebook(coders).bits)
    gains = np.abs(vectors @ channel @ vectors.T)
    problem = Problem(Link((model,), (model,), (Diode(),)), channel, 1e-6)

    def place(method):
        found = search_codebook(problem, coders, rng, method, 5.0)
        return tuple(coders.index(to_coder(bits)) for bits in found.states[::-1])

    row, column = place("paper")
    assert gains[row, column] == gains[row].max() == gains[:, column].max()
    assert gains[place("pool")] == gains.max()
