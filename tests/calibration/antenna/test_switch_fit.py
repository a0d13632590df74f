"""The switch fit, on amplitudes from a plain solve of the antenna's network."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.antenna.antenna_fit import GOOD_MISFIT, Correction
from calibration.antenna.antenna_search import fit_antenna, fit_channel
from calibration.antenna.coder_sweep import CoderSweep, with_enough_modes
from calibration.antenna.wiring import Fault
from models.files.antenna_file import bundled_antenna, load_antenna
from models.switches import OPEN_CIRCUIT_OHM

ON, OFF = 2 + 6j, -1300j


def sweep_of(model, on=ON, off=OFF, drives=None, count=90, seed=0):
    """Port q follows bit `drives[q]`; amplitudes have 0.5 % of noise."""
    rng = np.random.default_rng(seed)
    coders = rng.integers(0, 2, (count, model.switch_count), dtype=np.uint8)
    h = rng.normal(size=2 * model.n_eff).view(complex)
    sizes = []
    for bits in coders if drives is None else coders[:, drives]:
        loads = np.diag(np.where(bits == 0, on, off))
        currents = np.r_[1, -np.linalg.solve(model.z[1:, 1:] + loads, model.z[1:, 0])]
        sizes.append(abs(h @ model.modes @ currents / (model.z[0] @ currents + 50)))
    sizes = (np.array(sizes) * (1 + 0.005 * rng.normal(size=count)))[:, None]
    return CoderSweep(model, coders, sizes, 0.005 * sizes)


def fitted(model, sweep):
    return fit_antenna(
        replace(sweep, model=model), Correction.none(model), np.random.default_rng(1)
    )


def faults(fit):
    return fit.correction.loads.wiring.faults()


@pytest.fixture(scope="module")
def model(cut_down):
    return cut_down(14)


@pytest.mark.parametrize("on, off", [(ON, OFF), (4 + 10j, -800j), (1 + 3j, -3000j)])
def test_values_are_found_from_ideal_ones(model, on, off):
    fit = fitted(model, sweep_of(model, on, off))
    z_on, z_off = fit.correction.loads.typical()
    assert abs(z_on - on) < 1.5
    assert z_off == pytest.approx(off, rel=0.04)
    assert faults(fit) == ()


def test_ideal_switches_do_not_explain_real_ones(model):
    fit = fit_channel(sweep_of(model), np.random.default_rng(0))
    assert fit.misfit > GOOD_MISFIT


@pytest.mark.parametrize(
    "fault, z",
    [
        (Fault("stuck low", (3,), (0,)), ON),
        (Fault("stuck high", (3,), (0,)), OFF),
        (Fault("dead", (3,)), OPEN_CIRCUIT_OHM),
    ],
)
def test_a_stuck_switch_is_named(model, fault, z):
    on, off = np.full(14, ON), np.full(14, OFF)
    on[3] = off[3] = z
    assert faults(fitted(model, sweep_of(model, on, off))) == (fault,)


def test_a_swapped_pair_is_named_and_the_mended_model_predicts_new_readings(model):
    drives = np.arange(14)
    drives[[2, 9]] = 9, 2
    whole = sweep_of(model, drives=drives, count=130)
    fit = fitted(model, CoderSweep(model, whole.coders[:90], whole.sizes[:90], whole.errors[:90]))
    assert faults(fit) == (Fault("swapped", (2, 9)),)
    fields = fit.correction.applied(model).vectors(whole.coders[90:]) @ fit.fit.channel.T
    assert np.linalg.norm(np.abs(fields) - whole.sizes[90:]) < 0.02 * np.linalg.norm(fields)


def test_inverted_polarity_is_recognised(model):
    found = faults(fitted(model, sweep_of(model, OFF, ON)))
    assert found == (Fault("inverted", tuple(range(14)), (0,)),)


def test_another_antenna_stays_unexplained(model, cut_down):
    assert fitted(model, sweep_of(cut_down(14, seed=5))).misfit > 2 * GOOD_MISFIT


def test_readings_that_ignore_the_coder_do_not_respond(model):
    assert sweep_of(model).responds
    assert not sweep_of(model, OFF, OFF).responds


def test_modes_are_added_only_where_the_basis_leaves_out_much(small_antenna):
    def counts(antenna):
        stored, full = antenna.pattern_model(), antenna.pattern_model(all_modes=True)
        return stored.n_eff, with_enough_modes(stored, full.modes, 0.045).n_eff

    assert counts(bundled_antenna()) == (7, 7)
    assert counts(load_antenna(small_antenna)) == (5, 7)
