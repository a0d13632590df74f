"""A chain of 74HC595 registers behind an Arduino that runs `firmware/shift_register`.

docs/instruments.md describes the line protocol.
"""

import binascii
import re
import time
from typing import Annotated, ClassVar

from pydantic import Field

from drivers.errors import InstrumentFault, SetupFault
from drivers.options import Options, Timeout
from drivers.protocols import Duty
from drivers.serial_line import SerialLine, SerialOptions
from models.files.toml_file import Whole

# These three must agree with the firmware.
PROTOCOL = 1
MAX_OUTPUTS = 1024

_BAUD = 115200
# Bytes keep some bootloaders waiting, so the board is left alone for longer than they wait.
_POLL_S = 1.2
_FRAME = re.compile(r"(([0-9A-F]{2}) ([ -)+-~]*))\*([0-9A-F]{4})\r?")


def checksum(data: bytes) -> str:
    """CRC-16/CCITT-FALSE."""
    return f"{binascii.crc_hqx(data, 0xFFFF):04X}"


class ShiftRegisterOptions(SerialOptions):
    """`pins` is eight for each register in the chain, used or not."""

    pins: Annotated[Whole, Field(ge=1, le=MAX_OUTPUTS)] = 320
    boot_time: Timeout = 5.0


class ShiftRegister:
    options_type: ClassVar[type[Options]] = ShiftRegisterOptions
    libraries = ("serial",)

    def __init__(self, options: ShiftRegisterOptions, duty: Duty) -> None:
        self._options, self._registers = options, -(-options.pins // 8)
        self._line = SerialLine(options.port, _BAUD, options.timeout)
        self._sequence = 0
        self._latched = ""

    def connect(self) -> str:
        self._line.open()
        name, protocol, *_ = *self._identify().split(), "", ""
        if name != "pixel-sr":
            raise InstrumentFault(f"the board calls itself {name!r:.60}")
        if protocol != str(PROTOCOL):
            raise SetupFault(
                f"the firmware speaks protocol {protocol} and this release speaks {PROTOCOL}: "
                "upload drivers/firmware/shift_register again"
            )
        self._ask(f"B {self._registers:02X}")
        self._latched = ""
        return f"pixel-sr protocol {protocol}, {8 * self._registers} outputs"

    def write(self, levels: int) -> None:
        data = levels.to_bytes(self._registers, "big")
        self._latched = checksum(data)
        self._confirm(f"W {data.hex().upper()}")

    def verify(self) -> None:
        self._confirm("Q")

    def close(self) -> None:
        self._line.close()

    def _identify(self) -> str:
        """Opening the port restarts some boards and not others, and a booting one is deaf."""
        give_up_s = time.monotonic() + self._options.boot_time
        while time.monotonic() < give_up_s:
            self._line.send("\n")  # ends whatever was half sent
            self._send("I")
            deadline_s = min(time.monotonic() + _POLL_S, give_up_s)
            while (
                time.monotonic() < deadline_s
                and (line := self._line.receive(b"\n", deadline_s)) is not None
            ):
                sequence, body = _unframe(line) or (None, "")
                if sequence == self._sequence and body.startswith("OK "):
                    return body.removeprefix("OK ")
                if body.startswith("BOOT"):
                    break
        raise InstrumentFault(
            f"no answer on {self._options.port} within {self._options.boot_time:g} s: check "
            "`port`, and that drivers/firmware/shift_register is uploaded"
        )

    def _confirm(self, command: str) -> None:
        if self._ask(command) != self._latched:
            raise InstrumentFault("the board holds other levels than were sent")

    def _ask(self, command: str) -> str:
        self._send(command)
        deadline_s = time.monotonic() + self._options.timeout
        while (line := self._line.receive(b"\n", deadline_s)) is not None:
            frame = _unframe(line)
            if frame is None:
                raise InstrumentFault(f"a corrupt reply, {line!r:.60}")
            sequence, body = frame
            if body.startswith("BOOT") or body == "ERR RESET":
                raise InstrumentFault("the board restarted and lost its levels: check its supply")
            if body.startswith("ERR"):
                raise InstrumentFault(f"the board refused a command ({body})")
            if sequence == self._sequence:
                return body.removeprefix("OK").strip()
            if time.monotonic() > deadline_s:
                break
        raise InstrumentFault(f"no acknowledgement within {self._options.timeout:g} s")

    def _send(self, command: str) -> None:
        self._sequence = self._sequence % 255 + 1
        body = f"{self._sequence:02X} {command}"
        self._line.send(f"{body}*{checksum(body.encode())}\n")


def _unframe(line: str) -> tuple[int, str] | None:
    frame = _FRAME.fullmatch(line)
    if frame is None or checksum(frame[1].encode()) != frame[4]:
        return None
    return int(frame[2], 16), frame[3]
