"""The SCPI driver, through pyvisa-py, against servers with each model's habits."""

import itertools
import socket
import time

import pytest
from pydantic import ValidationError

from drivers.errors import InstrumentFault, Overload, SetupFault
from drivers.meter_profile import Profile
from drivers.meter_reply import ReplyReader
from drivers.scpi import ScpiOptions

SINGLE = [
    "34401A",
    "34410A",
    "34461A",
    "34465A",
    "2000",
    "DMM6500",
    "SDM3055",
    "DM3058",
    "DM3068",
    "XDM1041",
    "generic",
]
SCANNED = "\n".join(f'[[rx]]\nmeter = "meter"\nchannel = {c}' for c in (3, 101, 102))


def read(driver):
    driver.trigger()
    return driver.fetch()


def used_to(reply):
    reader = ReplyReader(1)
    reader.volts(reply)
    return reader


def meter(wire, model, options=(), serial=False, **parts):
    keys = f'model = "{model}"' + ', resource = "ASRL1::INSTR"' * serial
    return wire("meter", {"nplc": 0.02, **dict(options)}, meter=keys, **parts)


@pytest.mark.parametrize("range_", ["auto", "2 V"])
@pytest.mark.parametrize("model", SINGLE)
def test_each_model_reads_the_rectifier_freshly_and_refuses_no_command(wire, model, range_):
    bench = meter(wire, model, {"range": range_})
    assert bench.driver.connect() == bench.device.dialect.identity.strip()
    for weight in (1.0, 0.3):
        volts = bench.light(weight)
        assert read(bench.driver) == pytest.approx(volts, abs=1e-7)
    bench.driver.verify()
    assert bench.device.errors == []
    assert len(bench.driver.cautions) == (model == "generic")
    assert (bench.device.range_v is None) == (range_ == "auto")


@pytest.mark.parametrize("model", ["34401A", "2000", "DM3058"])
def test_rs232_meters_are_put_in_remote_and_read_whatever_ends_their_lines(wire, model):
    bench = meter(wire, model, {"timeout": 0.3}, serial=True)
    assert bench.address.startswith("ASRL")
    bench.driver.connect()
    volts = bench.light()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


@pytest.mark.parametrize("model", ["34970A", "DAQ970A"])
def test_a_scan_comes_back_in_the_benchs_order_not_the_meters(wire, model):
    bench = meter(wire, model, rx=SCANNED)
    bench.device.settings["FORM:READ:CHAN"] = "1"
    bench.driver.connect()
    volts = bench.light()
    assert len(set(volts)) == 3
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


def test_exact_traffic(wire, mocker):
    bench = meter(wire, "34465A", {"nplc": 1, "range": "1 V", "autozero": False})
    heard = mocker.spy(bench.device, "answer")
    bench.driver.connect()
    check = "FUNC?;:VOLT:DC:NPLC?;:VOLT:DC:RANG?;:VOLT:DC:NULL:STAT?;:CALC:SCAL:STAT?"
    check += ";:ROUT:TERM?;*ESR?"
    assert [c.args[1] for c in heard.call_args_list if c.args[1] != "SYST:ERR?"] == [
        *("*IDN?", "*RST", "*CLS", "CONF:VOLT:DC 1", "TRIG:SOUR IMM", "TRIG:COUN 1", "SAMP:COUN 1"),
        *("VOLT:DC:NPLC 1", "VOLT:ZERO:AUTO OFF", "VOLT:ZERO:AUTO?", "VOLT:IMP:AUTO ON"),
        *("VOLT:IMP:AUTO?", "TRIG:SOUR?", "TRIG:COUN?", "SAMP:COUN?", "VOLT:DC:RANG?"),
        *("VOLT:DC:RANG:AUTO?", "FUNC?", "VOLT:DC:NPLC?", "VOLT:DC:RANG?", "VOLT:DC:NULL:STAT?"),
        *("CALC:SCAL:STAT?", "ROUT:TERM?", "ROUT:TERM?", "*ESR?", check, "READ?", check),
    ]
    assert (bench.device.nplc, bench.device.autozero) == (1, False)
    assert bench.device.settings["VOLT:IMP:AUTO"] == "1"


@pytest.mark.parametrize(
    ("model", "asked", "used"), [("34401A", 0.5, 1), ("SDM3055", 0.02, 0.3), ("2000", 50, 10)]
)
def test_speed_is_the_next_that_the_meter_has(wire, model, asked, used):
    bench = meter(wire, model, {"nplc": asked})
    bench.driver.connect()
    assert bench.device.nplc == used


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("HEWLETT-PACKARD,34401A,0,11-5-2", "34401A"),
        ("Agilent Technologies,34461a,MY1,A.02", "3446xA"),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2000,1,A17  /A02  ", "2000"),
        ("KEITHLEY INSTRUMENTS,MODEL DMM6500,1,1.7.12b", "DMM6500"),
        ("Siglent Technologies, SDM3055 ,1,1.01", "SDM3055"),
        ("Acme,34401AB,1,1", "generic"),
        ("no commas", "generic"),
    ],
)
def test_the_model_field_picks_the_profile(identity, name):
    assert Profile.name_for(identity) == name


def test_a_new_meter_is_a_table_in_the_bench_file(wire):
    profile = {"autorange": ['SENS:FUNC "VOLT"'], "speeds": [0.1, 5], "autozero": "VOLT:AZER"}
    bench = meter(wire, "DMM6500", {"profile": profile, "nplc": 1})
    bench.driver.connect()
    assert bench.device.nplc == 5


def test_the_wrong_profile_is_named_as_the_cause(wire):
    with pytest.raises(SetupFault, match=r"refused CONF:VOLT:DC .*`profile`"):
        meter(wire, "DMM6500", {"profile": "34401A"}).driver.connect()


def test_a_nicety_that_is_refused_is_only_a_warning(wire):
    driver = meter(wire, "34465A", {"profile": {"autozero": "ZERO:AUTO"}}).driver
    driver.connect()
    assert driver.cautions == [
        'it refused ZERO:AUTO ON (-113,"Undefined header") and is used without it'
    ]


def test_a_dmm6500_in_its_scripting_language_is_refused(wire):
    bench = meter(wire, "DMM6500")
    bench.device.settings["*LANG"] = "TSP"
    with pytest.raises(SetupFault, match="set it to SCPI"):
        bench.driver.connect()


def test_channels_must_suit_the_meter(wire):
    with pytest.raises(SetupFault, match="this is a scanner"):
        meter(wire, "34970A").driver.connect()
    with pytest.raises(SetupFault, match="has one input"):
        meter(wire, "34465A", rx=SCANNED).driver.connect()


def test_a_meter_that_identifies_itself_but_never_measures_fails_on_connect(wire):
    bench = meter(wire, "DM3058", {"profile": "generic", "timeout": 0.2})
    with pytest.raises(InstrumentFault, match=r"no answer to READ\?"):
        bench.driver.connect()


def test_a_keithleys_left_over_format_is_reset(wire):
    bench = meter(wire, "2000")
    assert bench.device.settings["FORM:ELEM"] != "READ"
    bench.driver.connect()
    assert bench.device.settings["FORM:ELEM"] == "READ"
    assert bench.device.settings["INIT:CONT"] == "0"


@pytest.mark.parametrize("model", ["34465A", "XDM1041"])
def test_overload_is_no_reading(wire, model):
    bench = meter(wire, model, {"range": "50 mV"})
    bench.driver.connect()
    assert bench.light(8.0)[0] > 0.12
    with pytest.raises(Overload):
        read(bench.driver)


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize("kind", ["late", "truncated", "garbage"])
def test_a_spoilt_reply_is_a_fault_and_never_answers_a_later_query(wire, kind, serial):
    bench = meter(wire, "34401A", {"timeout": 0.4}, serial)
    bench.driver.connect()
    bench.light()
    bench.inject(kind, seconds=0.55)
    with pytest.raises(InstrumentFault):
        read(bench.driver)
    volts = bench.light(0.2)
    bench.driver.close()
    bench.driver.connect()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


@pytest.mark.parametrize("model", ["34465A", "generic"])
def test_replies_that_are_one_behind_are_noticed(wire, model):
    bench = meter(wire, model)
    bench.driver.connect()
    bench.driver.trigger()
    read(bench.driver)
    with pytest.raises(InstrumentFault):
        bench.driver.verify()


def test_a_meter_that_was_reset_by_hand_is_noticed(wire):
    bench = meter(wire, "34465A")
    bench.driver.connect()
    bench.device.power_up()
    with pytest.raises(InstrumentFault, match="restarted"):
        bench.driver.verify()


def test_a_closed_link_is_a_fault_and_closing_it_does_not_hang(wire):
    bench = meter(wire, "34465A", {"timeout": 0.2})
    bench.driver.connect()
    bench.inject("disconnect", seconds=60)
    for _ in range(3):
        with pytest.raises(InstrumentFault):
            read(bench.driver)
    began = time.monotonic()
    bench.driver.close()
    assert time.monotonic() - began < 4


def test_nagle_is_off(wire):
    bench = meter(wire, "34465A")
    bench.driver.connect()
    session = bench.driver._line._session
    link = session.visalib.sessions[session.session].interface
    assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize(
    ("reply", "volts"),
    [
        ("+2.52756984E+01", 25.2756984),
        ("+2.52742641E+01VDC,00INTCHAN", 25.2742641),
        ("#9000000012-1.250000e-03\r", -1.25e-3),
    ],
)
def test_replies_as_meters_send_them(reply, volts):
    assert ReplyReader(1).volts(reply) == (volts,)


@pytest.mark.parametrize(
    "reply",
    [
        "",
        "456000E-03",
        "+1.23456000",
        "123456",
        "456000E+01",
        "1500.0 mV",
        "VOLT",
        "+1.0E-03,+1.0E-03",
    ],
)
def test_replies_that_are_no_reading(reply):
    with pytest.raises(InstrumentFault):
        used_to("+1.00000000E-06").volts(reply)


OVERLOADS = """
    +9.90000000E+37 -9.9E37 9.9e+37 +9.91000000E+37 1E+9 -1E+9 1e9 1.000000E+09VDC 1E+38
    000000E+37 +9.9E37OVDC ODCV+9.99999E+9 1000000000 9999999 -99999 9999.99 +1.30000000E+03
    OL -OL 0L O.L. "OL" OVLD +OVLD overload Over-range OVER OVERFLOW OVR.FLW inf -inf Infinity nan
    #15OVLD"""


def test_overload_in_any_spelling_and_any_channel():
    for mark in (*OVERLOADS.split(), "OVLD VDC", "OL mV", "Over load", "9.9E37 V"):
        scan = f"+1.0E-03,{mark.removeprefix('#15')},+2.0E-03"
        used = used_to("+1.00000000E-06")
        for reader, reply in ((ReplyReader(1), mark), (used, mark), (ReplyReader(3), scan)):
            with pytest.raises(Overload):
                reader.volts(reply)


@pytest.mark.parametrize(("own", "reply"), [("----", "----"), ("999.9", "-9.99900E+02")])
def test_a_profile_names_an_odd_spelling_of_overload(wire, own, reply):
    bench = meter(wire, "34465A", {"profile": {"like": "3446xa", "overload": [own]}})
    bench.driver.connect()
    assert bench.device.settings["VOLT:IMP:AUTO"] == "1"
    bench.device.overloaded = lambda _: f"{reply}\n".encode()
    bench.inject("overload")
    with pytest.raises(Overload, match="it reads"):
        read(bench.driver)


@pytest.mark.parametrize("whole", ["+1.23456000E-03", "-4.56000000E+01", "+1.234560E-003"])
def test_no_piece_of_a_reply_is_a_reading(whole):
    reader = used_to("+" + whole[1:])
    for start, stop in itertools.combinations(range(len(whole) + 1), 2):
        if whole[start:stop] != whole:
            with pytest.raises(InstrumentFault):
                reader.volts(whole[start:stop])
    assert reader.volts(whole) == (float(whole),)


def test_a_meter_that_mixes_forms_can_be_declared():
    assert used_to("1.23457e-06").volts("0.0123", fixed_form=False) == (0.0123,)


@pytest.mark.parametrize("resource", ["192.168.1.20", "TCPIP::a\n*RST::INSTR", ""])
def test_a_resource_must_be_one(resource):
    with pytest.raises(ValidationError):
        ScpiOptions(resource=resource)
