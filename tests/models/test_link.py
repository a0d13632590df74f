from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from models.coder import to_coder
from models.errors import InputError, ValidityWarning
from models.files.antenna_file import bundled_antenna
from models.link import Link
from models.network import fixed_antenna
from models.rectifier import Diode, Taylor
from models.setting import Setting

PLAIN = (fixed_antenna(),) * 2
H = np.array([[1, 1j], [-2, 0.5]])
FIRST_ONLY = Setting(("", ""), ("", ""), (1, 0))


def test_coded_channel_is_the_block_product():
    rng, pixel = np.random.default_rng(4), bundled_antenna().pattern_model()
    link = Link((pixel, fixed_antenna(), pixel), (pixel, pixel), (Diode(),) * 2)
    channel = rng.standard_normal((14, 15)) + 1j * rng.standard_normal((14, 15))
    a, b, c, d = map(to_coder, rng.integers(0, 2, (4, 39)))
    sent = block_diag(pixel.vector(a), [1], pixel.vector(b))
    received = block_diag(pixel.vector(c), pixel.vector(d))
    h = link.coded_channel(channel, Setting((a, "", b), (c, d), (1, 0, 0)))
    assert link.channel_shape == (14, 15)
    assert h == pytest.approx(received @ channel @ sent.T)


def test_dc_combining_adds_each_rectifiers_output():
    link = Link(PLAIN, PLAIN, (Diode(), Diode(load_ohm=1000)))
    expected = Diode().voltage(1e-5) ** 2 / 5000 + Diode(load_ohm=1000).voltage(4e-5) ** 2 / 1000
    assert link.dc_power_w(H, FIRST_ONLY, 1e-5) == pytest.approx(expected)


def test_rf_combining_reaches_the_largest_singular_value():
    left, values, right = np.linalg.svd(H)
    setting = Setting(("", ""), ("", ""), tuple(right[0].conj()), tuple(left[:, 0]))
    power_w = Link(PLAIN, PLAIN, (Diode(),), "rf").rf_power_w(H, setting, 1.0)
    assert power_w == pytest.approx([values[0] ** 2])


def test_phase_shifters_add_amplitudes_where_a_fixed_combiner_cancels():
    setting = replace(FIRST_ONLY, rx_weights=(0.5**0.5, -(0.5**0.5)))
    assert Link(PLAIN, PLAIN, (Diode(),), "analog").rf_power_w(H, setting, 1) == pytest.approx(4.5)
    assert Link(PLAIN, PLAIN, (Diode(),), "fixed").rf_power_w(H, setting, 1) == pytest.approx(0.5)


def test_free_running_radios_give_the_average_over_their_phase():
    locked = Link(PLAIN, PLAIN, (Diode(),) * 2)
    turning = [np.array([0.6, 0.8 * 1j**quarter]) for quarter in range(4)]
    average = np.mean([locked.power_gains(H, weights) for weights in turning], axis=0)
    assert replace(locked, clocks=(0, 1)).power_gains(H, turning[0]) == pytest.approx(average)


def test_backoff_is_in_decibels_of_power():
    link = Link(PLAIN, PLAIN, (Diode(),) * 2)
    assert link.rf_power_w(H, replace(FIRST_ONLY, backoff_db=10), 1) == pytest.approx([0.1, 0.4])


def test_taylor_result_past_its_validity_carries_a_warning():
    with pytest.warns(ValidityWarning):
        Link(PLAIN, PLAIN, (Taylor(),) * 2).dc_power_w(H, FIRST_ONLY, 1e-4)


def test_rectifiers_must_fit_the_combining():
    with pytest.raises(InputError, match="needs 1 rectifier"):
        Link(PLAIN, PLAIN, (Diode(),) * 2, "rf")
