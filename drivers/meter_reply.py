"""From a meter's reply to volts. Whatever might be damaged is refused."""

import re

from drivers.errors import InstrumentFault, Overload

# SCPI sends 9.9e37 for an overload and 9.91e37 for "not a number".
_OVERLOAD, _NOT_A_NUMBER = 9e37, 9.91e37
# 20 % over a 1000 V range. A larger number is a damaged reply.
_HIGHEST_V = 1200.0
_NUMBER = re.compile(r"([+-]?[0-9]+\.?[0-9]*(?:E[+-]?[0-9]{1,3})?) ?(?:VDC|V)?")
_SCIENTIFIC = re.compile(r"([+-]?)[0-9]\.[0-9]{4,}E[+-]([0-9]{2,3})")
# A Keithley can append its channel, time stamp and reading number.
_EXTRA = re.compile(r"[+-]?[0-9.]+(?:INTCHAN|EXTCHAN|SECS|RDNG#)")


class ReplyReader:
    """Reads `count` voltages from each reply.

    A cut reply is often still a number. So once a meter has answered in the form of
    +1.23456000E-03 it is held to that, plus sign and exponent's length included, if `fixed_form`.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._signed, self._exponent_digits = False, 0

    def volts(self, reply: str, fixed_form: bool = True) -> tuple[float, ...]:
        matches = [_NUMBER.fullmatch(field) for field in _fields(reply)]
        numbers = [match[1] for match in matches if match]
        volts = tuple(map(float, numbers))
        if any(_OVERLOAD <= abs(v) < _NOT_A_NUMBER for v in volts):
            raise Overload('the meter is overloaded: raise its `range`, or set it to "auto"')
        if not len(volts) == len(matches) == self._count or max(map(abs, volts)) > _HIGHEST_V:
            wanted = "a voltage" if self._count == 1 else f"{self._count} voltages"
            raise InstrumentFault(f"the reply {reply!r:.80} is not {wanted}")
        if fixed_form and not all(map(self._keeps_form, numbers)):
            raise InstrumentFault(f"the reply {reply!r:.80} is cut, or not in this meter's form")
        return volts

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
