"""A true antenna in a basis that stays put while the frequency changes or a turntable turns.

The channel is drawn mode by mode. An antenna's own basis changes with frequency, in order, sign
and number, so a channel drawn in it would jump. The basis here begins as the antenna's own at the
bench file's frequency, unturned, and goes on with all else that it can radiate.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from models.antenna import Antenna, Environment
from models.arrays import Complexes
from models.beamspace import complete_basis


def turned(antenna: Antenna, angle_deg: float) -> Antenna:
    """The antenna after turning about its z axis, from x towards y. Its bases are left alone."""

    def turn(e_oc: Complexes, directions: int) -> Complexes:
        harmonics = np.fft.fft(e_oc.reshape(-1, directions, e_oc.shape[1]), axis=1)
        orders = np.fft.fftfreq(directions, 1 / directions)[:, None]
        moved = np.fft.ifft(harmonics * np.exp(-1j * orders * np.radians(angle_deg)), axis=1)
        return moved.reshape(e_oc.shape)

    if angle_deg % 360 == 0:
        return antenna
    sphere = antenna.sphere
    sphere = sphere and replace(sphere, e_oc=turn(sphere.e_oc, len(sphere.phi_deg)))
    return replace(antenna, e_oc=turn(antenna.e_oc, len(antenna.phi_deg)), sphere=sphere)


@lru_cache(maxsize=8)
def fixed_basis(
    antenna: Antenna, environment: Environment, reference_hz: float, turns: bool
) -> Complexes:
    """Orthonormal columns that span the patterns at every frequency, and angle if it `turns`."""
    basis = complete_basis(*antenna.at(reference_hz).patterns_and_basis(environment))
    solved = antenna.band.solved if antenna.band else (antenna,)
    sphere = antenna.sphere if environment == "sphere" else None
    directions = len(sphere.phi_deg if sphere else antenna.phi_deg)
    for one in solved if antenna.band or turns else ():
        patterns = one.patterns_and_basis(environment)[0]
        basis = complete_basis(_at_all_angles(patterns, directions) if turns else patterns, basis)
    return basis


def _at_all_angles(patterns: Complexes, directions: int) -> Complexes:
    """Columns with the covariance that `patterns` has on average over a whole turn.

    Turning only changes the phase of each harmonic in phi, so the harmonics come apart.
    """
    harmonics = np.fft.fft(patterns.reshape(-1, directions, patterns.shape[1]), axis=1)
    vectors, values, _ = np.linalg.svd(harmonics.transpose(1, 0, 2), full_matrices=False)
    # Far below what `complete_basis` keeps. The rest would only slow it down.
    order, rank = np.nonzero(values > 1e-5 * values.max())
    waves = np.exp(2j * np.pi * np.outer(np.arange(directions), order) / directions) / directions
    columns: Complexes = (vectors[order, :, rank].T * values[order, rank])[:, None, :] * waves
    return columns.reshape(len(patterns), -1)
