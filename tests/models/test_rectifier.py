import math
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from models.errors import InputError, ValidityWarning
from models.rectifier import Diode, Table, Taylor

LEVELS_DBM = np.arange(-40, 11, 10)


def watts(level_dbm):
    return 10 ** (np.asarray(level_dbm) / 10 - 3)


def spice_volts(diode, powers_w, folder):
    """Charge one series-diode rectifier per power from 0 V, with R_L C of 100 periods."""
    celsius = diode.thermal_v / 8.617333e-5 - 273.15
    breakdown = "" if diode.breakdown_v is None else f"BV={diode.breakdown_v} IBV=1m"
    lines = [
        "rectifiers",
        f".options temp={celsius} tnom={celsius} reltol=1e-5 vntol=1e-9 abstol=1e-14",
        f".model D D(IS={diode.saturation_a} N={diode.ideality} RS={diode.series_ohm} {breakdown})",
        ".tran 10n 600u 590u 10n",
    ]
    for n, power_w in enumerate(powers_w):
        lines += [
            f"V{n} in{n} 0 SIN(0 {math.sqrt(100 * power_w)} 1Meg)",
            f"D{n} in{n} out{n} D",
            f"R{n} out{n} 0 {diode.load_ohm}",
            f"C{n} out{n} 0 {100e-6 / diode.load_ohm}",
            f".meas tran dc{n} AVG v(out{n}) from=590u to=600u",
        ]
    (folder / "rectifier.cir").write_text("\n".join([*lines, ".end\n"]))
    done = subprocess.run(
        ["ngspice", "-b", "rectifier.cir"], cwd=folder, capture_output=True, text=True, check=True
    )
    return np.array(re.findall(r"^dc\d+\s*=\s*(\S+)", done.stdout, re.MULTILINE), dtype=float)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize(
    "diode",
    [
        Diode(),
        Diode(series_ohm=20),
        Diode(series_ohm=20, breakdown_v=1.2),
        Diode(saturation_a=3e-6, ideality=1.06, load_ohm=2000, series_ohm=25, breakdown_v=0.8),
    ],
    ids=["ideal", "series", "breakdown", "other parts"],
)
def test_diode_matches_ngspice(diode, tmp_path):
    powers_w = watts(LEVELS_DBM)
    errors = diode.voltage(powers_w) / spice_volts(diode, powers_w, tmp_path) - 1
    print(f"largest error {np.abs(errors).max():.3%}")
    # SPICE places the knee of breakdown a few millivolts from where 1 mA flows.
    assert np.abs(errors).max() < (0.001 if diode.breakdown_v is None else 0.01)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-70, 25), st.floats(1e-9, 1e-4), st.floats(100, 1e6))
def test_diode_solves_the_periodic_equation(level_dbm, saturation_a, load_ohm):
    volts = Diode(saturation_a=saturation_a, load_ohm=load_ohm).voltage(watts(level_dbm))
    x = math.sqrt(100 * watts(level_dbm)) / 0.02625
    right = math.log1p(volts / (load_ohm * saturation_a)) + volts / 0.02625
    assert right == pytest.approx(math.log(special.i0e(x)) + x, rel=1e-7)


def test_averaged_diode_tends_to_the_closed_form():
    powers_w = watts(np.linspace(-90, 20, 45))
    averaged = Diode(series_ohm=1e-5, breakdown_v=100).voltage(powers_w)
    assert averaged == pytest.approx(Diode().voltage(powers_w), rel=1e-3)


def test_breakdown_holds_the_output_under_half_its_voltage():
    volts = Diode(breakdown_v=2.0).voltage(watts(np.linspace(-20, 35, 56)))
    assert 0.85 < volts.max() < 1.05


@pytest.mark.parametrize("order", [2, 4, 8])
def test_taylor_is_the_papers_sum(order):
    amplitude = np.sqrt(2 * watts(LEVELS_DBM))
    sine = np.sin(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    expected = sum(
        50 ** (i / 2) / (math.factorial(i) * 0.02625 ** (i - 1)) * np.mean(sine**i) * amplitude**i
        for i in range(2, order + 1, 2)
    )
    assert Taylor(order).voltage(watts(LEVELS_DBM)) == pytest.approx(expected, rel=1e-12)


def test_taylor_is_the_small_signal_limit_of_an_unloaded_diode():
    assert Taylor().voltage(1e-9) == pytest.approx(Diode(load_ohm=1e9).voltage(1e-9), rel=1e-3)


def test_taylor_warns_long_before_it_makes_energy():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Taylor().warn_if_invalid(watts(-30))
        Diode().warn_if_invalid(watts(10))
    with pytest.warns(ValidityWarning, match="-21.6 dBm"):
        Taylor().warn_if_invalid(watts([-30, -20]))
    assert Taylor().dc_power_w(watts(-20)) < watts(-20)
    assert Taylor().dc_power_w(watts(0)) > watts(0)


@pytest.mark.parametrize(
    "rectifier",
    [Taylor(), Diode(), Diode(series_ohm=20), Table((1e-6, 1e-5, 1e-3), (1e-3, 8e-3, 0.25))],
    ids=repr,
)
def test_power_is_recovered_from_voltage(rectifier):
    powers_w = watts(np.linspace(-80, 15, 40)).reshape(5, 8)
    np.testing.assert_allclose(rectifier.rf_power_w(rectifier.voltage(powers_w)), powers_w, 2e-3)
    assert rectifier.voltage(0.0) == 0
    assert list(rectifier.rf_power_w([0.0, -1e-3])) == [0, 0]


def test_past_breakdown_the_least_power_is_recovered():
    diode = Diode(series_ohm=20, breakdown_v=1.2)
    powers_w = watts(np.linspace(-20, 30, 101))
    volts = diode.voltage(powers_w)
    assert np.all(diode.rf_power_w(volts) <= powers_w * 1.05)
    assert diode.rf_power_w(2 * volts.max()) < 1e3 * powers_w[volts.argmax()]


def test_table_stands_in_for_the_diode_that_it_samples():
    knots_w, between_w = watts(np.arange(-40, 11, 2)), watts(np.arange(-55, 10, 2))
    table = Table(tuple(knots_w), tuple(Diode().voltage(knots_w)))
    assert table.voltage(between_w) == pytest.approx(Diode().voltage(between_w), rel=0.01)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Taylor(order=3),
        lambda: Diode(load_ohm=0),
        lambda: Diode(series_ohm=-1),
        lambda: Diode(ideality=math.nan),
        lambda: Table((1e-6,), (1e-3,)),
        lambda: Table((1e-6, 1e-6), (1e-3, 2e-3)),
        lambda: Table((1e-6, 1e-5), (2e-3, 1e-3)),
        lambda: Table((1e-6, 1e-5), (1e-3, 1e-3)),
        lambda: Table((1e-6, math.inf), (1e-3, 2e-3)),
    ],
)
def test_impossible_parts_are_refused(make):
    with pytest.raises(InputError):
        make()
