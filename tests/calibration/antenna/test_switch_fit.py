"""The switch fit, on amplitudes from a plain solve of the antenna's network."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.antenna.sounding import Sounding, with_enough_modes
from calibration.antenna.switch_faults import neighbours
from calibration.antenna.switch_fit import GOOD_MISFIT, fit_channel, fit_switches, polish
from calibration.antenna.switch_guess import SwitchGuess
from calibration.antenna.switch_response import guessed_slopes
from calibration.antenna.switch_values import SwitchFault
from models.files.antenna_file import bundled_antenna, load_antenna
from models.switches import OPEN_CIRCUIT_OHM, Switches

ON, OFF = 2 + 6j, -1300j


def sounding_of(model, on=ON, off=OFF, drives=None, count=90, seed=0):
    """Port q follows bit `drives[q]`; amplitudes have 0.5 % of noise."""
    rng = np.random.default_rng(seed)
    coders = rng.integers(0, 2, (count, model.switch_count), dtype=np.uint8)
    h = rng.normal(size=2 * model.n_eff).view(complex)
    sizes = []
    for bits in coders if drives is None else coders[:, drives]:
        loads = np.diag(np.where(bits == 0, on, off))
        currents = np.r_[1, -np.linalg.solve(model.z[1:, 1:] + loads, model.z[1:, 0])]
        sizes.append(abs(h @ model.modes @ currents / (model.z[0] @ currents + 50)))
    sizes = np.array([sizes]) * (1 + 0.005 * rng.normal(size=count))
    return Sounding(coders, sizes, 0.005 * sizes, mixed=False)


def fitted(model, sounding):
    rng = np.random.default_rng(1)
    start = polish(fit_channel(sounding, SwitchGuess.nominal(model), rng))
    return fit_switches(start, rng, faults=True)


@pytest.fixture(scope="module")
def model(cut_down):
    return cut_down(14)


@pytest.mark.parametrize("on, off", [(ON, OFF), (4 + 10j, -800j), (1 + 3j, -3000j)])
def test_values_are_found_from_ideal_ones(model, on, off):
    fit = fitted(model, sounding_of(model, on, off))
    z_on, z_off = fit.guess.typical()
    assert abs(z_on - on) < 1.5
    assert z_off == pytest.approx(off, rel=0.04)
    assert fit.guess.faults() == ()


def test_ideal_switches_do_not_explain_real_ones(model):
    fit = fit_channel(sounding_of(model), SwitchGuess.nominal(model), np.random.default_rng(0))
    assert fit.misfit > GOOD_MISFIT


@pytest.mark.parametrize(
    "kind, z", [("stuck closed", ON), ("stuck open", OFF), ("dead", OPEN_CIRCUIT_OHM)]
)
def test_a_stuck_switch_is_named(model, kind, z):
    on, off = np.full(14, ON), np.full(14, OFF)
    on[3] = off[3] = z
    assert fitted(model, sounding_of(model, on, off)).guess.faults() == (SwitchFault(kind, (3,)),)


def test_a_swapped_pair_is_named_and_the_mended_model_predicts_new_readings(model):
    drives = np.arange(14)
    drives[[2, 9]] = 9, 2
    whole = sounding_of(model, drives=drives, count=130)
    fit = fitted(model, Sounding(whole.coders[:90], whole.sizes[:, :90], whole.errors[:, :90], 0))
    assert fit.guess.faults() == (SwitchFault("swapped", (2, 9)),)
    misses = fit.predict(fit.guess.applied().vectors(whole.coders[90:])) - whole.sizes[:, 90:]
    assert np.linalg.norm(misses) < 0.02 * np.linalg.norm(whole.sizes[:, 90:])


def test_inverted_polarity_is_recognised(model):
    guess = fitted(model, sounding_of(model, OFF, ON)).guess
    assert guess.inverted
    assert guess.faults() == (SwitchFault("inverted", tuple(range(14))),)


def test_another_antenna_stays_unexplained(model, cut_down):
    assert fitted(model, sounding_of(cut_down(14, seed=5))).misfit > 2 * GOOD_MISFIT


def test_readings_that_ignore_the_coder_do_not_respond(model):
    assert sounding_of(model).responds
    assert not sounding_of(model, OFF, OFF).responds


def test_rank_two_updates_match_each_neighbour_solved_afresh(cut_down):
    small = cut_down(5, switches=Switches(ON, OFF))
    guess, coders = SwitchGuess.nominal(small), sounding_of(small, count=6).coders
    make, chunks = neighbours(guess, coders)
    vectors = np.concatenate(list(chunks))
    assert len(vectors) == 5 * 4 + 10
    for k, fast in enumerate(vectors):
        np.testing.assert_allclose(fast, make(k).applied().vectors(coders), atol=1e-6)


def test_slopes_match_finite_differences(cut_down):
    small = cut_down(5, switches=Switches(ON, 40 + OFF))
    guess, coders = SwitchGuess.nominal(small), sounding_of(small, count=6).coders
    vectors, slopes = guessed_slopes(guess, coders, spread=True)
    for column, step in enumerate(1e-6 * np.eye(4 + 15)):
        moved = replace(guess, shift=step[:4], spread=step[4:].reshape(3, 5))
        difference = (moved.applied().vectors(coders) - vectors) / 1e-6
        np.testing.assert_allclose(slopes[..., column], difference, atol=1e-3, rtol=1e-2)


def test_modes_are_added_only_where_the_basis_leaves_out_much(small_antenna):
    def counts(antenna):
        stored, full = antenna.pattern_model(), antenna.pattern_model(all_modes=True)
        return stored.n_eff, with_enough_modes(stored, full.modes).n_eff

    assert counts(bundled_antenna()) == (7, 7)
    assert counts(load_antenna(small_antenna)) == (5, 7)
