"""Limits, checked at the simulated antenna ports rather than in the controller's own books."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import Muted, SafetyTrip
from hil.bench import open_bench, parse_bench
from models.errors import InputError
from models.setting import Setting
from sims.world import World

BENCH = """
frequency = "2.4 GHz"
[limits]
{limits}
[instruments]
a = {{ driver = "sim", full_power = "7 dBm" }}
b = {{ driver = "sim", full_power = "7 dBm" }}
board = {{ driver = "sim" }}
meter = {{ driver = "sim" }}
[[tx]]
radio = "a"
switches = "board:0-38"
[[tx]]
radio = "b"
[[rx]]
meter = "meter"
[simulation]
received_power = "{level}"
"""
LIT = Setting(("0" * 39, ""), ("",), (0.6, 0.8))
OTHER = replace(LIT, tx_coders=("1" * 39, ""))


def spec(limits, level="-30 dBm"):
    return parse_bench(BENCH.format(limits=limits, level=level))


@pytest.fixture
def ports(monkeypatch):
    """After each change: what changed, the highest gain in use, and the total power in dBm."""
    seen = []

    def watched(name):
        change = getattr(World, name)

        def watch(world, *arguments):
            change(world, *arguments)
            lit = [drive for drive in world._drives if drive.carrier]
            power = sum(10 ** (0.7 + d.gain_db / 10) * abs(d.carrier) ** 2 for d in lit)
            gain_db = max((drive.gain_db for drive in lit), default=-math.inf)
            seen.append((name, gain_db, 10 * math.log10(power) if power else -math.inf))

        return watch

    for name in ("set_transmit_state", "set_pins"):
        monkeypatch.setattr(World, name, watched(name))
    return seen


@pytest.mark.parametrize(
    ("limits", "gain_db", "total_dbm"),
    [('max_tx_gain = "-20.1 dB"', -20.25, -13.25), ('max_total_power = "-8 dBm"', -15, -8)],
)
def test_no_setting_passes_the_limits_even_between_steps(ports, limits, gain_db, total_dbm):
    weight = st.complex_numbers(max_magnitude=1e300) | st.complex_numbers(max_magnitude=1)

    @settings(max_examples=60, derandomize=True, deadline=None, database=None)
    @given(weight, weight, st.floats(-100, 200))
    def attempt(first, second, backoff_db):
        bench.measure(replace(LIT, tx_weights=(first, second), backoff_db=backoff_db))

    with open_bench(spec(limits)) as bench:
        attempt()
    assert max(gain for _, gain, _ in ports) == gain_db
    assert max(total for _, _, total in ports) == pytest.approx(total_dbm, abs=0.01)
    assert ports[-1][2] == -math.inf


def test_a_spec_cannot_be_talked_into_more_gain():
    limited = spec('max_tx_gain = "-20 dB"')
    with pytest.raises(InputError, match="outside"):
        limited.derive(tx_gain_db=-19)
    with pytest.raises(InputError, match="outside"), open_bench(replace(limited, tx_gain_db=0.0)):
        pass


@pytest.mark.parametrize(
    "wrong",
    [
        {"tx_weights": (math.nan, 0)},
        {"backoff_db": -math.inf},
        {"tx_weights": (1,)},
        {"tx_coders": ("01", "")},
        {"tx_coders": ("2" * 39, "")},
    ],
)
def test_a_malformed_setting_reaches_no_instrument(ports, wrong):
    with open_bench(spec("")) as bench:
        ports.clear()
        with pytest.raises(InputError):
            bench.measure(replace(LIT, **wrong))
        assert ports == []


def test_a_bench_far_from_its_voltage_limit_spends_one_reading_on_the_ramp():
    with open_bench(spec('max_dc_voltage = "2 V"')) as bench:
        taken = [bench.measure(LIT) for _ in range(2)]
    assert [(t.ramping, t.setting.backoff_db) for t in taken] == [(True, 30), (False, 0)]


def test_a_hot_bench_is_ramped_up_then_trips_just_past_the_limit_and_stays_muted(ports):
    with open_bench(spec('max_dc_voltage = "0.1 V"', "20 dBm")) as bench:
        with pytest.raises(SafetyTrip, match="past the limit of 100 mV") as trip:
            for _ in range(50):
                assert bench.measure(LIT).ramping
        assert ports[-1][2] == -math.inf
        assert 0.1 < trip.value.measurement.volts[0] < 0.1 * 10**0.1
        ports.clear()
        with pytest.raises(SafetyTrip):
            bench.measure(replace(LIT, backoff_db=60.0))
        assert ports == []


@pytest.mark.parametrize("level", ["15 dBm", "20 dBm", "25 dBm", "30 dBm"])
def test_the_ramp_does_not_overshoot_with_a_diode_that_turns_on_steeply(level):
    text = BENCH.format(limits='max_dc_voltage = "0.5 V"', level=level)
    text += 'rectifier.saturation_current = "22 nA"'
    with open_bench(parse_bench(text)) as bench, pytest.raises(SafetyTrip) as trip:
        for _ in range(50):
            bench.measure(LIT)
    assert trip.value.measurement.volts[0] < 0.5 * 10**0.1


@pytest.mark.parametrize("cold", [True, False])
def test_cold_switching_moves_pins_only_while_muted(ports, cold):
    with open_bench(spec(f"cold_switching = {str(cold).lower()}")) as bench:
        assert all(bench.measure(setting).volts[0] > 2e-5 for setting in (LIT, OTHER, LIT))
    during = [total for name, _, total in ports if name == "set_pins"]
    assert len(during) == 3
    assert np.isneginf(during).all() == cold


def test_power_falls_before_the_switches_move(ports):
    with open_bench(spec("")) as bench:
        bench.measure(LIT)
        ports.clear()
        bench.measure(replace(OTHER, backoff_db=20.0))
    assert [gain for name, gain, _ in ports if name == "set_pins"] == [-30]


def test_mute_holds_until_unmute_and_a_closed_bench_stays_closed():
    with open_bench(spec("")) as bench:
        bench.measure(LIT)
        bench.mute()
        with pytest.raises(Muted):
            bench.measure(LIT)
        assert not bench.rf_on
        bench.unmute()
        bench.measure(LIT)
        assert bench.rf_on
    bench.unmute()
    with pytest.raises(SafetyTrip, match="closed"):
        bench.measure(LIT)
    assert not bench.rf_on
