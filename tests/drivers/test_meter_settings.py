"""Whatever is done to a meter before or during a run, no wrong reading gets past its driver."""

from dataclasses import replace

import pytest

import hil
from drivers.errors import InstrumentFault, SetupFault
from sims.wire.dialects import DIALECTS
from tests.drivers.test_scpi import SCANNED, meter, read

ALTERED = {"UNIT:VOLT": "DBM", "VOLT:UNIT": "DBM", "CALC:FUNC": "REL"}
BY_HAND = [
    (model, header)
    for model, dialect in DIALECTS.items()
    for header in ("FUNC", *dialect.maths)
    # Each of Rigol's command sets has one of the two.
    if (model, header) not in [("DM3058", "CALC:STAT"), ("DM3068", "CALC:FUNC")]
]


def connected(wire, model, options=(), **parts):
    if DIALECTS[model].scanner:
        parts["rx"] = SCANNED
    bench = meter(wire, model, options, **parts)
    bench.driver.connect()
    return bench


def reconnect(bench):
    bench.driver.close()
    bench.driver.connect()


@pytest.mark.parametrize(("model", "header"), BY_HAND)
def test_a_function_or_maths_chosen_by_hand_is_named_and_undone(wire, model, header):
    bench = connected(wire, model)
    volts = bench.light()
    if header == "FUNC":
        bench.device.function = "VOLT:AC"
    else:
        bench.device.settings[header] = ALTERED.get(header, "1")
    assert read(bench.driver) != pytest.approx(volts, abs=1e-7)
    with pytest.raises(InstrumentFault, match=rf"{header.replace(':', '.*')}.* reads '.+', not "):
        bench.driver.verify()
    reconnect(bench)
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)
    assert not bench.driver.cautions or model == "generic"


@pytest.mark.parametrize(("model", "range_"), [("34401A", "auto"), ("2000", 1), ("DM3058", 2)])
def test_a_range_chosen_by_hand_is_named(wire, model, range_):
    bench = connected(wire, model, {"range": range_})
    bench.device.range_v = 1000.0
    with pytest.raises(InstrumentFault, match=r"RANG.* reads"):
        bench.driver.verify()


def test_an_overload_on_another_function_is_not_blamed_on_the_voltage(wire):
    bench = connected(wire, "34465A")
    bench.device.function = "RES"
    with pytest.raises(InstrumentFault, match=r"FUNC reads .*RES"):
        read(bench.driver)


@pytest.mark.parametrize("model", ["34401A", "2000", "DMM6500"])
def test_the_other_terminals_stop_the_run_since_no_command_can_undo_that(wire, model):
    bench = connected(wire, model)
    bench.device.rear = True
    with pytest.raises(InstrumentFault, match=r"TERM|FRSW"):
        bench.driver.verify()
    with pytest.raises(SetupFault, match="as it was at the start"):
        reconnect(bench)


def test_a_scan_of_other_channels_is_named(wire):
    bench = connected(wire, "34970A")
    bench.device.reply("ROUT:SCAN (@101,102,104)")
    with pytest.raises(InstrumentFault, match="ROUT:SCAN reads"):
        bench.driver.verify()


@pytest.mark.parametrize(("model", "nplc"), [("34465A", 10), ("generic", 10)])
def test_a_restart_is_noticed_even_at_the_speed_that_it_starts_with(wire, model, nplc):
    bench = connected(wire, model, {"nplc": nplc})
    bench.device.power_up()
    with pytest.raises(InstrumentFault, match="power was off"):
        bench.driver.verify()


def test_a_keithley_that_runs_free_again_is_noticed(wire):
    bench = connected(wire, "2000")
    bench.device.settings["INIT:CONT"] = "1"
    read(bench.driver)
    with pytest.raises(InstrumentFault, match="refused"):
        bench.driver.verify()


def test_a_dm3058_that_holds_its_reading_is_set_running_and_watched(wire):
    bench = meter(wire, "DM3058")
    bench.device.settings["TRIG:SOUR"] = "SINGLE"
    bench.driver.connect()
    volts = bench.light()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)
    bench.device.settings["TRIG:SOUR"] = "SINGLE"
    with pytest.raises(InstrumentFault, match="TRIG:SOUR reads 'SINGLE', not AUTO"):
        bench.driver.verify()


def test_a_dm3058_is_told_to_trigger_itself_at_once_and_to_hold_nothing(wire, mocker):
    bench = meter(wire, "DM3058", {"nplc": 1, "range": "20 V"})
    bench.device.settings["TRIG:AUTO:HOLD"] = "1"
    heard = mocker.spy(bench.device, "answer")
    bench.driver.connect()
    checks = [":FUNC?", ":RATE:VOLT:DC?", ":MEAS:VOLT:DC:RANG?", ":TRIG:SOUR?"]
    checks += [":TRIG:AUTO:HOLD?", ":CALC:FUNC?"]
    interval = ":TRIG:AUTO:INTERVAL?"
    assert [call.args[1] for call in heard.call_args_list] == [
        *("*IDN?", "CMDSET RIGOL", ":FUNC:VOLT:DC", ":MEAS:VOLT:DC 2", ":TRIG:SOUR AUTO"),
        *(":TRIG:AUTO:HOLD OFF", ":CALC:FUNC NONE", ":RATE:VOLT:DC M", ":TRIG:AUTO:INTERVAL 50"),
        *(interval, interval, *checks, "*ESR?", ":MEAS:VOLT:DC?", *checks, interval, "*ESR?"),
    ]
    assert bench.driver.cautions == []
    bench.device.interval_ms = 400
    with pytest.raises(InstrumentFault, match="INTERVAL reads '400ms', not 50ms"):
        bench.driver.verify()


@pytest.mark.parametrize("interval_ms", [400, 2000])
def test_a_dm3058_that_keeps_a_long_interval_is_waited_for(wire, interval_ms):
    bench = meter(wire, "DM3058")
    bench.device.keeps_interval, bench.device.interval_ms = True, interval_ms
    bench.driver.connect()
    assert ["keeps its trigger interval" in c for c in bench.driver.cautions] == [True]
    for weight in (1.0, 0.3):
        volts = bench.light(weight)
        assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


@pytest.mark.parametrize(("range_", "impedance"), [("auto", "10G"), (2, "10G"), (3, "10M")])
def test_high_impedance_is_asked_only_of_the_ranges_that_have_it(wire, range_, impedance):
    bench = connected(wire, "SDM3055", {"range": range_})
    assert (bench.device.settings["VOLT:IMP"], bench.driver.cautions) == (impedance, [])


def test_a_setting_that_is_taken_but_not_kept_is_named(wire, mocker):
    bench = meter(wire, "34465A")
    reply = bench.device.reply
    mocker.patch.object(bench.device, "reply", lambda m: reply(m.replace("COUN 1", "COUN 2")))
    with pytest.raises(SetupFault, match="COUN reads '2', not 1"):
        bench.driver.connect()


def test_a_check_that_the_meter_lacks_is_dropped_with_a_warning_and_the_rest_stay(wire):
    bench = meter(wire, "34465A", {"timeout": 0.3})
    bench.device.dialect = replace(bench.device.dialect, terminals=())
    bench.driver.connect()
    assert ["ROUT:TERM?" in caution for caution in bench.driver.cautions] == [True]
    bench.device.function = "VOLT:AC"
    with pytest.raises(InstrumentFault, match="FUNC reads"):
        bench.driver.verify()


def test_a_check_is_not_dropped_for_one_lost_reply(wire):
    bench = meter(wire, "34465A", {"timeout": 0.3})
    fault = bench.inject("timeout", matching="TERM")
    bench.driver.connect()
    assert (fault.struck, bench.driver.cautions) == (1, [])


def test_checks_take_one_message_or_one_each_if_the_meter_needs_that(wire, mocker):
    bench = connected(wire, "34465A", {"timeout": 0.3})
    heard = mocker.spy(bench.device, "answer")
    bench.driver.verify()
    assert heard.call_count == 1
    reply = bench.device.reply
    mocker.patch.object(bench.device, "reply", lambda m: reply(m).replace(b";", b"\n"))
    (driver := bench.another()).connect()
    bench.device.rear = True
    with pytest.raises(InstrumentFault, match="ROUT:TERM reads 'REAR', not FRON"):
        driver.verify()


UNLISTED = """
frequency = "2.4 GHz"
settling_time = 0
limits = { max_tx_gain = -10, max_dc_voltage = 0.5 }
tx = [{ radio = "radio" }]
rx = [{ meter = "meter" }]
instruments.radio = { driver = "sim", model = "SMBV100B" }
instruments.meter = { driver = "sim", model = "generic" }
"""


@pytest.fixture
def unlisted(serve, mocker):
    mocker.patch("hil.bench.guard.Guard.start")
    return serve(UNLISTED)


def test_an_unlisted_meter_is_warned_of_in_the_doctor_and_the_runs_log(unlisted, cli):
    checks = cli("doctor", unlisted.path, "--no-rf", "--json").json["checks"]
    assert [c["status"] for c in checks if "has no profile" in c["detail"]] == ["warning"]
    with hil.manual_run(unlisted.path):
        pass
    log = cli("runs", "show", "last", "--json").json["log"]
    assert sum("has no profile" in entry["text"] for entry in log) == 1


def test_a_wrong_reading_past_the_limit_trips_but_is_named_and_not_kept(unlisted, mocker):
    from drivers.errors import SafetyTrip
    from hil.bench import load_bench, open_bench

    with open_bench(load_bench(unlisted.path)) as bench:
        unlisted.devices["meter"].function = "VOLT:AC"
        mocker.patch("sims.wire.meter._OPEN_INPUT_V", 3.0)
        with pytest.raises(SafetyTrip, match="FUNC reads") as trip:
            bench.measure(hil.Setting(("",), ("",), (1,)))
        assert (trip.value.measurement, unlisted.rf_on) == (None, False)
