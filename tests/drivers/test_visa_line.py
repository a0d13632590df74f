"""The links to a SCPI instrument, through PyVISA: VXI-11, RS-232 and their addresses."""

from contextlib import closing
from importlib.util import find_spec

import pytest
import serial
from pydantic import ValidationError

from drivers.errors import InstrumentFault, SetupFault
from drivers.visa_line import VisaLine, VisaOptions
from sims.wire.ports import TcpPort
from sims.wire.prologix import Prologix
from sims.wire.vxi11 import Vxi11
from tests.drivers.test_scpi import meter, read


def on_vxi11(wire, model, **options):
    keys = f'model = "{model}", resource = "TCPIP::127.0.0.1::INSTR"'
    bench = wire("meter", {"nplc": 0.02, **options}, meter=keys)
    assert bench.address.endswith("::inst0::INSTR")
    return bench


@pytest.mark.parametrize("model", ["34465A", "DM3068"])
def test_a_meter_reads_over_vxi11_even_if_it_takes_no_lock_timeout(wire, model):
    bench = on_vxi11(wire, model)
    bench.driver.connect()
    volts = bench.light()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)
    bench.driver.verify()


@pytest.mark.parametrize("kind", ["late", "truncated", "reboot"])
def test_a_fault_on_vxi11_never_answers_a_later_query(wire, kind):
    bench = on_vxi11(wire, "34465A", timeout=0.3)
    bench.driver.connect()
    bench.light()
    bench.inject(kind, seconds=60)
    with pytest.raises(InstrumentFault):
        read(bench.driver)
    bench.driver.close()
    bench.served.heal()
    volts = bench.light(0.2)
    bench.driver.connect()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


@pytest.mark.parametrize("link", ["vxi11", "serial"])
def test_a_meter_left_waiting_for_a_trigger_is_cleared(wire, link):
    bench = on_vxi11(wire, "34401A") if link == "vxi11" else meter(wire, "34401A", serial=True)
    assert (
        bench.device.reply("SYST:REM;:TRIG:SOUR EXT;:READ?") == bench.device.reply("*IDN?") == b""
    )
    assert "34401A" in bench.driver.connect()


def test_a_raw_socket_is_never_cleared(wire, mocker):
    clear = mocker.patch("pyvisa.resources.Resource.clear")
    meter(wire, "34465A").driver.connect()
    assert not clear.called


def test_a_gateway_tells_its_meters_apart_by_name(wire):
    devices = {f"gpib0,{n}": meter(wire, m).device for n, m in [(22, "34401A"), (23, "2000")]}
    addresses = set()
    with closing(TcpPort(Vxi11(devices))) as port:
        for name, device in devices.items():
            resource = f"TCPIP::127.0.0.1,{port.number}::{name}::INSTR"
            options = VisaOptions(resource=resource, backend="@py")
            addresses.add(options.address)
            with closing(VisaLine(options)) as line:
                assert line.open() == device.identity.strip()
    assert len(addresses) == 2


@pytest.mark.parametrize(
    "same",
    [
        ("TCPIP::localhost::INSTR", "tcpip0::127.0.0.1::inst0::INSTR", "TCPIP::localhost"),
        ("TCPIP::[::1]::INSTR", "TCPIP::[::1]::hislip0::INSTR"),
        ("TCPIP::localhost::gpib0,22::INSTR", "TCPIP::localhost::GPIB0,22"),
        ("COM3", "com3", "ASRL3::INSTR", "\\\\.\\COM3"),
        ("/dev/absent", "ASRL/dev/absent::INSTR", "PRLGX-ASRL::/dev/absent::INTFC"),
        ("PRLGX-TCPIP::localhost::INTFC", "TCPIP::127.0.0.1::1234::SOCKET"),
    ],
)
def test_spellings_of_one_address(same):
    assert len({VisaOptions(resource=resource).address for resource in same}) == 1


def behind_prologix(wire, **options):
    keys = 'model = "34401A", resource = "PRLGX-TCPIP::127.0.0.1::INTFC"'
    return wire("meter", {"nplc": 0.02, **options}, meter=keys)


def test_a_meter_reads_through_a_prologix_adapter_and_again_after_it_hangs_up(wire):
    bench = behind_prologix(wire, timeout=0.2)
    bench.driver.connect()
    bench.inject("disconnect", seconds=0)
    for _ in range(2):
        with pytest.raises(InstrumentFault):
            read(bench.driver)
    bench.driver.close()
    bench.driver.connect()
    volts = bench.light()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


def test_a_prologix_adapter_is_set_up_and_asked_again_for_a_slow_reply(wire, mocker):
    mocker.patch("drivers.prologix.READ_AGAIN_S", 0.1)
    adapter = Prologix({n: meter(wire, m).device for n, m in [(22, "34401A"), (23, "2000")]})
    passed_on, early = adapter._pass_on, ["++read eoi"]
    adapter._pass_on = lambda line, n: early.clear() if line in early else passed_on(line, n)
    with closing(TcpPort(adapter)) as port:
        resource = f"PRLGX-TCPIP::127.0.0.1::{port.number}::INTFC"
        with closing(
            VisaLine(VisaOptions(resource=resource, backend="@py", gpib_address=23))
        ) as line:
            assert "MODEL 2000" in line.open()
            assert float(line.query("VOLT:DC:NPLC 1E+1;NPLC?")) == 10
    assert (early, " ".join(map("=".join, adapter.settings.items()))) == (
        [],
        "addr=23 auto=0 savecfg=0 mode=1 eoi=1 eos=2 eot_enable=0 read_tmo_ms=3000",
    )


def test_a_prologix_adapter_that_is_misnamed_or_misaddressed_gets_the_remedy(wire):
    bench = behind_prologix(wire, timeout=0.05, gpib_address=9)
    with pytest.raises(InstrumentFault, match="set `gpib_address`"):
        bench.driver.connect()
    plain = bench.address.removeprefix("PRLGX-").replace("INTFC", "SOCKET")
    line = VisaLine(VisaOptions(resource=plain, backend="@py", timeout=0.05))
    with closing(line), pytest.raises(InstrumentFault, match=f'resource = "{bench.address}"'):
        line.open()
    with pytest.raises(ValidationError, match="for a Prologix adapter"):
        VisaOptions(resource=plain, gpib_address=9)


def test_a_ports_own_name_is_translated():
    assert VisaOptions(resource="COM3").resource == "ASRL3::INSTR"


def test_a_serial_port_is_framed_as_asked_and_never_set_up_again_once_written_to(wire, mocker):
    bench = meter(wire, "34401A", {"parity": "Even", "data_bits": "7", "nplc": 10}, serial=True)
    events, write = [], serial.Serial.write
    mocker.patch.object(
        serial.Serial,
        "_reconfigure_port",
        lambda port, **_: events.append((port.bytesize, port.parity, port.stopbits)),
    )
    mocker.patch.object(serial.Serial, "write", lambda *a: events.append("write") or write(*a))
    bench.driver.connect()
    first = events.index("write")
    assert (events[first - 1], set(events[first:])) == ((7, "E", 2), {"write"})


def test_a_slow_reading_on_a_serial_port_is_waited_for(wire):
    bench = meter(wire, "34401A", {"nplc": 100, "timeout": 0.3}, serial=True)
    bench.driver.connect()
    bench.inject("late", seconds=0.45)
    volts = bench.light()
    assert read(bench.driver) == pytest.approx(volts, abs=1e-7)


@pytest.mark.skipif(find_spec("usb"), reason="with pyusb, this would search the USB bus")
def test_a_missing_package_is_named():
    line = VisaLine(VisaOptions(resource="USB0::0xFFFF::0xFFFF::absent::INSTR", backend="@py"))
    with pytest.raises(SetupFault, match="pip install pyusb"):
        line.open()
