"""What a bench is set to, and what it answers. No numerical library is loaded for these."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from models.errors import InputError


class WeightsLeftOut(tuple[complex, ...]):
    """Equal weights for the coders that were given. A link may have fixed antennas besides."""

    __slots__ = ()


class SwitchCoder(str):
    """A coder that was given as bits, by a "b" before it or as booleans, and so not as volts."""

    __slots__ = ()


@dataclass(frozen=True, init=False)
class Setting:
    """Everything that a strategy may choose.

    Coders are one string per antenna, empty for a fixed antenna. `tx_weights` (p) has norm at most
    1; all zeros means that the radios are muted. `rx_weights` (p_R, applied as p_R^H y) is empty
    unless the receiver has adjustable weights. `backoff_db` is attenuation below the run's
    transmit gain and is never negative.

    A coder may be given as "0101", as "b0101", or as a list or array with a bit, a state or a bias
    in volts for each port. An end with one antenna may be given that coder alone. Fixed
    antennas need none. Without `tx_weights` they are equal.
    """

    tx_coders: tuple[str, ...]
    rx_coders: tuple[str, ...]
    tx_weights: tuple[complex, ...]
    rx_weights: tuple[complex, ...] = ()
    backoff_db: float = 0.0

    def __init__(
        self,
        tx_coders: Iterable[Any] = (),
        rx_coders: Iterable[Any] = (),
        tx_weights: Iterable[complex] | None = None,
        rx_weights: Iterable[complex] = (),
        backoff_db: float = 0.0,
    ) -> None:
        tx = _coders(tx_coders, "tx_coders")
        if tx_weights is None or isinstance(tx_weights, WeightsLeftOut):
            weights: tuple[complex, ...] = WeightsLeftOut(complex(len(tx) ** -0.5) for _ in tx)
        else:
            weights = _weights(tx_weights, "tx_weights")
        if not isinstance(backoff_db, Number) or isinstance(backoff_db, complex):
            raise InputError(f"backoff_db is a number of decibels, not {backoff_db!r:.60}")
        vars(self).update(
            tx_coders=tx,
            rx_coders=_coders(rx_coders, "rx_coders"),
            tx_weights=weights,
            rx_weights=_weights(rx_weights, "rx_weights"),
            backoff_db=float(backoff_db),
        )

    @property
    def muted(self) -> bool:
        return not any(self.tx_weights)


@dataclass(frozen=True)
class Reading:
    """One measured setting.

    `index` counts from 0 over every reading of the run, whatever it was for. `setting` is what
    was applied, and `volts` the raw meter value at each rectifier. `time_s` is the bench's clock
    since the run began. `phasors` holds the tone at each SDR receiver, when that was asked for.
    `p_dc_w` is the power in the loads, from the raw voltages.
    """

    index: int
    time_s: float
    setting: Setting
    volts: tuple[float, ...]
    phasors: tuple[complex, ...] = ()
    p_dc_w: float = field(default=math.nan, compare=False)


def coder_text(values: Iterable[float]) -> str:
    """The coder of a value for each port: "0110" if all are single digits, and else "0 12 3.5"."""
    numbers = [float(value) + 0.0 for value in values]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("not finite")
    words = [f"{number:.10g}" for number in numbers]
    return "".join(words) if all(len(word) == 1 for word in words) else " ".join(words)


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _coders(given: Any, name: str) -> tuple[str, ...]:
    given = _plain(given)
    if isinstance(given, str):
        return (_coder(given, name),)
    if not isinstance(given, Iterable):
        raise InputError(f"{name} holds a coder for each antenna, not {given!r:.60}")
    items = list(given)
    if items and not isinstance(items[0], str) and isinstance(_plain(items[0]), Number):
        items = [items]
    return tuple([_coder(item, name) for item in items])


def _coder(given: Any, name: str) -> str:
    if isinstance(given, str):
        if given.startswith(("b", "B")):
            return given[1:] if given[1:].strip("01") else SwitchCoder(given[1:])
        return given if isinstance(given, SwitchCoder) else str(given)
    values = _plain(given)
    try:
        values = list(values)
        booleans = all(isinstance(_plain(value), bool) for value in values)
        return SwitchCoder(coder_text(values)) if booleans else coder_text(values)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: a coder has a number for each port: a bit (0 is closed and 1 is open), a "
            f"state or a bias, not {values!r:.200}"
        ) from None


def _weights(given: Any, name: str) -> tuple[complex, ...]:
    given = _plain(given)
    try:
        if not isinstance(given, str):
            return tuple(map(complex, given if isinstance(given, Iterable) else [given]))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} holds a complex number for each antenna, not {given!r:.100}")
