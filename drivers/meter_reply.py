"""From a meter's reply to volts. Whatever might be damaged is refused."""

import re

from drivers.errors import InstrumentFault, Overload

_OVERLOAD, _NOT_A_NUMBER = 9e37, 9.91e37
_HIGHEST_V = 1200.0
_UNIT = r" ?(?:VDC|V)?"
_SCIENTIFIC = re.compile(rf"([+-]?[0-9]\.[0-9]+E[+-][0-9]{{2,3}}){_UNIT}", re.IGNORECASE)
_ANY_NUMBER = re.compile(rf"([+-]?[0-9]+\.?[0-9]*(?:E[+-]?[0-9]{{1,3}})?){_UNIT}", re.IGNORECASE)
# A Keithley can append its channel, time stamp and reading number.
_EXTRA = re.compile(r"[+-]?[0-9.]+(?:INTCHAN|EXTCHAN|SECS|RDNG#)", re.IGNORECASE)


def is_scientific(reply: str) -> bool:
    """Whether a reply has the fixed form of +1.23456000E-03."""
    return all(_SCIENTIFIC.fullmatch(field) for field in _fields(reply))


def parse_volts(reply: str, count: int, scientific: bool) -> tuple[float, ...]:
    """A cut reply is often still a number, so a `scientific` meter is held to its form."""
    matches = [(_SCIENTIFIC if scientific else _ANY_NUMBER).fullmatch(f) for f in _fields(reply)]
    volts = tuple(float(match[1]) for match in matches if match)
    if not len(volts) == len(matches) == count:
        wanted = "a voltage" if count == 1 else f"{count} voltages"
        raise InstrumentFault(f"the reply {reply!r:.80} is not {wanted}")
    if any(abs(v) >= _OVERLOAD and v != _NOT_A_NUMBER for v in volts):
        raise Overload('the meter is overloaded: raise its `range`, or set it to "auto"')
    if any(abs(v) > _HIGHEST_V for v in volts):
        raise InstrumentFault(f"the reply {reply!r:.80} is no reading")
    return volts


def _fields(reply: str) -> list[str]:
    text = reply.strip()
    if block := re.match(r"#([1-9])[0-9]", text):  # some Rigol firmware frames its reply
        text = text[2 + int(block[1]) :]
    return [field.strip() for field in text.split(",") if not _EXTRA.fullmatch(field.strip())]
