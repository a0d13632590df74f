"""The user's own columns: a call's arguments, what it returned, and a settings file's labels."""

import json
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from hil.campaigns.whole_values import whole_value
from models.errors import InputError, ValidityWarning
from models.files.formatting import printable
from models.files.units import parse_quantity

Cell: TypeAlias = bool | int | float | str | list[Any] | dict[str, Any] | None

# Of a value in a display, where more would push the others out of view.
_SHOWN_CHARACTERS = 200
# Far beyond any rectifier's input either way, and short of a meter's codes for "no reading".
_RF_POWERS_W = 1e-33, 1e27
_ANGLE_WORDS = {"angle", "azimuth", "az", "phi", "theta", "elevation", "deg", "degrees"}
_OTHER_WORDS = {"rad", "radian", "radians", "phase", "temperature", "temp", "c", "s", "speed"}
# Angles about another axis than the simulated turntable's.
_TILT_WORDS = {"theta", "elevation", "el", "tilt", "roll", "pitch", "polarisation", "polarization"}


def cells(values: Mapping[str, Any]) -> dict[str, Cell]:
    whole: dict[str, Cell] = whole_value(values)
    return whole


def returned_cells(function: str, value: Any) -> dict[str, Cell]:
    """A mapping, dataclass or named tuple gives its fields. Else the function names the column."""
    if value is None:
        return {}
    whole = whole_value(value)
    return whole if isinstance(whole, dict) else {function: whole}


def typed_cell(text: str) -> Cell:
    """A CSV cell as a number if it plainly is one. A label such as 007 stays text."""
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})", text):
        return int(text)
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?", text):
        return float(text)
    return text or None


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_angle(name: str) -> bool:
    """Whether a column holds a direction in degrees, as `angle_deg` or `azimuth` does."""
    return bool(_words(name) & _ANGLE_WORDS) and not _words(name) & _OTHER_WORDS


def turntable_angle(arguments: Mapping[str, Any]) -> float | None:
    for name, value in arguments.items():
        if is_angle(name) and not _words(name) & _TILT_WORDS and is_number(whole_value(value)):
            return float(value)
    return None


def returned_rf_power_w(returned: Mapping[str, Any]) -> float | None:
    """The rectifiers' RF input, if a power meter's reading is among the values."""
    values = {name.lower(): value for name, value in returned.items()}
    for name, unit in (("rf_power_dbm", "dBm"), ("rf_power_w", "W")):
        if name not in values:
            continue
        # PyVISA's `query` gives the meter's text, and `query_ascii_values` a list.
        value = values[name]
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        with suppress(InputError, OverflowError):
            number = parse_quantity(value, unit)
            power_w = 10 ** (number / 10 - 3) if unit == "dBm" else number
            if _RF_POWERS_W[0] < power_w < _RF_POWERS_W[1]:
                return power_w
        warnings.warn(
            f"the returned {name}, {cell_text(value) or 'empty'}, is not one power in {unit}, so "
            "it gives no efficiency",
            ValidityWarning,
            stacklevel=1,
        )
    return None


def headings(
    groups: Mapping[str, Iterable[str]], taken: Iterable[str]
) -> dict[tuple[str, str], str]:
    """Each name as it is, or with its group's in front where that heading is already in use."""
    used, found = {name.lower() for name in taken}, {}
    for group, names in groups.items():
        for name in dict.fromkeys(names):
            heading = name
            while heading.lower() in used:
                heading = f"{group}_{heading}"
            used.add(heading.lower())
            found[group, name] = heading
    return found


def cell_text(value: Cell) -> str:
    """For a display. A long value is abbreviated, and says so."""
    if value is None or isinstance(value, float):
        return "" if value is None else f"{value:.9g}"
    text = whole_text(value)
    rest = f"... ({len(text):,} characters in all)" * (len(text) > _SHOWN_CHARACTERS)
    return printable(text[:_SHOWN_CHARACTERS]) + rest


def whole_text(value: Cell) -> str:
    """A list or a dictionary as JSON."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else str(value)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))
