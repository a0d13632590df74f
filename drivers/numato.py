"""Numato USB GPIO boards. Each command is echoed, then comes any result, then a prompt."""

import re
import time
from typing import Annotated, ClassVar, Literal

from drivers.errors import InstrumentFault, SetupFault
from drivers.options import AS_NUMBER, Options
from drivers.protocols import Duty
from drivers.serial_line import SerialLine, SerialOptions

_BAUD = 19200  # USB serial ignores it
# Leftover replies skipped on connecting. More delays the error from a device of another kind.
_STALE_REPLIES = 20
_NOTIFY_OFF = "gpio notify off"
# For its prompt. Longer delays connecting a board that gives none; shorter may overrun a slow one.
_NOTIFY_S = 0.1


class NumatoOptions(SerialOptions):
    pins: Annotated[Literal[8, 16, 32, 64, 128], AS_NUMBER] = 64
    read_back: bool = True


class Numato:
    """Only the pins that the bench uses become outputs; the others are masked off."""

    options_type: ClassVar[type[Options]] = NumatoOptions
    libraries = ("serial",)

    def __init__(self, options: NumatoOptions, duty: Duty) -> None:
        self._options = options
        self._line = SerialLine(options.port, _BAUD, options.timeout)
        self._digits = options.pins // 4
        self._notification = re.compile(rf"#(?: ?[0-9a-f]{{{self._digits}}}){{3}}")
        self._mask = sum(1 << pin for pin in duty.pins)
        self._levels = 0
        self._reads_outputs = False
        self.cautions: list[str] = []

    def connect(self) -> str:
        self.cautions = []
        self._line.open()
        self._line.send("\r")  # ends whatever was half typed
        self._ask("ver", stale=_STALE_REPLIES)
        # A board without notifications may give no prompt for this, so `ver` finds the step again.
        self._line.send(f"{_NOTIFY_OFF}\r")
        self._line.receive(b">", time.monotonic() + _NOTIFY_S)
        version = self._ask("ver", stale=1)
        serial = self._ask("id get")
        pins = 4 * len(self._hex_reply("gpio readall", "+"))
        if pins != self._options.pins:
            raise SetupFault(f"the board has {pins} pins, not {self._options.pins}: correct `pins`")
        self._make_outputs()
        self._reads_outputs = self._options.read_back and self._test_pins()
        return f"Numato {pins}-pin GPIO, id {serial}, firmware {version}"

    def write(self, levels: int) -> None:
        if not self._reads_outputs:
            self._make_outputs()  # a restart would have made them inputs, unseen
        self._set("writeall", levels)
        self._levels = levels

    def verify(self) -> None:
        if not self._reads_outputs:
            self._ask("ver")
        elif wrong := self._read() ^ self._levels:
            raise InstrumentFault(f"{_named(wrong)} changed level: the board may have restarted")

    def close(self) -> None:
        self._line.close()

    def _test_pins(self) -> bool:
        """Whether `readall` follows the outputs, which on some firmware it does not."""
        wrong = 0
        for levels in (self._mask, 0):
            self._set("writeall", levels)
            wrong |= self._read() ^ levels
        self._levels = 0
        if wrong == self._mask:
            self.cautions.append(
                f"the board on {self._options.port} does not read its outputs back, so only its "
                "echo is checked (`read_back = false` silences this)"
            )
        elif wrong:
            raise SetupFault(
                f"{_named(wrong)} did not follow: look for a short or too heavy a load, "
                "or set `read_back = false`"
            )
        return not wrong

    def _make_outputs(self) -> None:
        self._set("iomask", self._mask)
        self._set("iodir", ~self._mask % (1 << self._options.pins))

    def _set(self, register: str, bits: int) -> None:
        command = f"gpio {register} {bits:0{self._digits}x}"
        if result := self._ask(command):
            raise InstrumentFault(f"the board answered {result!r:.60} to {command!r}")

    def _read(self) -> int:
        return int(self._hex_reply("gpio readall", f"{{{self._digits}}}"), 16) & self._mask

    def _hex_reply(self, command: str, repeats: str) -> str:
        result = self._ask(command)
        if not re.fullmatch(f"[0-9a-f]{repeats}", result):
            raise InstrumentFault(f"the board answered {result!r:.60} to {command!r}")
        return result

    def _ask(self, command: str, stale: int = 0) -> str:
        self._line.send(f"{command}\r")
        deadline_s = time.monotonic() + self._options.timeout
        for _ in range(stale + 1):
            reply = self._line.receive(b">", deadline_s)
            if reply is None:
                raise InstrumentFault(
                    f"no answer to {command!r} on {self._options.port}: "
                    "check that this is the port of a Numato GPIO board"
                )
            text = self._notification.sub("", re.sub("[\r\n]", "", reply).lower()).strip()
            if stale:
                text = text.removeprefix(_NOTIFY_OFF).strip()
            if text.startswith(command):
                return text.removeprefix(command).strip()
        raise InstrumentFault(f"the board echoed {reply!r:.60} for {command!r}")


def _named(bits: int) -> str:
    pins = [str(pin) for pin in range(bits.bit_length()) if bits >> pin & 1]
    more = f" and {len(pins) - 8} more" if len(pins) > 8 else ""
    return f"pin{'s' * (len(pins) > 1)} {', '.join(pins[:8])}{more}"
