"""A serial port on which a reply is either whole and in time, or a fault."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.errors import BenchFault, InstrumentFault
from drivers.libraries import load
from drivers.options import BoardOptions, Name, Options, network_address
from drivers.traffic import record

# In bytes, well above any board's reply. More only delays the error for a wrong baud rate.
_LONGEST_REPLY = 2048
# One read blocks this long: longer overshoots a deadline, and shorter spins.
_POLL_S = 0.02


class PortOptions(Options):
    """`port` is a device, such as /dev/ttyACM0 or COM3, or socket://HOST:PORT."""

    port: Name

    @property
    def address(self) -> str:
        return port_address(self.port)


class SerialOptions(PortOptions, BoardOptions):
    """A switch board on a serial port."""


def port_address(port: str) -> str:
    if socket := re.fullmatch(r"(?:socket|rfc2217)://(.+):(\d+).*", port, re.IGNORECASE):
        return network_address(socket[1], socket[2])
    return os.path.realpath(port) if port.startswith("/") else port.upper().removeprefix("\\\\.\\")


class SerialLine:
    def __init__(self, port: str, baud: int, timeout_s: float) -> None:
        self._name, self._baud, self._timeout_s = port, baud, timeout_s
        self._port: Any = None
        self._pending = b""

    def open(self) -> None:
        serial, self._pending = load("serial"), b""
        record("*", f"open {self._name} at {self._baud} baud")
        try:
            self._port = serial.serial_for_url(
                self._name,
                self._baud,
                timeout=_POLL_S,
                write_timeout=self._timeout_s,
                exclusive=True,
            )
        except Exception as error:
            raise InstrumentFault(f"cannot open {self._name}: {_cause(error)}") from error

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                port.close()

    def send(self, text: str) -> None:
        with self._guarded():
            record(">", data := text.encode("ascii"))
            self._port.write(data)

    def receive(self, terminator: bytes, deadline_s: float) -> str | None:
        """The text before the next terminator, or None at the `time.monotonic` deadline."""
        with self._guarded():
            while terminator not in self._pending:
                if len(self._pending) > _LONGEST_REPLY:
                    raise InstrumentFault(f"{self._name} sends endless noise: check the baud rate")
                if time.monotonic() > deadline_s and not self._port.in_waiting:
                    return None
                if data := self._port.read(self._port.in_waiting or 1):
                    record("<", data)
                    self._pending += data
        reply, _, self._pending = self._pending.partition(terminator)
        return reply.decode("latin-1")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except BenchFault:
            raise
        # A vanished port raises SerialException, OSError or termios.error, by the call.
        except Exception as error:
            raise InstrumentFault(
                f"lost {self._name} ({error}): it was unplugged, or another program is using it"
            ) from error


def _cause(error: Exception) -> str:
    text = str(error)
    if "exclusively lock" in text or "Access is denied" in text or "busy" in text:
        return "another program has it open (a serial monitor, or ModemManager?)"
    if "Permission denied" in text:
        return "permission denied; on Linux, join the dialout group and log in again"
    if "No such file" in text or "cannot find the file" in text:
        return "there is no such port"
    return f"{text}; check the cable and `port`"
