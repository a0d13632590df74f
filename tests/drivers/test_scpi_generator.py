"""The signal generator's driver, through pyvisa-py, against its server."""

import cmath

import pytest

from drivers.errors import InstrumentFault, SetupFault


def generator(wire, options=(), **parts):
    return wire("radio", options, radio='model = "SMBV100B", full_power = 10', **parts)


def test_what_another_user_left_set_is_undone(wire):
    bench = generator(wire)
    device = bench.device
    device.reply("UNIT:POW DBUV;:POW:OFFS -20;MODE SWE;:FREQ:MULT 2;MODE SWE;:MOD ON;:OUTP ON")
    assert (device.errors, device.radiating) == ([], True)
    bench.driver.connect()
    assert device.silent
    bench.driver.transmit(-10, [1.0])
    bench.driver.verify()
    assert (device.output_dbm, bench.served.world.frequency_hz) == (0, 2.4e9)
    assert bench.served.world.mean_volts(1.0, 1.0) == pytest.approx(bench.light())
    assert set(device.words.values()) == {"CW", "DBM"}


@pytest.mark.parametrize("unit", ["DEG", "RAD"])
def test_a_weight_is_a_level_and_a_phase_whatever_unit_it_answers_in(wire, unit):
    bench = generator(wire, {"clock": "lab", "amplifier_gain": 30, "min_level": -120})
    bench.device.phase_unit = unit
    bench.driver.connect()
    bench.driver.transmit(-10, [cmath.rect(0.1, -2)])
    bench.driver.verify()
    assert (bench.device.output_dbm, bench.device.numbers["PHAS"]) == (-50, -114.6)
    bench.driver.transmit(-10, [1e-5])
    bench.driver.verify()
    assert bench.device.silent


@pytest.mark.parametrize(
    "command", ["FREQ 1E9", "POW -3", "POW:OFFS 3", "POW:LIM -40", "MOD:STAT ON", "OUTP OFF"]
)
def test_a_change_by_hand_is_named(wire, command):
    bench = generator(wire)
    bench.driver.connect()
    bench.driver.transmit(-10, [1.0])
    bench.device.reply(command)
    with pytest.raises(InstrumentFault, match=f"^{command.split()[0]} reads"):
        bench.driver.verify()


def test_refusals_name_the_setting_and_leave_it_silent(wire):
    with pytest.raises(SetupFault, match=r"refused FREQ 7000000000 HZ .*out of range"):
        generator(wire, frequency="7 GHz").driver.connect()
    with pytest.raises(SetupFault, match=r"refused POW -150.00 DBM .*`min_level`"):
        generator(wire, {"min_level": -150}).driver.connect()
    bench = generator(wire)
    bench.device.reply("POW:LIM -5")
    bench.driver.connect()
    with pytest.raises(SetupFault, match=r"POW 0.00 DBM is above .* POW:LIM -5"):
        bench.driver.transmit(-10, [1.0])
    assert bench.device.silent


def test_it_is_silenced_without_connecting(wire):
    bench = generator(wire)
    bench.device.reply("OUTP ON")
    bench.driver.power_down()
    assert bench.device.silent
