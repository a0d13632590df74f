"""Bench files, good and bad."""

import pytest

from drivers.wiring import Pin
from hil.bench import DEMO_TEXT, load_bench, parse_bench
from hil.bench.file.pins import parse_pins
from models.errors import InputError

RADIO = 'driver = "sim"                   # or "pluto"'
METER = 'driver = "sim"                   # or "scpi"'


def edited(*pairs):
    text = DEMO_TEXT
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("max_tx_gain =", "max_tx_gian =", "limits.max_tx_gian", "max_tx_gain"),
        ("nplc = 1", "nplcs = 1", "instruments.meter.nplcs", "nplc"),
        ('"2 V"', '"2 Hz"', "limits.max_dc_voltage", "Hz"),
        ('"-10 dB"', '"-10 dBm"', "limits.max_tx_gain", "dBm"),
        ("board_a:39-77", "board_a:38-76", "tx[1].switches", "board_a:38 is used twice"),
        ("board_b:0-38", "board_b:0-39", "rx[0].switches", "40 pins are given but the antenna has"),
    ],
)
@pytest.mark.parametrize("command", ["run", "doctor", "serve"])
def test_a_bad_file_gets_one_message_and_status_2(cli, tmp_path, command, old, new, key, cause):
    (tmp_path / "bad.toml").write_text(edited((old, new)))
    ended = cli(command, "bad.toml")
    assert (ended.status, ended.out, ended.err.count("\n")) == (2, "", 1)
    assert ended.err.startswith(f"error: bad.toml: {key}: ")
    assert cause in ended.err
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nnew = 1", "format: .*upgrade"),
        ('"2.4 GHz"', "2.4", "frequency: "),
        ("board_b:0-38", "board_b:30-68", "board_b has pins 0 to 63, so no pin 68"),
        ("board_b:0-38", "bord_b:0-38", "no instrument 'bord_b'.*board_b"),
        ("board_b:0-38", "0-38", "not a pin or a range"),
        ("board_b:0-38", "board_b:0-999999999", "at most 4096 pins"),
        ("channel = 1", "channel = 0", r"tx\[1\].channel: channel 0 of radio is used twice"),
        ('"-10 dB"', '"10 dB"', "runs from -89.75 to 0 dB"),
        ("format = 1", 'tx_gain = "-5 dB"', "tx_gain: .*outside"),
        ("[limits]", '[limits]\nmax_total_power = "-95 dBm"', "no gain of the radio is this low"),
        (RADIO, 'driver = "plutto" #', "radio.driver: .*pluto"),
        (RADIO, 'driver = "pluto" #', "instruments.radio.uri: .*required"),
        (RADIO, 'driver = "numato"\nport = "COM3" #', "cannot be a radio"),
        (METER, 'driver = "scpi"\nresource = "x"\nprofile = "34401" #', "profile: .*34401A"),
        ('"dc" ', '"analog" ', r"rx\[0\].phase_shifter: analog combining needs"),
        ('load = "5 kohm"', 'phase_shifter = "board_b:40-43"', 'need combining = "analog"'),
        ('load = "5 kohm"', '[[rx]]\nmeter = "meter"', "on a scanner"),
        ('# file = "antenna.npz"', 'file = "absent.npz"', "antenna.file: .*absent.npz"),
        ('parts = "known"', 'switches.dead = ["board_b:50"]', "no switch is on board_b:50"),
    ],
)
def test_other_mistakes_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_bench(edited((old, new)))


def test_a_real_radio_needs_a_gain_limit():
    real = RADIO, 'driver = "pluto"\nuri = "ip:127.0.0.1:1" #'
    with pytest.raises(InputError, match="max_tx_gain: this key is required for a real radio"):
        parse_bench(edited(real, ("max_tx_gain", "# ")))


def test_one_instrument_cannot_be_declared_twice_however_it_is_spelt():
    again = '[instruments.b]\ndriver = "pluto"\nuri = "ip:LOCALHOST:30431"\n[[rx]]\nmeter'
    with pytest.raises(InputError, match="already the address of radio"):
        parse_bench(
            edited((RADIO, 'driver = "pluto"\nuri = "ip:127.0.0.1" #'), ("[[rx]]\nmeter", again))
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it_gives_the_same_bench(tmp_path, encoding):
    text = edited(
        ('"2.4 GHz"', '"2400MHz" # für µW'), ('"5 kohm"', '"5k"'), ("0-38", "0 \u2013 38")
    )
    path = tmp_path / "Prüf stand.TOML"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    spec, clean = load_bench(path), parse_bench(DEMO_TEXT)
    assert (spec.duties, spec.wiring.outputs) == (clean.duties, clean.wiring.outputs)


def test_a_choice_of_numbers_may_be_quoted():
    board = 'driver = "sim"\npins = 64', 'driver = "numato"\nport = "COM99"\npins = "64"'
    meter = METER, 'driver = "scpi"\nresource = "ASRL98"\nstop_bits = "1" #'
    found = parse_bench(edited(board, meter)).instruments
    assert (found["board_b"].options.pins, found["meter"].options.stop_bits) == (64, 1)


def test_pin_lists():
    expected = [("a", 0), ("a", 1), ("b", 3), ("b", 2), ("b", 7), ("a", 9)]
    assert parse_pins(["a:0-1, b : 3..2; 7", "a:9"]) == tuple(Pin(*pin) for pin in expected)


def test_what_is_allowed_but_probably_not_meant_is_a_warning():
    real = METER, 'driver = "scpi"\nresource = "TCPIP::127.0.0.1::1::SOCKET" #'
    spare = "[[rx]]\nmeter", '[instruments.spare]\ndriver = "sim"\n[[rx]]\nmeter'
    found = " ".join(parse_bench(edited(real, spare, ("2.4 GHz", "915 MHz"))).warnings)
    for phrase in ("spare is not wired", "was solved at 2.4", "a real meter cannot sense"):
        assert phrase in found
    assert parse_bench(DEMO_TEXT).warnings == ()
    (warning,) = parse_bench(edited((RADIO, 'driver = "pluto"\nuri = "ip:127.0.0.1:1" #'))).warnings
    assert "max_dc_voltage cannot protect" in warning


def test_changing_the_driver_alone_simulates_an_instrument():
    meter = 'driver = "sim"\nresource = "ASRL1"\nrange = "2 V"\nbaud = 19200\nprofile = "2000" #'
    radio = 'driver = "sim"\nuri = "ip:127.0.0.1:1"\nrx_gain = "30 dB" #'
    assert parse_bench(edited((METER, meter), (RADIO, radio))).simulated
    with pytest.raises(InputError, match=r"instruments\.meter\.rnage"):
        parse_bench(edited((METER, meter.replace("range", "rnage"))))
