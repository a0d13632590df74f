import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import InputError
from models.files.units import (
    format_duration,
    format_impedance,
    format_quantity,
    parse_frequency,
    parse_impedance,
    parse_quantity,
)

QUICK = settings(derandomize=True, deadline=None, max_examples=200)
UNITS = ["Hz", "V", "A", "W", "ohm", "s", "m", "F", "H", "dB", "dBm", "deg", "%", ""]


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Hz", 2.4e9, ["2.4GHz", "2400 MHz", "2.4e9", 2.4e9, "2,4 ghz", "2400mhz", "2.4G"]),
        ("Hz", 2.4e9, ["2 400 MHz", "2,400,000,000", "2.400.000,0 kHz", " 2.4\u00a0GHZ "]),
        ("ohm", 5000, ["5k", "5 k\u03a9", "5 k\u2126", "5 kOhm", "5K", "5k0", 5000, "0,005 Mohm"]),
        ("W", 1e-5, ["10 uW", "10 \u00b5W", "10\u03bcW", "0.01 mW", "-20 dBm", "-50dBW"]),
        ("dBm", -20, ["10 uW", "\u221220 dBm", -20, "- 20", "-20 DBM"]),
        ("dB", -10.5, ["-10.5 dB", "-10,5db", "\u201310.5"]),
        ("V", 0.125, ["125 mV", "0,125 V", ".125 volts", "125m"]),
        ("s", 5400, ["1.5 h", "90 min", "1h30m", "1 h 30 min", "1:30:00", "5400"]),
        ("m", 0.02, ["2 cm", "20mm", "0.02 m"]),
        ("deg", 180, ["180°", f"{math.pi} rad"]),
        ("", 0.05, ["5 %", "0,05"]),
    ],
)
def test_spellings_of_one_value(unit, value, spellings):
    for spelling in spellings:
        assert parse_quantity(spelling, unit) == pytest.approx(value, rel=1e-14), spelling


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        ("2,400 MHz", "Hz", "decimals or thousands"),
        ("2400 mHz", "Hz", "milli"),
        ("5 MW", "W", "milli"),
        ("10m", "s", "minutes or milliseconds"),
        ("1:30", "s", "not a value in s"),
        ("-10 dBm", "dB", "not a value in dB"),
        ("-10 dB", "W", "not a value in W"),
        ("2 V", "Hz", "not a value in Hz"),
        ("10³ Hz", "Hz", "not a value"),
        ("1.2.3", "V", "not a number"),
        ("0 W", "dBm", "above 0"),
        ("9999 dBm", "W", "finite"),
        (math.nan, "V", "finite"),
        (10**400, "V", "finite"),
        (True, "V", "not a value"),
        ("", "V", "not a value"),
    ],
    ids=range(16),
)
def test_doubtful_values_are_refused(value, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(value, unit)


@pytest.mark.parametrize("code_page", ["cp1253", "gbk"])
@pytest.mark.parametrize("value", ["5 k\u03a9", "2+6j \u03a9"])
def test_an_ohm_sign_in_another_code_page_is_named_as_the_cause(value, code_page):
    misread = value.encode(code_page).decode("cp1252")
    with pytest.raises(InputError, match="as UTF-8") as refusal:
        parse_impedance(misread)
    assert repr(misread) in str(refusal.value)


def test_a_carrier_without_its_unit_is_refused():
    assert parse_frequency("915M") == 915e6
    with pytest.raises(InputError, match="give the unit"):
        parse_frequency(2400)


def test_impedances():
    for spelling in ["2+6j", "2 + j6 ohm", "(2+6i)", "2,0+6,0j \u03a9", [2, "6 ohm"], 2 + 6j]:
        assert parse_impedance(spelling) == 2 + 6j
    for spelling in ["-1300j", "-j1.3k", "-1.3kj", "-1.3j kohm", "(0-1.3j) kohm"]:
        assert parse_impedance(spelling) == -1300j
    for spelling in ["1-2j kohm", "2+j", "2+6j V", [1, 2, 3]]:
        with pytest.raises(InputError):
            parse_impedance(spelling)


def test_formats():
    assert format_quantity(1.234e-5, "W") == "12.3 uW"
    assert format_quantity(0.9999, "V") == "1 V"
    assert format_quantity(-0.25, "dB") == "-0.25 dB"
    assert [format_duration(s) for s in (0.02, 250, 3599.9)] == ["20 ms", "4 min 10 s", "1 h 0 min"]
    impedances = [format_impedance(z) for z in (2 - 1300j, 0 - 850528j, 1e9j)]
    assert impedances == ["2-1300j ohm", "(0-850.5j) kohm", "(0+1000j) Mohm"]


@QUICK
@given(st.floats(-1e12, 1e12), st.floats(-1e4, 1e4), st.sampled_from(UNITS))
def test_what_is_formatted_reads_back(value, other, unit):
    assert parse_quantity(format_quantity(value, unit, 6), unit) == pytest.approx(value, rel=1e-5)
    z = complex(value, other)
    assert parse_impedance(format_impedance(z, 6)) == pytest.approx(z, rel=1e-5)


@QUICK
@given(st.text("0123456789.,e+- jkMmµhzdBWs:()²٣", max_size=12), st.sampled_from(UNITS))
def test_any_text_gives_a_finite_number_or_an_input_error(text, unit):
    with contextlib.suppress(InputError):
        assert math.isfinite(parse_quantity(text, unit))
    with contextlib.suppress(InputError):
        assert math.isfinite(abs(parse_impedance(text)))
