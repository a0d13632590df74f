"""Boards on a serial line: a Numato GPIO board, and an Arduino with our own firmware."""

import binascii
import re
from functools import partial

from sims.wire.ad5370 import Ad5370Bank
from sims.wire.connection import Connection
from sims.wire.device import Device
from sims.world import World

# The firmware's limit, at eight outputs each.
_MAX_REGISTERS = 128
_LONGEST_LINE = 490


class NumatoBoard(Device):
    """A pin that is an input reads, and drives, low.

    Set `reads_outputs` false for firmware whose `readall` ignores outputs, and `shorted` to the
    pins that cannot go high. Without `has_notify`, that command gets its echo and no prompt.
    """

    def __init__(self, world: World, name: str, pins: int) -> None:
        super().__init__()
        self._world, self._name, self._digits = world, name, pins // 4
        self._all = (1 << pins) - 1
        self.reads_outputs, self.shorted, self.notifying = True, 0, False
        self.has_notify = pins > 8
        self.power_up()

    @property
    def levels(self) -> int:
        return self._latch & ~self.inputs & ~self.shorted

    def power_up(self) -> None:
        self._mask, self.inputs, self._latch = self._all, self._all, 0
        self._world.set_pins(self._name, 0)

    def serve(self, connection: Connection) -> None:
        while True:
            command = connection.line(b"\r")
            self.answer(connection, command, partial(self._reply, command))

    def _reply(self, command: str) -> bytes:
        if command.startswith("gpio notify") and not self.has_notify:
            return f"{command}\n\r".encode("latin-1")
        notice = f"\n\r# {self._hex(1)} {self._hex(0)} {self._hex(self.inputs)}" * self.notifying
        result = self._result(command.strip().lower())
        lines = [notice + command, *([result] if result else []), ">"]
        return "\n\r".join(lines).encode("latin-1")

    def _result(self, command: str) -> str:
        """Nothing for a bad command, as for one that has no result."""
        if found := re.fullmatch(rf"gpio (\w+) ([0-9a-f]{{{self._digits}}})", command):
            bits = int(found[2], 16)
            if found[1] == "iomask":
                self._mask = bits
            elif found[1] == "iodir":
                self.inputs = self.inputs & ~self._mask | bits & self._mask
            elif found[1] == "writeall":
                self._latch = self._latch & ~self._mask | bits & self._mask
            self._world.set_pins(self._name, self.levels)
        if command in ("gpio notify on", "gpio notify off"):
            self.notifying = command.endswith("on")
            return f"gpio notify {'enabled' if self.notifying else 'disabled'}"
        return {
            "ver": "00000008",
            "id get": f"{binascii.crc32(self._name.encode()):08X}",
            "gpio readall": self._hex(self.levels * self.reads_outputs),
        }.get(command, "")

    def _hex(self, bits: int) -> str:
        return f"{bits:0{self._digits}X}"


class ShiftRegisterBoard(Device):
    """`drivers/firmware/shift_register`, line for line; a test holds it to the compiled one.

    `dacs` are the converters on its pins, if it has any.
    """

    bridged = True
    identity = "pixel-sr 1 ad5370"

    def __init__(self, world: World, name: str, dacs: Ad5370Bank | None = None) -> None:
        super().__init__()
        self._world, self._name = world, name
        self.dacs = dacs or Ad5370Bank(world, name, chips=0, reference_v=0.0)
        self.power_up()

    def power_up(self) -> None:
        self._registers, self._latched, self.levels = 0, "", 0
        self.dacs.ground()
        self._world.set_pins(self._name, 0)

    def banner(self) -> bytes:
        return _frame(0, f"BOOT {self.identity}")

    def serve(self, connection: Connection) -> None:
        while True:
            if line := connection.line().replace("\r", ""):
                self.answer(connection, line, partial(self._reply, line))

    def _reply(self, line: str) -> bytes:
        if len(line) > _LONGEST_LINE:
            return _frame(0, "ERR LENGTH")
        body = line[:-5]
        if len(line) < 9 or line[-5:] != f"*{_crc(body.encode('latin-1'))}":
            return _frame(0, "ERR CRC")
        if not (found := re.fullmatch("([0-9A-F]{2}) (.)(?: (.*))?", body)):
            return _frame(0, "ERR COMMAND")
        return _frame(int(found[1], 16), self._result(found[2], found[3] or ""))

    def _result(self, command: str, argument: str) -> str:
        data = bytes.fromhex(argument) if re.fullmatch("(?:[0-9A-F]{2})+", argument) else b""
        if command == "I":
            return f"OK {self.identity}"
        if command == "D":
            return self.dacs.begin(data[0] if len(data) == 1 else 0)
        if command in ("V", "C"):
            return self.dacs.load(argument) if command == "V" else self.dacs.check()
        if command == "B":
            if len(data) != 1 or not 1 <= data[0] <= _MAX_REGISTERS:
                return "ERR LENGTH"
            self._registers, self._latched = data[0], ""
            return "OK"
        if command not in ("W", "Q"):
            return "ERR COMMAND"
        if not self._registers:
            return "ERR RESET"
        if command == "W":
            if len(data) != self._registers:
                return "ERR LENGTH"
            self.levels, self._latched = int.from_bytes(data, "big"), _crc(data)
            self._world.set_pins(self._name, self.levels)
        return f"OK {self._latched}".strip()


def _crc(data: bytes) -> str:
    return f"{binascii.crc_hqx(data, 0xFFFF):04X}"


def _frame(sequence: int, text: str) -> bytes:
    body = f"{sequence:02X} {text}".encode()
    return b"%s*%s\n" % (body, _crc(body).encode())
