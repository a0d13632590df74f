from dataclasses import replace

import numpy as np
import pytest

from calibration.rectifier.fit import coupled, fit_rectifier
from calibration.sweep import PowerSweep, monotone_table
from models.rectifier import Diode, Table

LEVELS = np.geomspace(1e-4, 1, 22)


def sweep_of(voltage, top_w, levels=LEVELS, seed=0):
    rng, volts = np.random.default_rng(seed), voltage(top_w * levels)
    noise = 1e-3 * volts * rng.normal(size=len(volts)) + 1e-6 * rng.normal(size=len(volts))
    return PowerSweep(levels, volts + noise, 1e-6)


def test_a_plain_diode_gets_its_law_and_nothing_more():
    fit = fit_rectifier(sweep_of(Diode(saturation_a=2.5e-6).voltage, 1e-3), None, Diode())
    assert fit.law.saturation_a == pytest.approx(2.5e-6, rel=0.1)
    assert (fit.law.series_ohm, fit.law.breakdown_v, fit.compression) == (0, None, None)
    assert fit.powers_w.max() == pytest.approx(1e-3, rel=0.1)
    assert fit.residual < 0.003


def test_breakdown_is_found():
    true = Diode(series_ohm=25.0, breakdown_v=1.0)
    fit = fit_rectifier(sweep_of(true.voltage, 0.03), None, Diode())
    assert fit.law.breakdown_v == pytest.approx(1.0, rel=0.05)
    assert fit.flattens


def test_a_curve_that_no_diode_has_becomes_a_table():
    def stepped(power_w):
        return Diode().voltage(power_w) * (1.5 + 0.5 * np.tanh(2 * np.log(power_w / 3e-5)))

    sweep = sweep_of(stepped, 1e-3)
    fit = fit_rectifier(sweep, None, Diode())
    assert isinstance(fit.law, Table)
    np.testing.assert_allclose(fit.voltage(fit.powers_w), sweep.volts, rtol=1e-3)
    known_w = np.array([1e-5, 1e-4])
    scaled = fit_rectifier(sweep, None, Diode(), (known_w, stepped(known_w)))
    assert scaled.powers_w.max() == pytest.approx(1e-3, rel=0.03)


def test_a_power_meter_shows_the_matching_networks_gain():
    def matched(power_w):
        return Diode().voltage(10 * power_w)

    known_w = np.array([1e-6, 1e-5, 1e-4])
    fit = fit_rectifier(sweep_of(matched, 1e-4), None, Diode(), (known_w, matched(known_w)))
    assert fit.powers_w.max() == pytest.approx(1e-4, rel=0.03)
    assert fit.meter_residual < 0.03
    curve = coupled(fit.law, fit.coupling)
    np.testing.assert_allclose(curve.voltage(known_w), matched(known_w), rtol=0.03)


def test_a_second_path_keeps_the_transmitters_compression_out_of_the_curve():
    def through(path_w):
        def voltage(level):
            return Diode().voltage(path_w * level / np.sqrt(1 + 0.585 * (level / 0.5) ** 2))

        return voltage

    strong = sweep_of(through(1e-3), 1.0, np.geomspace(1e-3, 1, 24))
    weak = sweep_of(through(1e-4), 1.0, np.geomspace(0.06, 1, 6), seed=1)
    fit = fit_rectifier(strong, weak, Diode())
    assert fit.compression.one_db_level == pytest.approx(0.5, rel=0.05)
    assert not fit.flattens


def test_a_table_averages_repeats_and_never_falls():
    table = monotone_table(np.array([1, 1, 2, 3, 4.0]), np.array([1, 4, 9, 4, 10.0]))
    assert table.powers_w == (1, 2, 3, 4)
    np.testing.assert_allclose(table.volts, [2, 6, 6, 10])


def test_repeats_at_one_level_show_drift():
    sweep = PowerSweep(np.array([0.1, 1, 1]), np.array([0.01, 0.1, 0.1]), 1e-6)
    assert sweep.scatter < 0.005
    assert replace(sweep, volts=np.array([0.01, 0.09, 0.11])).scatter == pytest.approx(0.141, 0.01)
