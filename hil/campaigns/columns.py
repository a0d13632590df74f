"""The user's own columns: a call's arguments, what it returned, and a settings file's labels."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, TypeAlias

from models.files.formatting import jsonable, printable

Cell: TypeAlias = bool | int | float | str | None

# Of one call. More would be a trace or an image, which belongs in a file of its own.
_MOST_VALUES, _MOST_CHARACTERS = 100, 200
_ANGLE_WORDS = {"angle", "azimuth", "az", "phi", "theta", "elevation", "deg", "degrees"}
_OTHER_WORDS = {"rad", "radian", "radians", "phase", "temperature", "temp", "c", "s", "speed"}
# Angles about another axis than the simulated turntable's.
_TILT_WORDS = {"theta", "elevation", "el", "tilt", "roll", "pitch", "polarisation", "polarization"}


def cells(values: Mapping[str, Any]) -> dict[str, Cell]:
    return {_text(name): _cell(value) for name, value in islice(values.items(), _MOST_VALUES)}


def returned_cells(function: str, value: Any) -> dict[str, Cell]:
    """A mapping, dataclass or named tuple gives its fields. Else the function names the column."""
    if value is None:
        return {}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    with suppress(Exception):
        value = jsonable(value)
    return cells(value if isinstance(value, Mapping) else {function: value})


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
        if is_angle(name) and not _words(name) & _TILT_WORDS and is_number(_cell(value)):
            return float(value)
    return None


def returned_rf_power_w(returned: Mapping[str, Any]) -> float | None:
    """The rectifiers' RF input, if a power meter's reading is among the values."""
    values = {name.lower(): value for name, value in returned.items() if is_number(value)}
    if abs(dbm := values.get("rf_power_dbm", math.inf)) < 300:
        return float(10 ** (dbm / 10 - 3))
    return float(values["rf_power_w"]) if values.get("rf_power_w", 0) > 0 else None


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
    return "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)


def _cell(value: Any) -> Cell:
    """Never fails: whatever a function returns, it has done its job."""
    with suppress(Exception):
        value = jsonable(value)
        if value is None or isinstance(value, bool | float):
            return value
        return value if isinstance(value, int) and abs(value) < 2**63 else _text(value)
    return type(value).__name__


def _text(value: object) -> str:
    return printable(value)[:_MOST_CHARACTERS]


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))
