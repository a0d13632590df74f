"""Options for a user's strategy as people type them, such as "size=12"."""

import math
import re
from collections.abc import Iterable

from models.errors import InputError

_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_options(texts: Iterable[str]) -> dict[str, bool | int | float | str]:
    """Whole numbers, decimals, true and false become those; all else stays text."""
    options: dict[str, bool | int | float | str] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"the option {text!r:.60} should be a name and a value, as in size=12")
        if key in options:
            raise InputError(f"the option {key!r:.60} is given twice")
        options[key] = _value(value)
    return options


def _value(text: str) -> bool | int | float | str:
    if _DECIMAL.fullmatch(text) and math.isfinite(float(text)):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
