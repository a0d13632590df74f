"""What a driver's methods return, checked before anything takes it for a reading."""

import cmath
import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from drivers.calls import name_call
from drivers.errors import InstrumentFault, Overload, SetupFault
from drivers.meter_reply import ReplyReader
from drivers.protocols import Duty

# No voltmeter reads this much. Their marks for an overload begin at 1e9.
_OVERLOAD_V = 1e6
# These can be iterated over, but give keys, bytes, characters, or values in no order.
_NO_SEQUENCE = (Mapping, Set, str, bytes, bytearray, memoryview)


def checked_call(driver: object, duty: Duty, method: str, *arguments: object) -> Any:
    reply = getattr(driver, method)(*arguments)
    try:
        return _checked(reply, duty, method)
    except _Wrong as wrong:
        shown = reprlib.repr(reply)
        raise wrong.kind(f"{name_call(driver, method)} returned {shown}, {wrong}") from None


class _Wrong(Exception):
    def __init__(self, kind: type[Exception], problem: str) -> None:
        super().__init__(problem)
        self.kind = kind


def _checked(reply: Any, duty: Duty, method: str) -> Any:
    if reply is None and method not in ("fetch", "capture"):
        return None
    if inspect.iscoroutine(reply) or (inspect.isgenerator(reply) and method not in _READINGS):
        reply.close()
        raise _Wrong(SetupFault, "so its code never ran: a driver has no `async` or `yield`")
    if method == "verify" and isinstance(reply, bool | np.bool_) and not reply:
        raise _Wrong(InstrumentFault, "so the instrument does not hold what it was set to")
    if method not in _READINGS:
        return reply
    number, form = _READINGS[method]
    count = len(duty.meter_channels if method == "fetch" else duty.rx_channels)
    values = _numbers(reply, number, f"which is not {form} for each of its {count} channel(s)")
    if method == "fetch" and any(abs(value) >= _OVERLOAD_V for value in values):
        raise _Wrong(Overload, "which marks an overload")
    if len(values) != count or not all(map(cmath.isfinite, values)):
        raise _Wrong(InstrumentFault, f"which is not a reading of its {count} channel(s)")
    return values


def _numbers(reply: object, number: Callable[[Any], complex], problem: str) -> tuple[complex, ...]:
    if not isinstance(reply, Iterable) or isinstance(reply, _NO_SEQUENCE):
        raise _Wrong(SetupFault, problem)
    items = list(reply) if getattr(reply, "ndim", 1) else [None]
    try:
        if any(isinstance(item, bool | np.bool_) for item in items):
            raise TypeError
        return tuple(map(number, items))
    except (TypeError, ValueError):
        raise _Wrong(SetupFault, problem) from None


def _volts(item: Any) -> float:
    if type(item) is not float and np.iscomplexobj(item):  # NumPy would drop the imaginary part
        raise TypeError
    if isinstance(item, str):  # the meter's own reply, which may be its word for an overload
        with suppress(InstrumentFault):
            ReplyReader(1).volts(item)
    return float(item)


_READINGS: dict[str, tuple[Callable[[Any], complex], str]] = {
    "fetch": (_volts, "a tuple of volts, such as (0.012,), with one real number"),
    "capture": (complex, "a tuple of phasors, such as (0.1 - 0.2j,), with one number"),
}
