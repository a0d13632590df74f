"""Whatever a user's function returns, in JSON's types and with nothing left out."""

import dataclasses
import io
import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Complex, Integral, Real
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any
from uuid import UUID

from models.errors import InputError, ValidityWarning

# Numbers and characters of one call: thirty complex traces of 100,001 points. All of
# a campaign's values are in memory while it is exported.
MAX_SIZE = 10_000_000
_MAX_DEPTH = 50
# Their text says all that there is to them.
_TEXTUAL = str | Decimal | date | time | timedelta | PurePath | UUID | Enum


def whole_value(value: object) -> Any:
    """Complex numbers become [re, im], NaN None, and infinities "inf" and "-inf"."""
    return _Converter().convert(value, 0)


class _Converter:
    def __init__(self) -> None:
        self._size = 0

    def convert(self, value: Any, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise InputError(f"it holds itself, or is nested over {_MAX_DEPTH} deep")
        self._size += 1
        self._check_room(0)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, float):
            number = float(value)
            return number if math.isfinite(number) else None if math.isnan(number) else str(number)
        if isinstance(value, _TEXTUAL):
            return self._text(value)
        if isinstance(value, int):
            # Few readers of JSON take a longer one.
            return value if abs(value) < 2**63 else self._text(Decimal(value))
        value = self._opened(value)
        if isinstance(value, Mapping):
            found: dict[str, Any] = {}
            for key, item in value.items():
                name = self._text(key)
                while name in found:  # As 1 and "1" would be.
                    name += "_"
                found[name] = self.convert(item, depth + 1)
            return found
        if isinstance(value, list | tuple | Iterator):
            return [self.convert(item, depth + 1) for item in value]
        return self.convert(value, depth + 1)

    def _opened(self, value: Any) -> Any:
        """One step nearer to dictionaries, lists and scalars."""
        if isinstance(value, complex):
            return [value.real, value.imag]
        if isinstance(size := getattr(value, "size", None), Integral):
            self._check_room(int(size))
        if isinstance(value, bytes | bytearray):
            return value.decode() if value.isascii() else list(value)
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, SimpleNamespace):
            return vars(value)
        if hasattr(value, "magnitude") and hasattr(value, "units"):  # pint
            return {"value": value.magnitude, "unit": str(value.units)}
        if hasattr(value, "iloc"):  # pandas, whose index may be a trace's frequencies
            columns = {"columns": value.columns} if value.ndim > 1 else {}
            return {"index": value.index, **columns, "data": value.to_numpy()}
        if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):  # NumPy's times
            return value.astype(str).tolist()  # As numbers, they lose their unit.
        if isinstance(value, Complex) and not isinstance(value, Integral):
            return float(value) if isinstance(value, Real) else complex(value)
        if hasattr(value, "s") and hasattr(value, "f") and hasattr(value, "z0"):  # scikit-rf
            return {"frequency_hz": value.f, "s": value.s, "z0": value.z0}
        for method in ("_asdict", "to_dict", "model_dump", "tolist"):
            if callable(getattr(value, method, None)):
                return getattr(value, method)()
        # A file or a serial port is an iterator too, and would wait for its next line.
        if isinstance(value, Mapping | Iterator) and not isinstance(value, io.IOBase):
            return value
        if isinstance(value, Collection):
            return iter(value)
        warnings.warn(
            f"a function returned a {type(value).__name__}, of which only the printed text is "
            "kept: return numbers, text, arrays or dictionaries",
            ValidityWarning,
            stacklevel=1,
        )
        return str(value)

    def _text(self, value: object) -> str:
        """Bytes that were not valid Unicode are spelt out, since no file could hold them."""
        text = str(value).encode(errors="backslashreplace").decode()
        self._size += len(text)
        self._check_room(0)
        return text

    def _check_room(self, more: int) -> None:
        if self._size + more > MAX_SIZE:
            raise InputError(
                f"it is over the limit of {MAX_SIZE:,} numbers and characters. Save it to a file, "
                "and return the file's name"
            )
