"""Coupling from patterns alone, against the textbook's dipoles and against NEC-2."""

import numpy as np
import pytest

from models.files.antenna_file import bundled_antenna
from models.spherical_waves import Neighbours, pattern_harmonics
from models.wire_grid import WireGrid
from models.workshop import Builds

THETA_DEG, PHI_DEG = np.linspace(0, 180, 37), np.arange(0.0, 360, 10)


def mutual(harmonics, offset):
    near = Neighbours(harmonics, harmonics)
    return np.tensordot(near.weights(np.array([offset]))[0], near.terms, 1)


@pytest.mark.parametrize("distance", [0.3, 0.65, 2.0])
def test_short_dipoles_couple_as_their_near_fields_say(distance):
    e_theta = np.sqrt(1.5) * np.repeat(np.sin(np.radians(THETA_DEG)), len(PHI_DEG))
    dipole = pattern_harmonics(THETA_DEG, PHI_DEG, np.r_[e_theta, 0 * e_theta][:, None] + 0j)
    x = 2 * np.pi * distance
    side_by_side = 1.5 * np.exp(-1j * x) * (1j / x + 1 / x**2 - 1j / x**3)
    end_to_end = 3 * np.exp(-1j * x) * (-1 / x**2 + 1j / x**3)
    assert mutual(dipole, [0.6 * distance, 0.8 * distance, 0]) == pytest.approx(side_by_side)
    assert mutual(dipole, [0, 0, distance]) == pytest.approx(end_to_end)


def test_pixel_antennas_couple_as_nec_finds_when_it_solves_both():
    pytest.importorskip("PyNEC")
    solved = Builds(WireGrid(), None, (0, 0), 0.75).solve([2.4e9], sphere=False).z[:40, 40:]
    harmonics = bundled_antenna().harmonics
    beside, mirrored = (mutual(harmonics, [0, y, 0]) for y in (0.75, -0.75))
    error, wrong = (np.linalg.norm(z - solved) / np.linalg.norm(solved) for z in (beside, mirrored))
    assert error < 0.15 < 0.5 < wrong


def test_a_pattern_too_fine_for_the_harmonics_gets_none():
    patterns = np.random.default_rng(0).normal(size=(2 * len(THETA_DEG) * len(PHI_DEG), 1)) + 0j
    assert pattern_harmonics(THETA_DEG, PHI_DEG, patterns) is None
