"""The settings of a SCPI instrument: sent, read back, and watched from then on."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.errors import InstrumentFault, SetupFault
from drivers.visa_line import VisaLine

# Above any real error queue's length. It ends the asking if the queue never empties.
_MOST_ERRORS = 100
# Bits of IEEE 488.2's event status register. The others are set by a mere overload or key press.
_POWER_ON, _NOT_UNDERSTOOD, _NOT_CARRIED_OUT = 128, 32, 16
_SWITCH = {"ON": "1", "OFF": "0"}
_UNITS = {"GHZ": 1e9, "MHZ": 1e6, "KHZ": 1e3, "MS": 1e-3}
_UNITS |= dict.fromkeys(("HZ", "S", "DBM", "DB", "DEG", "RAD"), 1.0)


@dataclass(frozen=True)
class Held:
    """What `query` must answer: a number, or any of several words with "|" between them.

    A scanner answers with one for each channel.
    """

    query: str
    value: str
    rel_tol: float = 1e-6
    abs_tol: float = 0.0

    def complaint(self, reply: str) -> str:
        """Empty if the reply is right."""
        values = [_plain(value) for value in self.value.split("|")]
        each = (any(self._same(_plain(r), value) for value in values) for r in reply.split(","))
        if reply == self.value or all(each):
            return ""
        return f"{self.query.replace('?', '')} reads {reply!r:.40}, not {self.value.split('|')[0]}"

    def _same(self, reply: str, value: str) -> bool:
        try:
            return self._close(number(reply), number(value))
        except ValueError:
            # A word may come in its long form, but VOLT:AC is no form of VOLT.
            forms = re.sub("(?<=[A-Z])(?=:|$)", "[A-Z]*", re.escape(value))
            return bool(re.fullmatch(forms, reply))

    def _close(self, reply: float, value: float) -> bool:
        return math.isclose(reply, value, rel_tol=self.rel_tol, abs_tol=self.abs_tol)


@dataclass(frozen=True)
class HeldAngle(Held):
    """Makes differ by a whole `turn` in how they answer for one phase."""

    turn: float = 360.0

    def _close(self, reply: float, value: float) -> bool:
        return abs(math.remainder(reply - value, self.turn)) <= self.abs_tol


@dataclass(frozen=True)
class NoEvents(Held):
    """Reading the event status clears it, so it tells what happened since it was last read."""

    query: str = "*ESR?"
    value: str = "0"

    def complaint(self, reply: str) -> str:
        if not re.fullmatch(r"\+?[0-9]{1,3}", reply):
            return super().complaint(reply)
        if int(reply) & _POWER_ON:
            return f"*ESR reads {reply}, which says that the power was off"
        if int(reply) & (_NOT_UNDERSTOOD | _NOT_CARRIED_OUT):
            return f"*ESR reads {reply}, which says that a command was refused"
        return ""


class ScpiState:
    """`errors` asks for the error queue or the event status. `joins`: queries share a message."""

    def __init__(self, line: VisaLine, errors: str = "SYST:ERR?", joins: bool = True) -> None:
        self._line, self.errors, self.joins = line, errors, joins

    def offer(self, command: str) -> str:
        """Send a command, and give the error with which it was refused, if it was."""
        self._line.write(command)
        return self.drain_errors()

    def require(self, command: str, remedy: str) -> None:
        if error := self.offer(command):
            raise SetupFault(f"it refused {command} ({error}): {remedy}")

    def drain_errors(self, extra_s: float = 0.0) -> str:
        """The oldest entry of the error queue, which is left empty."""
        errors: list[str] = []
        while self.errors and len(errors) < _MOST_ERRORS:
            reply = self._line.query(self.errors, extra_s)
            code = re.match(r"([+-]?[0-9]+) ?(,|$)", reply)
            if code is None:
                raise InstrumentFault(f"the reply to {self.errors} is {reply!r:.60}")
            if self.errors.upper() == NoEvents.query:
                return _error_among(int(code[1]))
            if int(code[1]) == 0:
                break
            errors.append(reply[:80])
        return errors[0] if errors else ""

    def complaints(self, held: Sequence[Held]) -> str:
        """All that is not as it should be. Known answers also show that replies are in step."""
        found = []
        for group in [held] if self.joins and held else [[one] for one in held]:
            message = joined(group)
            replies = (reply := self._line.query(message)).split(";")
            if len(replies) != len(group):
                raise InstrumentFault(f"replies are out of step: {message} gave {reply!r:.60}")
            found += [one.complaint(r.strip()) for one, r in zip(group, replies, strict=True)]
        return "; ".join(filter(None, found))

    def verify(self, held: Sequence[Held]) -> None:
        if wrong := self.complaints(held):
            raise InstrumentFault(f"{wrong}: it restarted, or was set by hand")


def joined(held: Sequence[Held]) -> str:
    """One message. Each query after the first starts again from the root."""
    first, *rest = (one.query for one in held)
    return ";".join([first, *(query if query[0] in ":*" else f":{query}" for query in rest)])


def number(reply: str, bare_scale: float = 1.0) -> float:
    """Some makes add a unit, as in 2.4GHz or 400ms. Raises `ValueError`."""
    text = "".join(reply.upper().split())
    digits = re.sub("[A-Z]+$", "", text)
    unit = text.removeprefix(digits)
    if unit and unit not in _UNITS:
        raise ValueError(reply)
    return float(digits) * _UNITS.get(unit, bare_scale)


def is_lacking(error: str) -> bool:
    """Whether this refusal says that the instrument has no such command, or not its hardware."""
    return bool(re.match(r"-(10[02]|11[0-4]|241)\b", error)) or "UNDEFINED" in error.upper()


def _error_among(events: int) -> str:
    """As the error queue would have put it."""
    if events & _NOT_UNDERSTOOD:
        return '-100,"Command error"'
    return '-200,"Execution error"' if events & _NOT_CARRIED_OUT else ""


def _plain(text: str) -> str:
    word = text.strip("\"' ").upper()
    return _SWITCH.get(word, word)
