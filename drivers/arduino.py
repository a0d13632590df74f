"""The line protocol of an Arduino that runs `firmware/shift_register`, whatever it drives.

docs/instruments.md describes it.
"""

import binascii
import re
import time

from drivers.errors import InstrumentFault, SetupFault
from drivers.options import Timeout
from drivers.serial_line import PortOptions, SerialLine

# This must agree with the firmware.
PROTOCOL = 1
UPLOAD = "upload drivers/firmware/shift_register again"

_BAUD = 115200
# Bytes keep some bootloaders waiting, so the board is left alone for longer than they wait.
_POLL_S = 1.2
_FRAME = re.compile(r"(([0-9A-F]{2}) ([ -)+-~]*))\*([0-9A-F]{4})\r?")


def checksum(data: bytes) -> str:
    """CRC-16/CCITT-FALSE."""
    return f"{binascii.crc_hqx(data, 0xFFFF):04X}"


class ArduinoOptions(PortOptions):
    boot_time: Timeout = 5.0


class CommandRefused(InstrumentFault):
    """`words` are those after the board's ERR."""

    def __init__(self, body: str) -> None:
        super().__init__(f"the board refused a command ({body})")
        self.words = body.split()[1:]


class Arduino:
    """`held` names what the board holds, in messages."""

    def __init__(self, options: ArduinoOptions, held: str) -> None:
        self._options, self._held = options, held
        self._line = SerialLine(options.port, _BAUD, options.timeout)
        self._sequence = 0

    def open(self) -> list[str]:
        """What the firmware can drive besides shift registers."""
        self._line.open()
        name, protocol, *parts = *self._identify().split(), "", ""
        if name != "pixel-sr":
            raise InstrumentFault(f"the board calls itself {name!r:.60}")
        if protocol != str(PROTOCOL):
            raise SetupFault(
                f"the firmware speaks protocol {protocol} and this release speaks {PROTOCOL}: "
                + UPLOAD
            )
        return list(filter(None, parts))

    def close(self) -> None:
        self._line.close()

    def confirm(self, command: str, held: bytes | None) -> None:
        """The reply must be the checksum of `held`, or empty if nothing is held yet."""
        if self._ask(command) != ("" if held is None else checksum(held)):
            raise InstrumentFault(f"the board holds other {self._held} than were sent")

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

    def _ask(self, command: str) -> str:
        self._send(command)
        deadline_s = time.monotonic() + self._options.timeout
        while (line := self._line.receive(b"\n", deadline_s)) is not None:
            frame = _unframe(line)
            if frame is None:
                raise InstrumentFault(f"a corrupt reply, {line!r:.60}")
            sequence, body = frame
            if body.startswith("BOOT") or body == "ERR RESET":
                raise InstrumentFault(
                    f"the board restarted and lost its {self._held}: check its supply"
                )
            if body.startswith("ERR"):
                raise CommandRefused(body)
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
