import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from models.antenna import azimuth_cut
from models.antenna_survey import survey
from models.beamspace import leading_basis, solid_angle_shares
from models.coder import to_bits, to_coder
from models.errors import InputError
from models.files.antenna_file import bundled_antenna
from models.switches import Switches

DIRECT_SOLVES = Path(__file__).parents[3] / "shared/reference/grid5/direct_solves.json"
BITS = np.random.default_rng(1).integers(0, 2, (20, 39), dtype=np.uint8)


@pytest.mark.skipif(not DIRECT_SOLVES.exists(), reason="the reference antenna is absent")
def test_bundled_antenna_matches_the_reference_solves():
    antenna, errors = bundled_antenna(), []
    for solve in json.loads(DIRECT_SOLVES.read_text()):
        state = solve["coder"], Switches(complex(*solve["z_on"]), complex(*solve["z_off"]))
        gain_errors = antenna.realized_gain(*state)[::6] / solve["realized_gain"] - 1
        errors.append([abs(antenna.z_in(*state) / complex(*solve["z_in"]) - 1), *abs(gain_errors)])
    errors = np.array(errors)
    print(f"z_in {errors[:, 0].max():.3%}, gain {errors[:, 1:].max():.3%}")
    assert errors.shape == (12, 13)
    assert errors.max() < 0.005


def test_bundled_antenna_has_the_papers_size():
    antenna = bundled_antenna()
    assert (antenna.switch_count, antenna.n_eff, antenna.sphere.basis.shape[1]) == (39, 7, 11)


def test_realized_vector_carries_the_mean_gain():
    antenna = bundled_antenna()
    mean_gains = [antenna.realized_gain(to_coder(bits)).mean() for bits in BITS]
    powers = np.sum(np.abs(antenna.pattern_model(all_modes=True).vectors(BITS)) ** 2, axis=1)
    assert powers == pytest.approx(mean_gains, rel=1e-4)


def test_copper_antenna_radiates_what_it_accepts():
    antenna = bundled_antenna()
    vectors = antenna.pattern_model(environment="sphere", all_modes=True).vectors(BITS)
    z_in = np.array([antenna.z_in(to_coder(bits)) for bits in BITS])
    accepted = 1 - np.abs((z_in - 50) / (z_in + 50)) ** 2
    assert np.sum(np.abs(vectors) ** 2, axis=1) == pytest.approx(accepted, rel=0.04)


def test_normalized_vector_is_the_realized_one_at_unit_length():
    unit = bundled_antenna().pattern_model(pattern="normalized").vectors(BITS)
    realized = bundled_antenna().pattern_model().vectors(BITS)
    overlap = np.abs(np.sum(unit.conj() * realized, axis=1))
    assert np.linalg.norm(unit, axis=1) == pytest.approx(1)
    assert overlap == pytest.approx(np.linalg.norm(realized, axis=1))


def test_all_open_leaves_the_feed_alone():
    antenna = bundled_antenna()
    assert antenna.z_in("1" * 39) == pytest.approx(antenna.z[0, 0], rel=1e-5)


def test_sphere_needs_sphere_patterns():
    with pytest.raises(InputError, match="only the azimuth cut"):
        replace(bundled_antenna(), sphere=None).pattern_model(environment="sphere")


@pytest.mark.parametrize("coder", ["01", "0120", "0 10"])
def test_bad_coders_are_refused(coder):
    with pytest.raises(InputError, match="coder"):
        to_bits(coder, 4)


def test_basis_is_orthonormal_and_the_smallest_that_holds_the_share():
    e_oc = bundled_antenna().e_oc
    basis = leading_basis(e_oc)
    held = np.cumsum(np.linalg.norm(basis.conj().T @ e_oc, axis=1) ** 2) / np.sum(abs(e_oc) ** 2)
    assert np.allclose(basis.conj().T @ basis, np.eye(7))
    assert held[-2] < 0.998 <= held[-1]


def test_basis_of_a_symmetric_antenna_survives_rounding_and_port_order():
    antenna, rng = bundled_antenna(), np.random.default_rng(2)
    rounded = antenna.e_oc * (1 + 1e-6 * rng.standard_normal(antenna.e_oc.shape))
    assert np.abs(leading_basis(rounded[:, rng.permutation(40)]) - antenna.basis).max() < 1e-4


def test_solid_angles_give_a_short_dipole_its_directivity():
    theta = np.arange(0.0, 181.0, 5.0)
    mean = solid_angle_shares(theta, 8) @ np.repeat(np.sin(np.radians(theta)) ** 2, 8)
    assert 1 / mean == pytest.approx(1.5, rel=1e-3)


def test_cut_is_interpolated_where_the_grid_skips_the_horizon():
    theta = np.arange(0.0, 181.0, 12.0)
    field = np.exp(2j * np.radians(theta))[None, :, None] * np.ones((2, 1, 3))
    assert azimuth_cut(theta, field) == pytest.approx(-np.ones((2, 3)), abs=1e-4)


def test_survey_of_a_small_antenna_covers_every_coder():
    whole = bundled_antenna()
    antenna = replace(whole, z=whole.z[:4, :4], e_oc=whole.e_oc[:, :4])
    found = survey(antenna, np.random.default_rng(0))
    peaks = [antenna.realized_gain(f"{number:03b}").max() for number in range(8)]
    assert found.exhaustive
    assert sorted(10 ** (found.peak_gain_dbi / 10)) == pytest.approx(sorted(peaks))
