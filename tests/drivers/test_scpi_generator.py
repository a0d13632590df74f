"""The signal generator's driver, through pyvisa-py, against its server."""

import cmath
import math
from dataclasses import replace

import pytest
from pydantic import ValidationError

from drivers.errors import InstrumentFault, SetupFault
from drivers.scpi_generator import GeneratorOptions
from sims.wire.generator_dialects import GENERATORS

LEFT_SET = {
    "SMBV100B": "UNIT:POW DBUV;:POW:OFFS -20;MODE SWE;ALC OFF;SPC ON;:FREQ:MULT 2;MODE SWE"
    ";:MOD ON;:OUTP:AMOD FIX;:CORR ON",
    "E4438C": "FREQ:MODE LIST;OFFS 1E6;REF:STAT ON;:POW:MODE LIST;ALC OFF;REF:STAT ON"
    ";:POW:ATT:AUTO OFF;:CORR ON;:OUTP:MOD ON",
    "DSG830": "SWE:STAT LEV;:MOD:STAT ON;:PULM:STAT ON;:UNIT:POW DBUV",
    "SSG3032X": "SWE:STAT FREQ;:MOD ON;:CORR:FLAT ON;:POW:OFFS 3;SPC:STAT ON",
}
LEFT_SET["generic"] = LEFT_SET["DSG830"]


def generator(wire, options=(), model="SMBV100B", **parts):
    return wire("radio", options, radio=f'model = "{model}", full_power = 10', **parts)


def deaf_to(bench, *words):
    """Messages that hold one of the words are ignored, with no error."""
    bench.device.dialect = replace(bench.device.dialect, silent=words)


def assert_plain_carrier(bench):
    bench.driver.transmit(-10, [1.0])
    bench.driver.verify()
    assert (bench.device.output_dbm, bench.served.world.frequency_hz) == (0, 2.4e9)
    assert bench.served.world.mean_volts(1.0, 1.0) == pytest.approx(bench.light())


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("model", GENERATORS)
def test_what_another_user_left_set_is_undone_and_watched(wire, model, known):
    bench = generator(wire, model=model)
    device, at_first = bench.device, dict(bench.device.modes)
    if not known:
        device.dialect = replace(device.dialect, identity="Acme,G1,1,1")
    device.reply(f"{LEFT_SET[model]};:OUTP ON")
    left = {header: value for header, value in device.modes.items() if value != at_first[header]}
    assert (device.errors, left.pop("OUTP")) == ([], "1")
    bench.driver.connect()
    assert device.silent
    warned = ["has no profile" in caution for caution in bench.driver.cautions]
    assert warned == [True] * (model == "generic" or not known)
    assert_plain_carrier(bench)
    for header, value in left.items():
        right, device.modes[header] = device.modes[header], value
        with pytest.raises(InstrumentFault, match=f"^{header}(:STAT)? reads"):
            bench.driver.verify()
        device.modes[header] = right


def test_exact_traffic(wire, mocker):
    bench = generator(wire, {"min_level": -100}, "DSG830")
    heard = mocker.spy(bench.device, "answer")
    bench.driver.connect()
    bench.driver.transmit(-26, [1.0])
    checks = "OUTP?|SWE:STAT?|MOD:STAT?|UNIT:POW?|PULM:STAT?|FREQ?|LEV?|*ESR?"
    assert "|".join(c.args[1] for c in heard.call_args_list if c.args[1] != "SYST:ERR?") == (
        "*IDN?|OUTP OFF|OUTP?|*CLS|*OPC?|SWE:STAT OFF|SWE:STAT?|MOD:STAT OFF|MOD:STAT?"
        "|UNIT:POW DBM|UNIT:POW?|PULM:STAT OFF|PULM:STAT?|CORR:FLAT OFF|FREQ 2400000000 HZ|FREQ?"
        f"|LEV -100.00 DBM|LEV?|*ESR?|*ESR?|{checks}"
        f"|LEV -16.00 DBM|*OPC?|LEV?|{checks}|OUTP ON|*OPC?|OUTP?"
    )


def test_a_mode_that_cannot_be_undone_is_refused_by_name(wire):
    bench = generator(wire, model="SSG3032X")
    bench.device.reply("SWE:STAT FREQ")
    deaf_to(bench, "SWE:STAT OFF")
    with pytest.raises(SetupFault, match="SWE:STAT reads 'FREQ', not OFF: stop its sweep"):
        bench.driver.connect()
    assert bench.device.silent


def test_a_sweep_begun_while_it_was_muted_keeps_the_rf_off(wire):
    bench = generator(wire, model="DSG830")
    bench.driver.connect()
    bench.device.reply("SWE:STAT LEV")
    with pytest.raises(InstrumentFault, match="SWE:STAT reads 'LEV'"):
        bench.driver.transmit(-10, [1.0])
    assert bench.device.silent


def test_a_query_that_gets_no_answer_is_a_warning(wire):
    profile = {"like": "siglent", "modulation": "OUTP:MOD"}
    bench = generator(wire, {"timeout": 0.15, "profile": profile}, "SSG3032X")
    bench.device.reply("MOD ON")
    bench.driver.connect()
    assert bench.driver.cautions == ["it does not answer OUTP:MOD?, so that goes unchecked"]
    assert_plain_carrier(bench)


def test_a_spelling_that_is_ignored_without_an_error_gives_way_to_one_that_reads_back(wire):
    profile = {"like": "Rigol", "level": ["AMPL", "LEV"]}
    bench = generator(wire, {"timeout": 0.15, "profile": profile}, "DSG830")
    deaf_to(bench, "AMPL")
    bench.driver.connect()
    assert_plain_carrier(bench)


def test_without_an_error_queue_the_event_status_tells_what_it_knows(wire):
    bench = generator(wire, {"profile": {"errors": ""}}, "generic")
    bench.device.reply(LEFT_SET["generic"])
    bench.driver.connect()
    assert bench.driver.cautions == []
    assert_plain_carrier(bench)
    with pytest.raises(SetupFault, match=r"refused LEV 25.00 DBM .*`max_level`"):
        bench.driver.transmit(15, [1.0])


def test_one_that_reports_no_refusal_is_read_back_and_not_waited_for_at_length(wire, mocker):
    mocker.patch("drivers.known_queries._PATIENCE", 0)
    mocker.patch("drivers.known_queries._BRIEF_S", 0.15)
    profile = {"like": "Rigol", "errors": "", "status_query": ""}
    bench = generator(wire, {"timeout": 600, "profile": profile}, "DSG830")
    deaf_to(bench, "*OPC?")
    bench.device.reply(LEFT_SET["DSG830"])
    bench.driver.connect()
    assert bench.driver.cautions == ["it does not answer *OPC?, CORR:FLAT?, so that goes unchecked"]
    assert_plain_carrier(bench)


def test_a_table_amends_a_profile_and_can_leave_a_setting_alone(wire):
    bench = generator(wire, {"profile": {"like": "Keysight", "settings": {"CORR": ""}}}, "E4438C")
    bench.device.reply("CORR ON;:POW:ALC OFF")
    bench.driver.connect()
    assert (bench.device.modes["CORR"], bench.device.modes["POW:ALC"]) == ("1", "1")
    options = bench.driver._options
    assert GeneratorOptions(**options.model_dump(mode="json", exclude_unset=True)) == options
    with pytest.raises(ValidationError, match="Siglent"):
        GeneratorOptions(resource="COM3", full_power=0, profile="Siglant")


def test_the_wrong_profile_is_named_as_the_cause(wire):
    with pytest.raises(SetupFault, match=r"takes no level by POW: .*`profile`"):
        generator(wire, {"profile": "Siglent"}, "DSG830").driver.connect()


@pytest.mark.parametrize(("asked", "set_deg"), [(179.4, 179), (179.8, -180), (180, -180)])
def test_a_phase_beyond_a_keysights_last_is_the_nearest_that_it_has(wire, asked, set_deg):
    bench = generator(wire, {"clock": "lab"}, "E4438C")
    bench.driver.connect()
    bench.driver.transmit(-10, [cmath.rect(1, math.radians(asked))])
    assert bench.device.numbers["PHAS"] == set_deg
    bench.device.numbers["PHAS"] += 360
    bench.driver.verify()


@pytest.mark.parametrize("unit", ["DEG", "RAD"])
def test_a_weight_is_a_level_and_a_phase_whatever_unit_it_answers_in(wire, unit):
    bench = generator(wire, {"clock": "lab", "amplifier_gain": 30, "min_level": -120})
    bench.device.dialect = replace(bench.device.dialect, phase_unit=unit)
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


@pytest.mark.parametrize("model", GENERATORS)
def test_it_is_silenced_without_connecting(wire, mocker, model):
    bench = generator(wire, model=model)
    bench.device.reply("OUTP ON")
    heard = mocker.spy(bench.device, "answer")
    bench.driver.power_down()
    assert bench.device.silent
    assert [call.args[1] for call in heard.call_args_list] == ["*IDN?", "OUTP OFF", "OUTP?"]
