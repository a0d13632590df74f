"""Both switch-board drivers, through pyserial, against served boards."""

import random
import socket
import threading
import time
from contextlib import suppress

import pytest

from drivers.arduino import checksum
from drivers.errors import InstrumentFault, SetupFault
from drivers.serial_line import SerialLine

WIRED = '[[rx]]\nmeter = "meter"\nswitches = "board:{}"'
MASK = (1 << 39) - 1
BOTH = pytest.mark.parametrize("model", ["numato", "shift-register"])


def board(wire, model, options=(), pins=64, first=0, **keys):
    wired = WIRED.format(f"{first}-{first + 38}")
    return wire("board", options, board=f'model = "{model}", pins = {pins}', rx=wired, **keys)


@pytest.mark.parametrize("ptys", [True, False])
@pytest.mark.parametrize(
    ("model", "pins"), [("numato", 64), ("numato", 128), ("shift-register", 320)]
)
def test_bit_n_is_pin_n(wire, model, pins, ptys):
    bench = board(wire, model, pins=pins, first=pins - 39, ptys=ptys)
    assert str(pins) in bench.driver.connect()
    rng = random.Random(0)
    for _ in range(10):
        levels = rng.getrandbits(39) << pins - 39
        bench.driver.write(levels)
        bench.driver.verify()
        assert bench.device.levels == levels


def test_an_antenna_may_span_two_32_pin_boards(wire):
    rx = '[instruments.b]\ndriver = "sim"\n' + WIRED.format("31-0, b:0-6")
    bench = wire("board", board="pins = 32", rx=rx)
    assert "32-pin" in bench.driver.connect()
    bench.driver.write(0x8000_0001)
    assert bench.device.levels == 0x8000_0001


def test_numato_traffic_and_unused_pins_stay_inputs(wire, mocker):
    bench = board(wire, "numato")
    heard = mocker.spy(bench.device, "answer")
    bench.driver.connect()
    bench.driver.write(0xAB)
    assert [call.args[1] for call in heard.call_args_list] == [
        *("", "ver", "gpio notify off", "ver", "id get", "gpio readall"),
        *("gpio iomask 0000007fffffffff", "gpio iodir ffffff8000000000"),
        *("gpio writeall 0000007fffffffff", "gpio readall"),
        *("gpio writeall 0000000000000000", "gpio readall", "gpio writeall 00000000000000ab"),
    ]
    assert bench.device.inputs == (1 << 64) - 1 - MASK


def test_numato_notifications_are_no_replies(wire):
    bench = board(wire, "numato")
    bench.device.notifying = True
    bench.driver.connect()
    assert not bench.device.notifying


def test_a_numato_of_another_size_is_named(wire):
    with pytest.raises(SetupFault, match="has 64 pins, not 128"):
        board(wire, "numato", {"pins": 128}).driver.connect()


def test_a_shorted_pin_is_named(wire):
    bench = board(wire, "numato")
    bench.device.shorted = 1 << 7 | 1 << 50
    with pytest.raises(SetupFault, match="pin 7 did not follow"):
        bench.driver.connect()


def test_a_numato_that_cannot_read_back_is_used_and_survives_a_restart(wire):
    bench = board(wire, "numato")
    bench.device.reads_outputs = False
    bench.driver.connect()
    assert "does not read its outputs back" in bench.driver.cautions[0]
    bench.device.power_up()
    bench.driver.write(5)
    bench.driver.verify()
    assert bench.device.levels == 5


@BOTH
def test_a_restart_is_noticed(wire, model):
    bench = board(wire, model)
    bench.driver.connect()
    bench.driver.write(5)
    bench.device.power_up()
    with pytest.raises(InstrumentFault, match="restarted"):
        bench.driver.verify()


def test_a_board_that_is_deaf_while_it_boots_is_waited_for(wire):
    bench = board(wire, "shift-register")
    bench.inject("reboot", seconds=0.2)
    bench.driver.connect()
    bench.driver.write(5)
    assert bench.device.levels == 5


def test_firmware_of_another_protocol_is_refused(wire):
    bench = board(wire, "shift-register")
    bench.device.identity = "pixel-sr 2"
    with pytest.raises(SetupFault, match="upload"):
        bench.driver.connect()


def test_the_wrong_kind_of_board_is_named_as_a_cause(wire):
    numato, register = board(wire, "numato"), board(wire, "shift-register")
    with pytest.raises(InstrumentFault, match="port of a Numato"):
        board(wire, "numato", {"port": register.address, "timeout": 0.1}).driver.connect()
    with pytest.raises(InstrumentFault, match="is uploaded"):
        board(wire, "shift-register", {"port": numato.address, "boot_time": 0.1}).driver.connect()


@BOTH
def test_a_port_that_another_program_holds_is_refused_with_the_cause(wire, model):
    bench = board(wire, model)
    bench.another().connect()
    with pytest.raises(InstrumentFault, match="another program has it open"):
        bench.driver.connect()


@BOTH
def test_an_unplugged_board_is_a_fault_at_every_call(wire, model):
    bench = board(wire, model)
    bench.driver.connect()
    bench.inject("disconnect", seconds=60)
    for call in (lambda: bench.driver.write(1), bench.driver.verify, bench.driver.connect):
        with pytest.raises(InstrumentFault):
            call()


@pytest.mark.parametrize("chunk", [b"x", b"x" * 500])
def test_bytes_that_trickle_in_without_end_are_never_a_reply(chunk):
    def trickle():
        with suppress(OSError), server.accept()[0] as client:
            for _ in range(1000):
                client.sendall(chunk)
                time.sleep(0.01)

    with socket.create_server(("127.0.0.1", 0)) as server:
        sender = threading.Thread(target=trickle, daemon=True)
        sender.start()
        line = SerialLine(f"socket://127.0.0.1:{server.getsockname()[1]}", 9600, 1.0)
        line.open()
        with suppress(InstrumentFault):
            assert line.receive(b"\n", time.monotonic() + 0.1) is None
        assert sender.is_alive()
        line.close()


def test_the_checksum_is_crc_16_ccitt_false():
    assert checksum(b"123456789") == "29B1"


@pytest.mark.parametrize("pins", [8, 64, 128])
def test_a_numato_that_gives_no_prompt_for_notify_is_brought_back_in_step(wire, pins):
    rx = '[instruments.b]\ndriver = "sim"\n' + WIRED.format("0-7, b:0-30")
    bench = wire("board", board=f"pins = {pins}", rx=rx)
    bench.device.has_notify = False
    assert bench.driver.connect().endswith("firmware 00000008")
    bench.driver.write(0xA5)
    bench.driver.verify()
    assert bench.device.levels == 0xA5
