"""Values as people and JSON readers take them."""

import cmath
import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from models.files.units import format_quantity

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: object) -> str:
    """Without the control characters that a terminal would obey, or bytes that are not text."""
    return _CONTROL.sub("?", str(text))


def watts(power_w: float | None) -> str:
    return "-" if power_w is None else format_quantity(power_w, "W")


def decibels(gain_db: float | None) -> str:
    return "-" if gain_db is None else f"{gain_db:+z.1f} dB"


def polar(weight: complex) -> str:
    return f"{abs(weight):.2f} at {round(math.degrees(cmath.phase(weight)))} deg"


def jsonable(value: object) -> Any:
    """`value` in JSON's types: complex numbers as [re, im], NaN and infinity as None."""
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if dataclasses.is_dataclass(value):
        return {f.name: jsonable(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return [jsonable(value.real), jsonable(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
