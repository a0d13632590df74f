"""Against the power that random currents take in and radiate."""

import numpy as np
import pytest

from models.files.antenna_file import bundled_antenna
from models.passivity import passive


def drawn(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("seed", range(5))
def test_any_network_then_takes_in_what_it_radiates_and_a_passive_one_stays(seed):
    rng = np.random.default_rng(seed)
    z, patterns, currents = drawn(rng, 6, 6), drawn(rng, 2, 6), drawn(rng, 6, 2000)
    for radiating in (0 * patterns, patterns.real, patterns):
        made = passive(z, radiating.conj().T @ radiating)
        taken = np.sum(currents.conj() * (made @ currents), axis=0).real
        assert np.all(taken > np.sum(np.abs(radiating @ currents) ** 2, axis=0) - 1e-9)
        assert made.imag == pytest.approx((z + z.T).imag / 2)
        assert passive(made, radiating.conj().T @ radiating) == pytest.approx(made)


def test_a_solvers_antenna_moves_by_less_than_an_ohm():
    antenna = bundled_antenna()
    assert np.linalg.eigvalsh(antenna.z + antenna.z.conj().T)[0] < -1
    assert 0 < np.abs(antenna.passive_z - antenna.z).max() < 1
