"""From a meter's reply to volts. Whatever might be damaged is refused."""

import re
from collections.abc import Sequence

from drivers.errors import InstrumentFault, Overload
from drivers.scpi_state import Held

# 20 % over a 1000 V range. A larger number is an overload, or a damaged reply.
_HIGHEST_V = 1200.0
_NUMBER = re.compile(r"([+-]?[0-9]+\.?[0-9]*(?:E[+-]?[0-9]{1,3})?) ?(?:VDC|V)?")
_SCIENTIFIC = re.compile(r"([+-]?)[0-9]\.[0-9]{4,}E[+-]([0-9]{2,3})")
# A Keithley can append its channel, time stamp and reading number.
_EXTRA = re.compile(r"[+-]?[0-9.]+(?:INTCHAN|EXTCHAN|SECS|RDNG#)")
# As meters put it in words. SCPI itself means infinity by 9.9E37, and no number by 9.91E37.
_OVERLOAD_WORD = re.compile(
    r"(?<![A-Z0-9])(?:[O0]\.?L|OV(?:ER|R)?[ ._-]?(?:LOAD|LD|L|RANGE|RNG|FLOW|FLW|F)|OVE?R|OFLO?W?"
    r"|OUT OF RANGE|N?INF(?:INITY)?|NAN)(?: ?M?V(?:DC)?)?(?![A-Z0-9])"
)
# No voltage has an exponent of 4 or more, however much of the rest was lost.
_HUGE = re.compile(r"(?:[A-Z ]*[+-])?[0-9.]*E\+?0*(?:[4-9]|[1-9][0-9]{1,2})[A-Z ]*")
# What is left of a reading that lost its decimal point, unless it is a string of nines or a
# power of ten, as marks of an overload are.
_TAIL = re.compile(r"(?!9+0*$|10+$)[0-9]{2,9}(?:E[+-]?[0-9]+)?")


class ReplyReader:
    """Reads `count` voltages from each reply.

    A cut reply is often still a number. So once a meter has answered in the form of
    +1.23456000E-03 it is held to that, plus sign and exponent's length included, if `fixed_form`.
    `overloads` are a meter's own spellings of one, beside the usual.
    """

    def __init__(self, count: int, overloads: Sequence[str] = ()) -> None:
        self._count, self._overloads = count, overloads
        self._signed, self._exponent_digits = False, 0

    def volts(self, reply: str, fixed_form: bool = True) -> tuple[float, ...]:
        fields = _fields(reply)
        if any(map(self._is_overload, fields)):
            raise Overload(
                f"the meter is overloaded (it reads {reply!r:.60}): raise its `range`, or set it "
                'to "auto"'
            )
        matches = [_NUMBER.fullmatch(field) for field in fields]
        numbers = [match[1] for match in matches if match]
        volts = tuple(map(float, numbers))
        if not len(volts) == len(matches) == self._count or max(map(abs, volts)) > _HIGHEST_V:
            wanted = "a voltage" if self._count == 1 else f"{self._count} voltages"
            raise InstrumentFault(f"the reply {reply!r:.80} is not {wanted}")
        if fixed_form and not all(map(self._keeps_form, numbers)):
            raise InstrumentFault(f"the reply {reply!r:.80} is cut, or not in this meter's form")
        return volts

    def _is_overload(self, field: str) -> bool:
        field = field.strip("\"' ")
        if _OVERLOAD_WORD.search(field) or _HUGE.fullmatch(field):
            return True
        if (found := _NUMBER.fullmatch(field)) is None:
            return field.lstrip("+-") in (own.upper().lstrip("+-") for own in self._overloads)
        size_v = abs(float(found[1]))
        if size_v > _HIGHEST_V and not _TAIL.fullmatch(found[1]):
            return True
        return any(not Held("", own.lstrip("+-")).complaint(str(size_v)) for own in self._overloads)

    def _keeps_form(self, number: str) -> bool:
        form = _SCIENTIFIC.fullmatch(number)
        if form is None:
            return not self._exponent_digits
        if (self._signed and not form[1]) or len(form[2]) < self._exponent_digits:
            return False
        self._signed |= form[1] == "+"
        self._exponent_digits = len(form[2])
        return True


def _fields(reply: str) -> list[str]:
    text = reply.strip().upper()
    if block := re.match(r"#([1-9])[0-9]", text):  # some Rigol firmware frames its reply
        text = text[2 + int(block[1]) :]
    return [field.strip() for field in text.split(",") if not _EXTRA.fullmatch(field.strip())]
