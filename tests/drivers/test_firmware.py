"""The shipped sketch, compiled and run under simavr, with the real driver on its serial port."""

import os
import random
import shutil
import subprocess
import time
from contextlib import ExitStack, closing
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import pytest

from drivers.errors import InstrumentFault
from drivers.protocols import Duty
from drivers.serial_line import SerialLine
from drivers.shift_register import ShiftRegister, ShiftRegisterOptions, checksum

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SKETCH = files("drivers") / "firmware" / "shift_register" / "shift_register.ino"
CORE = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
CORE += ["wiring.c", "wiring_digital.c", "hooks.c"]
# The variant, and the port bits of pins 9, 10, 11 and 13.
BOARDS = {"atmega328p": ("standard", "B1 B2 B3 B5"), "atmega2560": ("mega", "H6 B4 B5 B7")}

pytestmark = pytest.mark.skipif(
    not (all(map(shutil.which, ("avr-gcc", "cc"))) and ARDUINO.exists())
    or not all(Path("/usr/include", name).exists() for name in ("simavr", "libelf.h")),
    reason="needs gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder, core = tmp_path_factory.mktemp("avr"), ARDUINO / "cores" / "arduino"
    source = Path(__file__).with_name("simavr_bench.c")
    subprocess.run(["cc", "-O1", source, "-lsimavr", "-lelf", "-o", folder / "bench"], check=True)
    shutil.copy(SKETCH, folder / "sketch.cpp")
    for mcu, (variant, _) in BOARDS.items():
        words = ["avr-gcc", f"-mmcu={mcu}", "-Os", "-DF_CPU=16000000L", "-DARDUINO=10807"]
        words += ["-ffunction-sections", "-Wl,--gc-sections", "-fno-exceptions", "-std=gnu++11"]
        words += [f"-I{core}", f"-I{ARDUINO / 'variants' / variant}", "-o", folder / mcu]
        sources = [folder / "sketch.cpp", *(core / name for name in CORE)]
        compiled = subprocess.run(words + sources, capture_output=True, text=True)
        assert compiled.returncode == 0, compiled.stderr
    return folder


@pytest.fixture
def arduino(built):
    import tty

    with ExitStack() as stack:

        def start(mcu="atmega328p", outputs=320):
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            stack.callback(os.close, ours)
            stack.callback(os.close, theirs)
            words = [built / "bench", mcu, built / mcu, str(ours), str(outputs)]
            chip = subprocess.Popen(
                words + BOARDS[mcu][1].split(),
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[ours],
            )
            stack.enter_context(chip)
            os.set_blocking(chip.stdout.fileno(), False)
            port = os.ttyname(theirs)
            options = ShiftRegisterOptions(port=port, pins=outputs, timeout=20, boot_time=20)
            driver = stack.enter_context(closing(ShiftRegister(options, Duty("board", 2.4e9))))

            def changes():
                """What the outputs have done since the last call: levels, or None for off."""
                lines = (chip.stdout.read() or b"").decode().splitlines()
                states = [line.removeprefix("pins ") for line in lines if line.startswith("pins")]
                return [None if state == "off" else int(state[::-1], 2) for state in states]

            return SimpleNamespace(driver=driver, changes=changes, port=port, chip=chip)

        yield start


@pytest.mark.parametrize(
    ("mcu", "outputs"), [("atmega328p", 320), ("atmega328p", 1024), ("atmega2560", 320)]
)
def test_every_word_is_latched_once_and_whole_and_nothing_is_driven_before(arduino, mcu, outputs):
    board, rng = arduino(mcu, outputs), random.Random(outputs)
    assert board.driver.connect() == f"pixel-sr protocol 1, {outputs} outputs"
    assert board.changes() == []
    for levels in (1, 1 << outputs - 1, 0, *(rng.getrandbits(outputs) for _ in range(12))):
        board.driver.write(levels)
        board.driver.verify()
        assert board.changes() == [levels]


@pytest.mark.parametrize("banner_lost", [False, True])
def test_a_reset_turns_the_outputs_off_and_is_noticed(arduino, banner_lost):
    board = arduino()
    board.driver.connect()
    board.driver.write(5)
    board.chip.stdin.write(b"R")
    if banner_lost:
        assert "BOOT" in board.driver._line.receive(b"\n", time.monotonic() + 20)
    with pytest.raises(InstrumentFault, match="restarted"):
        board.driver.write(6)
    board.driver.close()
    board.driver.connect()
    assert board.changes() == [5, None]
    board.driver.write(6)
    assert board.changes() == [6]


def test_damaged_lines_move_no_pin_and_the_served_board_answers_as_the_firmware_does(arduino, wire):
    board, rng = arduino(outputs=16), random.Random(1)
    board.driver.connect()
    board.driver.close()
    rx = '[[rx]]\nmeter = "meter"\nswitches = "board:0-38"'
    served = wire("board", board='model = "shift-register"', rx=rx)
    bodies = ["01 B 02", "02 Q", "03 W 1234", "04 Q", "05 I", "06 W 12", "07 W 12G4", "08 W abcd"]
    bodies += ["09 B 00", "0A B 81", "0B X", "0C W", "0DW 1234", "0e Q", "0F W " + "0" * 300, "1"]
    lines = [f"{body}*{checksum(body.encode())}" for body in bodies]
    good = f"10 W FFFF*{checksum(b'10 W FFFF')}"
    for at in range(len(good)):
        lines.append(good[:at] + rng.choice("0189AEW* ".replace(good[at], "")) + good[at + 1 :])
        lines.append(good[:at] + good[at + 1 :])
    transcripts = []
    for port in (board.port, served.address):
        with closing(SerialLine(port, 115200, 20)) as serial:
            serial.open()
            transcripts.append(replies := [])
            for line in lines:
                serial.send(line + "\r\n")
                replies.append(serial.receive(b"\n", time.monotonic() + 20))
    assert transcripts[0] == transcripts[1]
    assert all(" ERR " in reply for reply in transcripts[0][5:])
    assert board.changes() == [0x1234] == [served.device.levels]
