"""The shipped sketch, compiled and run under simavr, with the real driver on its serial port."""

import os
import random
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from functools import cache
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.ad5370 import Ad5370, Ad5370Options
from drivers.arduino import checksum
from drivers.errors import InstrumentFault, SetupFault
from drivers.protocols import Duty
from drivers.serial_line import SerialLine
from drivers.shift_register import ShiftRegister, ShiftRegisterOptions

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SKETCH = files("drivers") / "firmware" / "shift_register" / "shift_register.ino"
RELEASED = Path(__file__).with_name("released_shift_register.ino")
CORE = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
CORE += ["wiring.c", "wiring_digital.c", "hooks.c"]
# The variant, and the port bits of pins 9, 10, 11, 13, 12, 6, 7, 8, and 2 to 5.
BOARDS = {
    "atmega328p": ("standard", "B1 B2 B3 B5 B4 D6 D7 B0 D2 D3 D4 D5"),
    "atmega2560": ("mega", "H6 B4 B5 B7 B6 H3 H4 H5 E4 E5 G5 E3"),
}
STEP_V = 12 / 2**16

pytestmark = pytest.mark.skipif(
    not (all(map(shutil.which, ("avr-gcc", "cc", "c++"))) and ARDUINO.exists())
    or not all(Path("/usr/include", name).exists() for name in ("simavr", "libelf.h")),
    reason="needs g++, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Gives the bench's program and a sketch's, each compiled when it is first wanted."""
    folder, core = tmp_path_factory.mktemp("avr"), ARDUINO / "cores" / "arduino"
    source = Path(__file__).with_name("simavr_bench.c")
    subprocess.run(["cc", "-O1", source, "-lsimavr", "-lelf", "-o", folder / "bench"], check=True)

    def compile_for(mcu, *more):
        words = ["avr-gcc", f"-mmcu={mcu}", "-Os", "-DF_CPU=16000000L", "-DARDUINO=10807"]
        words += ["-ffunction-sections", "-Wl,--gc-sections", "-fno-exceptions", "-std=gnu++11"]
        words += [f"-I{core}", f"-I{ARDUINO / 'variants' / BOARDS[mcu][0]}", *more]
        compiled = subprocess.run(words, capture_output=True, text=True, cwd=folder / mcu)
        assert compiled.returncode == 0, compiled.stderr

    @cache
    def build(mcu, sketch, portable):
        if not (folder / mcu).exists():
            (folder / mcu).mkdir()
            compile_for(mcu, "-c", *(core / name for name in CORE))
        elf = folder / mcu / f"{sketch.name}.{portable}.elf"
        architecture = "-DARDUINO_ARCH_OTHER" if portable else "-DARDUINO_ARCH_AVR"
        compile_for(mcu, architecture, *(folder / mcu).glob("*.o"), "-x", "c++", sketch, "-o", elf)
        return folder / "bench", elf

    return build


@pytest.fixture
def arduino(built):
    """With `chips` the driver is the converters', on all channels but 39, within `limits_v`.

    A `portable` sketch moves its pins as it does on boards that are no AVR.
    """
    import tty

    with ExitStack() as stack:

        def start(
            mcu="atmega328p",
            outputs=320,
            chips=0,
            sketch=SKETCH,
            limits_v=(0.7, 8.0),
            portable=False,
        ):
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            stack.callback(os.close, ours)
            stack.callback(os.close, theirs)
            bench, elf = built(mcu, sketch, portable)
            printed = stack.enter_context(tempfile.NamedTemporaryFile("r"))
            chip = subprocess.Popen(
                [bench, mcu, elf, *map(str, (ours, outputs, chips)), *BOARDS[mcu][1].split()],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=stack.enter_context(Path(printed.name).open("w")),
                pass_fds=[ours],
            )
            stack.enter_context(chip)
            keys = {"port": os.ttyname(theirs), "timeout": 20, "boot_time": 20}
            wired = tuple(n for n in range(40 * chips) if n != 39)
            duty = Duty("board", 2.4e9, bias_channels=wired, bias_limits_v=(limits_v,) * len(wired))
            driver = ShiftRegister(ShiftRegisterOptions(**keys, pins=outputs), duty)
            if chips:
                driver = Ad5370(Ad5370Options(**keys, reference=3, chips=chips), duty)
            stack.callback(driver.close)

            def lines(kind):
                """The words of each such line since the last call."""
                found = [line.split() for line in printed.read().splitlines()]
                assert [words for words in found if words[:1] == ["misuse"]] == []
                return [words[1:] for words in found if words[:1] == [kind]]

            def changes():
                """What the outputs have done since the last call: levels, or None for off."""
                return [None if word == "off" else int(word[::-1], 2) for (word,) in lines("pins")]

            def volts():
                """Each state of the wired outputs since the last call. The other stays at 0 V."""
                states = np.array(lines("dac"), dtype=float).reshape(-1, 40 * chips)
                assert not states[:, 39].any()
                return states[:, wired]

            def befall(mishap, pulses=0):
                chip.stdin.write(f"{mishap} {pulses}".encode())

            return SimpleNamespace(
                driver=driver, changes=changes, volts=volts, befall=befall, port=keys["port"]
            )

        yield start


def framed(body):
    return f"{body}*{checksum(body.encode())}"


def transcript(port, lines):
    with closing(SerialLine(port, 115200, 20)) as serial:
        serial.open()
        replies = []
        for line in lines:
            serial.send(line + "\r\n")
            replies.append(serial.receive(b"\n", time.monotonic() + 20))
    return replies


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


def test_it_needs_nothing_that_only_an_avr_has(tmp_path):
    shutil.copy(Path(__file__).with_name("strict_arduino.h"), tmp_path / "Arduino.h")
    words = ["c++", "-std=gnu++11", "-fsyntax-only", "-funsigned-char", "-Wall", "-Werror"]
    compiled = subprocess.run([*words, f"-I{tmp_path}", "-x", "c++", SKETCH], capture_output=True)
    assert compiled.returncode == 0, compiled.stderr.decode()


def test_the_code_for_other_processors_drives_registers_and_converters(arduino):
    board, dac = arduino(outputs=16, portable=True), arduino(chips=1, portable=True)
    board.driver.connect()
    board.driver.write(0x9235)
    assert board.changes() == [0x9235]
    dac.driver.connect()
    np.testing.assert_allclose(dac.volts(), [[0.7] * 39], rtol=0, atol=STEP_V)


@pytest.mark.parametrize("banner_lost", [False, True])
def test_a_reset_turns_the_outputs_off_and_is_noticed(arduino, banner_lost):
    board = arduino()
    board.driver.connect()
    board.driver.write(5)
    board.befall("R")
    if banner_lost:
        assert "BOOT" in board.driver._board._line.receive(b"\n", time.monotonic() + 20)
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
    bodies += ["09 B 00", "0A B 81", "0B X", "0C W", "0DW 1234", "0e Q", "0F W " + "0" * 500, "1"]
    lines = list(map(framed, bodies))
    good = framed("10 W FFFF")
    for at in range(len(good)):
        lines.append(good[:at] + rng.choice("0189AEW* ".replace(good[at], "")) + good[at + 1 :])
        lines.append(good[:at] + good[at + 1 :])
    transcripts = [transcript(port, lines) for port in (board.port, served.address)]
    assert transcripts[0] == transcripts[1]
    assert all(" ERR " in reply for reply in transcripts[0][5:])
    assert board.changes() == [0x1234] == [served.device.levels]


def test_the_released_sketch_is_still_a_switch_board_and_is_refused_as_a_converter(arduino):
    board = arduino(sketch=RELEASED)
    assert board.driver.connect() == "pixel-sr protocol 1, 320 outputs"
    board.driver.write(5)
    board.driver.verify()
    assert board.changes() == [5]
    dac = arduino(sketch=RELEASED, chips=1)
    with pytest.raises(SetupFault, match="only shift registers: upload"):
        dac.driver.connect()
    assert not len(dac.volts())


@pytest.mark.parametrize("mcu", BOARDS)
def test_all_biases_move_at_once_to_the_nearest_step_within_the_limits(arduino, mcu, chips=4):
    dac, rng = arduino(mcu, chips=chips, limits_v=(0.6, 8)), np.random.default_rng(0)
    assert dac.driver.connect() == f"pixel-sr protocol 1, {chips} x AD5370, 0 to 8 V"
    np.testing.assert_allclose(dac.volts(), [[3277 * STEP_V] * (40 * chips - 1)], atol=1e-7)
    asked_v = rng.uniform(0.6, 8, 40 * chips - 1)
    for channel in (0, 45, -1):
        asked_v[channel] = rng.uniform(0.6, 8)
        dac.driver.set_biases(asked_v)
        dac.driver.verify()
        np.testing.assert_allclose(dac.volts(), [asked_v], rtol=0, atol=0.501 * STEP_V)
    dac.driver.set_biases([8] * len(asked_v))  # the nearest step is above it
    np.testing.assert_allclose(dac.volts(), [[43690 * STEP_V] * len(asked_v)], atol=1e-7)
    for wrong_v in (-0.1, 0.59, 8.001, np.nan):
        with pytest.raises(SetupFault, match=r"0\.6 to 8 V"):
            dac.driver.set_biases([1.0] * (len(asked_v) - 1) + [wrong_v])
    assert not len(dac.volts())


def test_the_biases_keep_their_limits_through_a_restart_at_any_moment(arduino):
    """Opening the port restarts the Arduino, and a killed controller leaves half a line."""
    dac = arduino(chips=1, limits_v=(0.7, 3))
    dac.driver.connect()
    for pulses in (1, 23, 24, 500, 1500, 3000):
        dac.befall("R", pulses)
        with pytest.raises(InstrumentFault, match="restarted"):
            dac.driver.set_biases([3] * 39)
        dac.driver._board._line.send(framed("01 V " + "900" * 40)[: 20 + pulses % 100])
        dac.driver.close()
        dac.driver.connect()
    dac.driver.set_biases([3] * 39)
    np.testing.assert_allclose(dac.volts(), [[0.7] * 39, [3] * 39], rtol=0, atol=STEP_V)


@pytest.mark.parametrize("mishap", ["P", "N"])
def test_a_chip_that_restarts_or_mishears_a_word_is_noticed_and_nothing_wrong_is_put_out(
    arduino, mishap
):
    dac = arduino(chips=1, limits_v=(0.7, 3))
    dac.driver.connect()
    # The mode, address and data bits of the first word, and then words further on.
    for pulses in (1, 2, 3, 5, 8, 9, 10, 24, 490, 913, *[2000, 3200] * (mishap == "P")):
        dac.befall(mishap, pulses)
        with pytest.raises(InstrumentFault, match="number 0 does not read back"):
            dac.driver.set_biases([3] * 39)
        dac.driver.close()
        dac.driver.connect()
    assert set(dac.volts().round(3).flat) == {0, 0.7}


@pytest.mark.parametrize(
    ("mishap", "fault", "named"),
    [
        ("P", InstrumentFault, "restarted"),
        ("U", InstrumentFault, "loose"),
        ("H", SetupFault, "heat"),
    ],
)
def test_the_check_after_a_reading_names_the_chip_and_grounds_the_outputs(
    arduino, mishap, fault, named
):
    dac = arduino(chips=2)
    dac.driver.connect()
    dac.befall(mishap)
    with pytest.raises(fault, match=f"number 1 .*{named}"):
        dac.driver.verify()
    states = dac.volts()
    assert set(states.round(3).flat) == {0, 0.7}
    assert not states[-1, :39].any()


def test_a_chip_that_another_program_left_in_disorder_is_set_up_without_a_glitch(arduino):
    dac = arduino(chips=2, limits_v=(0.7, 3))
    dac.befall("D")
    dac.driver.connect()
    np.testing.assert_allclose(dac.volts(), [[0.7] * 79], rtol=0, atol=STEP_V)


def test_no_line_gives_a_negative_bias_and_the_served_chips_answer_alike(arduino, wire):
    dac, rng = arduino(chips=1), random.Random(2)
    dac.driver.connect()
    dac.driver.close()
    rx = '[[rx]]\nmeter = "meter"\nvaractors = "board:0-38"\n[varactors]\nmin_bias = 0\n'
    rx += 'max_bias = 8\njunction_capacitance = "1 pF"\njunction_potential = 1\ngrading = 1'
    served = wire("board", board='model = "ad5370"', rx=rx, ptys=False)
    bodies = ["D 02", "C", "V 100", "D 00", "D 05", "D", "D 01", "C", "V", "V 000.:Z[", "C"]
    bodies += ["V :Z\\", "V ooo", "V 10", "V 1.0", "V 100p00", "V " + "." * 41, "V " + "." * 40]
    bodies += ["V " + "".join(rng.choices("./0123:;o", k=rng.randrange(7))) for _ in range(30)]
    lines = [framed(f"{n:02X} {body}") for n, body in enumerate(bodies)]
    replies = transcript(dac.port, lines)
    assert replies == transcript(served.address, lines)
    assert replies[0].startswith("00 ERR CHIP 1")
    states = dac.volts()
    assert (states.min(), states.max()) == (0, pytest.approx(43691 * STEP_V))
    np.testing.assert_allclose(states[-1], served.device.dacs.volts[:39], atol=1e-7)
