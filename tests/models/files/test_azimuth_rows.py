import warnings

import numpy as np
import pytest

from models.errors import InputError, ValidityWarning
from models.files.antenna_file import load_antenna

Z = np.array([[70 + 10j, 20], [20, 60 - 5j]])
ROUND = np.arange(0, 360, 30)


def cut(phi_deg):
    """Two elements off the origin, so that no two directions are alike."""
    phi = np.radians(phi_deg)[:, None]
    field = np.exp(2j * np.cos(phi - [0.3, 2.0]))
    return np.vstack([field, field * np.sin(phi + 1)])


@pytest.fixture
def load(tmp_path):
    def call(verbatim=False, **arrays):
        np.savez(tmp_path / "a.npz", **{"z": Z} | arrays)
        return load_antenna(tmp_path / "a.npz", verbatim=verbatim)

    return call


def test_a_repeated_direction_is_dropped_but_a_runs_own_copy_stays(load):
    closed = cut(np.arange(0, 361, 30))
    with pytest.warns(ValidityWarning, match="repeats the first.*phi_deg"):
        antenna = load(e_oc=closed, basis=np.linalg.qr(closed)[0])
    assert np.array_equal(antenna.e_oc, cut(ROUND))
    assert np.allclose(antenna.basis @ antenna.basis.conj().T @ antenna.e_oc, antenna.e_oc)
    assert np.array_equal(load(e_oc=closed, verbatim=True).e_oc, closed)


def test_stated_angles_are_applied_in_any_order_and_unit(load):
    rng = np.random.default_rng(3)
    for _ in range(30):
        count = rng.choice([4, 7, 12, 72])
        steps = np.arange(count + rng.integers(2)) - rng.integers(count)
        phi = 360 / count * rng.choice([steps, steps[::-1], rng.permutation(steps)])
        name = rng.choice(["phi_deg", "Phi", "phi_rad", "phi"])
        stated = np.radians(phi) if name in ("phi_rad", "phi") else phi
        with warnings.catch_warnings(action="error"):
            antenna = load(e_oc=cut(phi), **{name: stated.astype(np.float32)})
        assert len(antenna.phi_deg) == count
        assert np.allclose(antenna.e_oc, cut(antenna.phi_deg))


def test_every_frequency_is_put_in_order(load):
    phi = np.arange(-180, 181, 30)
    antenna = load(z=[Z] * 3, e_oc=[cut(phi)] * 3, phi_deg=phi, frequency_hz=[2.3e9, 2.4e9, 2.5e9])
    assert np.allclose(antenna.at(2.5e9).e_oc, cut(ROUND))


def test_a_cut_from_the_spheres_equator_has_the_spheres_angles(load):
    e_oc = cut(ROUND - 180)
    sphere = np.concatenate([part * np.c_[[0.5, 1]][..., None] for part in np.split(e_oc, 2)])
    grid = {"sphere_theta_deg": [45, 90], "sphere_phi_deg": ROUND - 180}
    assert np.allclose(load(e_oc=e_oc, sphere_e_oc=sphere.reshape(-1, 2), **grid).e_oc, cut(ROUND))


@pytest.mark.parametrize("e_oc", [cut(ROUND), cut(np.arange(3600) / 10), np.ones((24, 2))])
def test_a_cut_that_goes_once_round_is_left_alone(load, e_oc):
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(load(e_oc=e_oc, notes=[1]).e_oc, e_oc)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"phi_deg": ROUND[1:]}, "11 angles, but e_oc has 12"),
        ({"phi_deg": ROUND / 4}, "from 0 to 82.5 degrees; phi must go all round"),
        ({"phi_deg": ROUND + 15}, "one of its angles must be 0"),
        ({"phi_deg": np.linspace(0, 360, 12)}, "0 and 360 degrees are one direction"),
        ({"z": Z.real, "Z_imag": Z.imag}, "z is real, and Z_imag lies beside it"),
        ({"Basis": [1], "BASIS": [2]}, "could both be basis"),
    ],
)
def test_arrays_that_contradict_the_format_are_refused(load, arrays, cause):
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        load(e_oc=cut(ROUND), **arrays)


@pytest.mark.parametrize("name", ["feed_port", "freq_GHz", "theta_deg", "phi"])
def test_an_array_that_may_have_been_meant_to_count_is_named(load, name):
    with pytest.warns(ValidityWarning, match=name):
        load(e_oc=cut(ROUND), **{name: 2})
