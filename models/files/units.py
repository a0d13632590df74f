"""Quantities as people type them ("2.4GHz", "5 kΩ", "-10 dBm", "1 h 30 min"), and back to text."""

import math
import re
import unicodedata

from models.errors import InputError

# In characters, above any real quantity. It bounds the time that the regular expressions take.
_MAX_LENGTH = 100
# Above any bare number meant as GHz or MHz, and below any carrier that a bench would use.
_LOWEST_CARRIER_HZ = 1e6

# Spellings of each unit, in lower case.
_SPELLINGS = {
    "Hz": ("hertz", "hz"),
    "V": ("volts", "volt", "vdc", "v"),
    "A": ("amperes", "ampere", "amps", "amp", "a"),
    "W": ("watts", "watt", "w"),
    "ohm": ("ohms", "ohm", "ω"),
    "s": ("seconds", "second", "secs", "sec", "s"),
    "m": ("metres", "meters", "metre", "meter", "m"),
    "F": ("farad", "f"),
    "H": ("henry", "h"),
}
# Units that take no prefix, each with the factors of its other spellings.
_PLAIN = {
    "": {"%": 0.01},
    "%": {"%": 1.0},
    "dB": {"db": 1.0},
    "deg": {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi},
}
# Powers of ten. The first spelling of each is the one that is written.
_PREFIXES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "M": 6, "G": 9}
_PREFIXES |= {"K": 3, "g": 9, "U": -6, "N": -9, "P": -12, "T": 12, "meg": 6, "Meg": 6, "MEG": 6}
_PREFIXES |= {"nano": -9, "micro": -6, "milli": -3, "kilo": 3, "mega": 6, "giga": 9}
# The largest prefix written for each unit. Others get none above 1: no kiloseconds.
_LARGEST_EXPONENT = {"Hz": 9, "ohm": 9, "W": 3, "V": 3, "m": 3}
_LONG_SECONDS = {
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_EXAMPLES = {"Hz": "2.4 GHz", "V": "250 mV", "A": "5 uA", "W": "10 mW", "ohm": "5 kohm"}
_EXAMPLES |= {"s": "20 ms", "m": "0.4 mm", "F": "50 fF", "H": "1.2 nH", "dB": "-10 dB"}
_EXAMPLES |= {"dBm": "-30 dBm", "deg": "90 deg", "%": "5 %", "": "0.5"}

_DIGITS = r"(?:\d{1,3}(?:[ '’_]\d{3})+(?!\d)(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d{1,3})?"  # noqa: RUF001
_QUANTITY = re.compile(rf"([+-]? ?{_DIGITS}) ?(\D*)", re.ASCII)
_TERM = re.compile(rf"({_DIGITS}) ?([^\d ]+) ?", re.ASCII)
_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def parse_quantity(value: object, unit: str) -> float:
    """`value` as a finite number of `unit`. A bare number is already in `unit`.

    `unit` is Hz, V, A, W, ohm, s, m, F, H, dB, dBm, deg, % or "" (a ratio, also given in %).
    Watts and dBm convert into each other.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise _unreadable(value, unit)
    try:
        result = _from_text(value, unit) if isinstance(value, str) else float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{_quoted(value)} is not a finite number")
    return result


def parse_frequency(value: object) -> float:
    """A carrier frequency in hertz. A bare 2.4 or 2400 is refused: its unit was left out."""
    hertz = parse_quantity(value, "Hz")
    if hertz < _LOWEST_CARRIER_HZ:
        raise InputError(
            f"{_quoted(value)} means {format_quantity(hertz, 'Hz')}, too low for a carrier: "
            'give the unit, as in "2.4 GHz" or "2400 MHz"'
        )
    return hertz


def parse_impedance(value: object) -> complex:
    """Ohms from "2+6j", "2 + j6 ohm", "-1.3j kohm", "(1-2j) kΩ", a number or [re, im]."""
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple) and len(value) == 2:
        return complex(parse_quantity(value[0], "ohm"), parse_quantity(value[1], "ohm"))
    if not isinstance(value, str) or not re.search("[jJ]|i(?![a-z])", value):
        return complex(parse_quantity(value, "ohm"))
    text = _tidy(value).replace(" ", "")
    pattern = (
        rf"(\()?(?:([+-]?{_DIGITS})(?=[+-]))?([+-]?)"
        rf"(?:[jJi]\*?({_DIGITS})|({_DIGITS})([kKM]?)\*?[jJi])(?(1)\))(\D*)"
    )
    match = re.fullmatch(pattern, text, re.ASCII) if len(text) <= _MAX_LENGTH else None
    if not match:
        raise InputError(f'{_quoted(value)} is not an impedance: write it as in "2+6j ohm"')
    bracket, real, sign, after, before, prefix, suffix = match.groups("")
    if _convert("1", suffix, "ohm", value) != 1 and real and not bracket:
        raise InputError(
            f"in {_quoted(value)} the prefix could apply to one part or to both: "
            'use brackets, as in "(1-2j) kohm", or plain ohms'
        )
    imaginary = parse_quantity(f"{sign}{after or before}{prefix}{suffix}", "ohm")
    return complex(parse_quantity(f"{real or 0}{suffix}", "ohm"), imaginary)


def parse_number(text: str, decimal: str | None = None) -> float:
    """A plain number. `decimal` is "." or "," where the file's decimal mark is known."""
    number = _scaled(_tidy(text), 0, decimal)
    if not math.isfinite(number):
        raise InputError(f"{_quoted(text)} is not a finite number")
    return number


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit of a quantity, both as they are written."""
    match = _QUANTITY.fullmatch(_tidy(text))
    if not match:
        raise InputError(f"{_quoted(text)} is not a number")
    return match[1], match[2]


def format_quantity(value: float, unit: str, digits: int = 3) -> str:
    """Engineering notation in ASCII, such as "12.3 uW"; `parse_quantity` reads it back."""
    if unit not in _SPELLINGS or abs(value) < 1e-20 or not math.isfinite(value):
        return f"{_plain(value, digits)} {unit}".rstrip()
    rounded = float(f"{value:.{digits - 1}e}")
    exponent = int(f"{rounded:e}".partition("e")[2]) // 3 * 3
    exponent = min(max(exponent, 0 if unit == "Hz" else -15), _LARGEST_EXPONENT.get(unit, 0))
    prefix = next(name for name, power in _PREFIXES.items() if power == exponent)
    return f"{_plain(rounded / 10.0**exponent, digits)} {prefix}{unit}"


def format_impedance(ohm: complex, digits: int = 4) -> str:
    """Such as "55.66+45.09j ohm", or for a nearly ideal open "(0-850.5j) kohm"."""
    size = max(abs(ohm.real), abs(ohm.imag))
    prefix, scale = ("M", 1e6) if size >= 1e6 else ("k", 1e3) if size >= 1e4 else ("", 1.0)
    sign = "-" if ohm.imag < 0 else "+"
    parts = f"{_plain(ohm.real / scale, digits)}{sign}{_plain(abs(ohm.imag) / scale, digits)}j"
    return f"({parts}) {prefix}ohm" if prefix else f"{parts} ohm"


def format_duration(seconds: float) -> str:
    """Such as "20 ms", "4 min 10 s" or "2 h 5 min"."""
    if not 59.95 <= seconds < math.inf:
        return format_quantity(seconds, "s")
    if round(seconds) < 3600:
        return "{} min {} s".format(*divmod(round(seconds), 60))
    return "{} h {} min".format(*divmod(round(seconds / 60), 60))


def _from_text(value: str, unit: str) -> float:
    text = _tidy(value)
    if len(text) > _MAX_LENGTH:
        raise _unreadable(value, unit)
    if unit == "ohm" and (code := re.fullmatch(r"(\d+)([kKMR])(\d*) ?(ohms?|Ω|)", text)):
        text = f"{code[1]}.{code[3]}0{code[2].strip('R')}"  # 4k7 and 50R, as on a parts list
    if unit == "s" and (clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text)):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if match := _QUANTITY.fullmatch(text):
        return _convert(match[1], match[2].replace(" ", ""), unit, value)
    terms = _TERM.findall(text) if unit == "s" and not _TERM.sub("", text) else []
    if not terms:
        raise _unreadable(value, unit)
    # Beside another term, as in 1h30m, "m" can only be minutes.
    return sum(_convert(n, "min" if name == "m" else name, "s", value) for n, name in terms)


def _convert(number: str, suffix: str, unit: str, value: str) -> float:
    lower = suffix.lower()
    if not suffix or (unit == "dBm" and lower == "dbm"):
        return _scaled(number, 0)
    if unit in ("W", "dBm") and lower in ("dbm", "dbw"):
        level_dbm = _scaled(number, 0) + (30 if lower == "dbw" else 0)
        return level_dbm if unit == "dBm" else 10 ** (level_dbm / 10 - 3)
    if unit == "dBm" and lower.endswith(_SPELLINGS["W"]):
        watts = _convert(number, suffix, "W", value)
        if watts <= 0:
            raise InputError(f"{_quoted(value)} has no value in dBm: a power must be above 0")
        return 10 * math.log10(watts) + 30
    if lower in _PLAIN.get(unit, ()):
        return _scaled(number, 0) * _PLAIN[unit][lower]
    if unit == "s" and lower in _LONG_SECONDS:
        return _scaled(number, 0) * _LONG_SECONDS[lower]
    if unit not in _SPELLINGS:
        raise _unreadable(value, unit)
    spelling = next((name for name in _SPELLINGS[unit] if lower.endswith(name)), "")
    prefix = suffix[: len(suffix) - len(spelling)]
    if unit == "s" and lower == "m":
        raise InputError(f'{_quoted(value)} could be minutes or milliseconds: write "min" or "ms"')
    if unit == "Hz" and suffix in ("mhz", "m"):
        prefix = "M"
    elif prefix == ("m" if unit == "Hz" else "M") and unit != "ohm":
        meant = "MHz" if unit == "Hz" else f"m{unit}"
        raise InputError(f'{_quoted(value)} mixes up milli (m) and mega (M): write "{meant}"')
    if unit == "m" and prefix == "c":
        return _scaled(number, -2)
    if prefix not in _PREFIXES or (not spelling and prefix in ("f", "N", "P", "T", "U")):
        raise _unreadable(value, unit)
    return _scaled(number, _PREFIXES[prefix])


def _scaled(number: str, exponent: int, decimal: str | None = None) -> float:
    """number * 10^exponent with one rounding, so that "2400 MHz" and 2.4e9 are the same float."""
    if len(number) > _MAX_LENGTH or not re.fullmatch(rf"[+-]? ?{_DIGITS}", number, re.ASCII):
        raise InputError(f"{_quoted(number)} is not a number")
    digits, _, power = re.sub("[ '’_]", "", number).lower().partition("e")  # noqa: RUF001
    if decimal is None and not power and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"the comma in {_quoted(number)} could mark decimals or thousands: "
            f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
        )
    for mark in decimal or ".,":
        group = "," if mark == "." else "."
        whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
        if re.fullmatch(rf"[+-]?(?:{whole})(?:[{mark}]\d*)?", digits):
            plain = digits.replace(group, "").replace(mark, ".")
            return float(f"{plain}e{int(power or 0) + exponent}")
    known = f' with "{decimal}" as its decimal mark' if decimal else ""
    raise InputError(f"{_quoted(number)} is not a number{known}")


def _tidy(text: str) -> str:
    # NFKC folds the micro and ohm signs and no-break spaces, but would turn 10² into 102.
    text = "".join(c if unicodedata.category(c) != "No" else "^" for c in text[: 10 * _MAX_LENGTH])
    return " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES | _INVISIBLE).split())


def _plain(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.15g}"


def _quoted(value: object) -> str:
    text = repr(value) if not isinstance(value, int) or abs(value) < 1e40 else "the value"
    return text if len(text) <= 40 else f"{text[:37]}..."


def _unreadable(value: object, unit: str) -> InputError:
    kind = f"a value in {unit}" if unit else "a number"
    # Windows-1252 shows the Greek code page's omega and mu, and others', as accented letters.
    if isinstance(value, str) and re.match(r"[-+\d., j]*[\dj] ?[kM]?[\xa6\xc0-\xff]", value):
        return InputError(
            f"{_quoted(value)} is not {kind}: if its unit is an ohm or micro sign, save the file "
            'as UTF-8, or write "ohm" and "u"'
        )
    return InputError(f'{_quoted(value)} is not {kind}: write it as in "{_EXAMPLES[unit]}"')
