import numpy as np
import pytest

from calibration.rectifier.power_meter import read_power_meter
from calibration.sweep import PowerSweep
from models.errors import InputError, ValidityWarning


@pytest.fixture
def read(tmp_path):
    def call(text, rectifiers=1, fixed=False, encoding="utf-8"):
        (tmp_path / "meter.csv").write_text(text, encoding=encoding)
        return read_power_meter(tmp_path / "meter.csv", [5000.0] * rectifiers, fixed, 2.4e9)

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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "POWER (DBM),VOLTAGE (MV)\n-20,4.5\n-10,36\n",
        "POWER_MW,VOLTAGE_MV,FREQ_MHZ,LOAD_KOHM\n0.01,4.5,2400,5\n0.1,36,2400,5\n",
        "POWER,VOLTAGE\nUW,MV\n10,4.5\n100,36 MV\n",
        "Frequency,power (dBm),voltage (mV)\n2.45,-20,0\n,-10,30\n2.4,-20,4.5\n,-10,36\n",
        "f,power (dBm),voltage (mV)\n2.4GHz,-20,4.5\n2401 MHz,-20,4\n2.400001e9,-10,36\n",
        "load (ohm),power (dBm),voltage (mV)\n1k,-20,1\n4k99,-20,4.5\n4k99,-10,36\n",
        "# 915 MHz\npower (dBm),voltage (mV)\n-20,9\n# at 2.4 GHz\n-20,4.5\n# RBW 1 MHz\n-10,36\n",
        "Sensor: 10 MHz to 18 GHz\nindex,power (dBm),voltage (mV),freq\n1,-20,4.5,\n2,-10,36,\n",
    ],
)
def test_only_rows_at_the_benchs_frequency_and_load_count(read, text):
    rows = read(text)[0]
    np.testing.assert_allclose([rows.powers_w, rows.volts], [[1e-5, 1e-4], [0.0045, 0.036]])


def test_rows_of_several_frequencies_may_come_in_any_order(read):
    rng = np.random.default_rng(4)
    for unit, scale in [("", 1e6), ("(GHz)", 1e9), ("[MHZ]", 1e6), ("/ kHz", 1e3), ("_hz", 1)]:
        hertz = rng.permutation([2.4e9, *rng.choice([915e6, 2.399e9, 2.4e9, 2.45e9], 9)])
        volts = rng.uniform(0.001, 0.1, 10)
        body = [f"-10,{f / scale},{v}" for f, v in zip(hertz, volts, strict=True)]
        rows = read("\n".join([f"power (dBm),frequency{unit},voltage", *body]))[0]
        assert np.array_equal(rows.volts, volts[hertz == 2.4e9])


@pytest.mark.parametrize(
    "heading, cells, cause",
    [
        ("freq (MHz)", (2450, 915), "at 915 MHz, 2.45 GHz, and none .* 2.4 GHz"),
        ("Frequenz", (2400, 2450), r"'Frequenz' seems to hold several frequencies \(2400, 2450"),
        ("band", ("50 MHz", "2.4 GHz"), "'band' seems to hold several"),
        ("load (kohm)", (1, 1), "load of 1 kohm, but rectifier 0 has 5 kohm"),
        ("load (MOHM)", (5, 5), "load of 5 Mohm"),
    ],
)
def test_a_table_for_another_bench_is_refused(read, heading, cells, cause):
    with pytest.raises(InputError, match=cause):
        read(f"power (dBm),voltage,{heading}\n-20,0.004,{cells[0]}\n-20,0.003,{cells[1]}\n")


def test_megavolts_are_refused_where_case_means_something(read):
    with pytest.raises(InputError, match="mixes up milli"):
        read("Power (dBm),Voltage (MV)\n-20,4\n")


@pytest.mark.parametrize(
    "text, doubt",
    [
        ("power (dBm),voltage,cable loss (dB)\n-20,0.004,1.5\n", "not used: 'cable loss"),
        ("Frequency,2450,MHz\npower (dBm),voltage\n-20,0.004\n", "a title says 2.45 GHz"),
    ],
)
def test_what_is_not_used_is_named(read, text, doubt):
    with pytest.warns(ValidityWarning, match=doubt):
        assert list(read(text)[0].volts) == [0.004]


@pytest.mark.filterwarnings("ignore:.*not used")
@pytest.mark.parametrize(
    "text",
    [
        "frequency_mhz,level_dbm,efficiency,buffer_voltage_mv,resistance,pwr_pw\n"
        "2400,-20,0.04,4.5,5000,4050\n2400,-10,0.26,36,5000,259200\n2400,-10,0.4,20,1000,4e5\n",
        "Messung 3\nPegel [µW];Spannung in V;Frequenz (GHz);Last / kΩ\n"
        "10;0,0045;2,4;5\n100;0,036;;\n100;0,03;2,45;5\n100;0,01;2,4;1\n",
        "band,gen (dBm),dmm (mV)\n5.8 GHz,-20,1\n2.4 GHz,-20 dBm,4.5 mV\n2.4 GHz,-10,36\n",
        "Level Dbm,Buffer Mv,Resistance\n-20,4.5,\n-10,36,\n",
        "dBm\tmV\n-20\t4.5\n-10\t36\n",
        "MV_OUT,DBM_IN,SUPPLY_V\n4.5,-20,5\n36,-10,5\n",
        "a,b\ndBm,mV\n-20,4.5\n-10,36\n",
        "a,b\n-20 dBm,4.5 mV\n0.1 mW,0.036 V\n",
        "Output (dBm),Output (mV)\n-20,4.5\n-10,36\n",
        "RF (mV),level (dBm),DC (dBm),U (mV)\n22,-20,-54,4.5\n71,-10,-36,36\n",
        "# gen (dBm),dmm (mV),RBW (kHz),Z0 (ohm)\n-20,4.5,10,50\n-10,36,10,50\n",
        "level (dBm),power in dBm,x (V),Vout (mV),load,resistance\n"
        "0,-20,1,4.5,5k,1\n9,-10,1,36,5k,1\n",
    ],
    ids=lambda text: text[:24],
)
def test_units_tell_the_columns_where_names_do_not(read, text):
    rows = read(text)[0]
    np.testing.assert_allclose([rows.powers_w, rows.volts], [[1e-5, 1e-4], [0.0045, 0.036]])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("gen_dbm,sensor_dbm,out_mv\n0,-20,4\n", "'gen_dbm' and 'sensor_dbm' could each be"),
        ("level (uW),out (dBm),out (mV)\n10,-54,4\n", r"'level \(uW\)' and 'out \(dBm\)' could"),
        ("level_dbm,a_mv,b_v\n-20,4,1\n", "'a_mv' and 'b_v' could each be the rectifier's voltage"),
        ("level,out_mv\n-20,4\n", "no unit is given"),
        ("Pdc (uW),out (mV)\n0.1,4\n", 'no column is headed "power"'),
        ("level_dbm,out_mv,resistance\n-20,4,1000\n", "load of 1 kohm"),
    ],
    ids=lambda text: text[:24],
)
def test_columns_that_their_units_leave_in_doubt_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_stray_voltage_does_not_displace_a_gain(read):
    with pytest.warns(ValidityWarning, match="not used: 'usb"):
        assert read("gain (dB),level (dBm),usb (V)\n-15,-20,5\n", fixed=True)[0].volts is None
