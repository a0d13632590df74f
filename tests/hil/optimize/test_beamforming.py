import itertools
import math

import numpy as np
import pytest

from hil.optimize.beamforming import analog_weights, dc_weights, sca, unit
from hil.optimize.curves import tabulate
from models.channel import rayleigh
from models.rectifier import Diode, Taylor


def test_an_sca_step_is_the_papers_equation_35():
    rng = np.random.default_rng(0)
    h, start = 3e-3 * rayleigh((3, 4), rng), unit(rayleigh((1, 4), rng)[0])
    beta = {i: 50 ** (i / 2) / (math.factorial(i) * 0.02625 ** (i - 1)) for i in (2, 4)}
    zeta, p = {2: 1 / 2, 4: 3 / 8}, np.sqrt(2) * start
    r = np.abs(h @ p) ** 2
    slopes = sum(
        beta[i] * beta[j] * zeta[i] * zeta[j] * (i + j) * r ** ((i + j) / 2 - 1)
        for i, j in itertools.product(beta, repeat=2)
    )
    step, _ = sca(h, start, tabulate((Taylor(),) * 3, np.linalg.norm(h)), 1)
    np.testing.assert_allclose(step, unit(h.conj().T @ (slopes * (h @ p))), atol=1e-3)


@pytest.mark.parametrize("rectifier", [Taylor(), Diode(), Diode(breakdown_v=1.0)])
@pytest.mark.parametrize("amplitude", [1e-3, 5e-2])
def test_sca_never_lowers_the_power_and_beats_a_grid(rectifier, amplitude):
    rng = np.random.default_rng(1)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 60), np.linspace(0, 2 * np.pi, 120))
    grid = np.array([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)]).reshape(2, -1)
    for _ in range(5):
        h = amplitude * rayleigh((3, 2), rng)
        curves, start = (
            tabulate((rectifier,) * 3, np.linalg.norm(h)),
            unit(rayleigh((1, 2), rng)[0]),
        )
        values = [sca(h, start, curves, steps)[1] for steps in range(12)]
        assert np.all(np.diff(values) >= 0)

        best = rectifier.dc_power_w(np.abs(h @ grid) ** 2).sum(axis=0).max()
        found = rectifier.dc_power_w(np.abs(h @ dc_weights(h, curves)) ** 2).sum()
        assert found >= 0.995 * best


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_quantised_phases_match_exhaustive_search_for_one_transmitter(bits):
    rng = np.random.default_rng(bits)
    states = np.exp(
        2j * np.pi * np.array(list(itertools.product(range(2**bits), repeat=3))) / 2**bits
    )
    for _ in range(20):
        h = rayleigh((3, 1), rng)
        weights = analog_weights(h, bits)
        assert abs(np.vdot(weights, h)) == pytest.approx(np.abs(states @ h).max() / np.sqrt(3))
        np.testing.assert_allclose((np.sqrt(3) * weights) ** 2**bits, 1)
