import numpy as np
import pytest

from calibration.rectifier.power_meter import read_power_meter
from calibration.sweep import PowerSweep
from models.errors import InputError


@pytest.fixture
def read(tmp_path):
    def call(text, rectifiers=1, fixed=False, encoding="utf-8"):
        (tmp_path / "meter.csv").write_text(text, encoding=encoding)
        return read_power_meter(tmp_path / "meter.csv", [5000.0] * rectifiers, fixed)

    return call


@pytest.mark.parametrize(
    "text, encoding",
    [
        ("power (dBm),voltage (mV)\n-20,4.5\n-10,36\n", "utf-8"),
        ("Bench 2\n\nRF power [µW];V DC [V]\n10;0,0045\n100;0,036\n", "utf-8-sig"),
        ("Vout\tPin\n4.5 mV\t-20 dBm\n36 mV\t0.1 mW\n", "utf-16"),
    ],
)
def test_tables_as_people_save_them(read, text, encoding):
    rows = read(text, encoding=encoding)[0]
    np.testing.assert_allclose([rows.powers_w, rows.volts], [[1e-5, 1e-4], [0.0045, 0.036]])


def test_rows_go_to_their_rectifiers(read):
    rows = read("rectifier,power (dBm),voltage (V)\n2,-20,0.004\n0,-10,0.03\n", rectifiers=3)
    assert {n: r.volts.tolist() for n, r in rows.items()} == {0: [0.03], 2: [0.004]}


def test_a_gain_takes_its_voltage_from_the_sweep_if_that_covers_it(read):
    rows = read("gain (dB),power (dBm)\n-15,-20\n-5,-10\n", fixed=True)[0]
    powers_w, volts = rows.points(PowerSweep(np.array([0.1, 1]), np.array([0.001, 0.1]), 0), -10.0)
    np.testing.assert_allclose([powers_w, volts], [[1e-5], [0.01]])


@pytest.mark.parametrize(
    "text, rectifiers, cause",
    [
        ("gain (dB),power (dBm)\n-15,-20\n", 1, "only with one transmitter and fixed antennas"),
        ("power (dBm),voltage\n-20,0.004\n", 2, 'add a column "rectifier"'),
        ("power (dBm),voltage,rx\n-20,0.004,2\n", 2, "line 2: rectifiers are numbered from 0 to 1"),
        ("power (dBm),voltage\n-20,0.004\n-10,36\n", 1, "line 3: more DC power comes out"),
        ("power (dBm),voltage\n-20,-0.004\n", 1, "must be above 0"),
        ("power (dBm),voltage\n90,1\n", 1, "from -90 to 50 dBm"),
        ("power,voltage\n-20,0.004\n", 1, "dBm"),
        ("power (dBm),voltage\n" + "-20,0.004\n" * 1001, 1, "over the limit of 1000"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals_name_the_cause(read, text, rectifiers, cause):
    with pytest.raises(InputError, match=cause):
        read(text, rectifiers)
