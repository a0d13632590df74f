"""What the controller may ask of an instrument. It learns of the world in no other way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


@dataclass(frozen=True)
class Duty:
    """What one bench needs of one instrument. Channels and pins are in ascending order.

    A `free_running` receiver hears a transmitter that is not on its own clock. A radio that
    `stays_muted` will not be asked to transmit, and must send nothing, not even to calibrate.
    `bias_limits_v` holds the lowest and highest voltage of each of `bias_channels`.
    """

    name: str
    frequency_hz: float
    tx_channels: tuple[int, ...] = ()
    pins: tuple[int, ...] = ()
    meter_channels: tuple[int | None, ...] = ()
    rx_channels: tuple[int, ...] = ()
    free_running: bool = False
    stays_muted: bool = False
    bias_channels: tuple[int, ...] = ()
    bias_limits_v: tuple[tuple[float, float], ...] = ()


@runtime_checkable
class Instrument(Protocol):
    """Methods raise `InstrumentFault` if reconnecting may help, and `SetupFault` if it cannot."""

    def connect(self) -> str:
        """Open the link, set all state whatever it was, and return the identity."""

    def verify(self) -> None:
        """Raise unless the instrument still holds what it was last set to."""

    def close(self) -> None:
        """Drop the link, working or not. `connect` may follow."""


@runtime_checkable
class Transmitter(Instrument, Protocol):
    """A radio that sends one carrier on each of its channels. `connect` leaves it muted."""

    def transmit(self, gain_db: float, weights: Sequence[complex]) -> None:
        """One weight of modulus 1 or less for each of the duty's `tx_channels`."""

    def mute(self) -> None:
        """Silence the output and confirm it, keeping the carrier's phase."""

    def power_down(self) -> None:
        """Silence the radio as fully as it allows and confirm it, connected or not."""


@runtime_checkable
class SwitchBank(Instrument, Protocol):
    def write(self, levels: int) -> None:
        """Drive pin n high if bit n is set and low if not, and confirm it."""


@runtime_checkable
class BiasSource(Instrument, Protocol):
    """Voltages that tune varactors. No method may leave one below 0 V, which is forward bias."""

    def set_biases(self, volts: Sequence[float]) -> None:
        """Put a voltage on each of the duty's `bias_channels`, and confirm it."""


@runtime_checkable
class Voltmeter(Instrument, Protocol):
    """Reading has two halves, so that several meters integrate at the same time."""

    def trigger(self) -> None:
        """Start a fresh reading."""

    def fetch(self) -> tuple[float, ...]:
        """Wait for it: volts on each of the duty's `meter_channels`. Raises `Overload`."""


@runtime_checkable
class Receiver(Instrument, Protocol):
    def capture(self) -> tuple[complex, ...]:
        """The carrier on each of the duty's `rx_channels`, where 1 is the converter's limit."""


class Clock(Protocol):
    def now(self) -> float:
        """Seconds, never running backward."""

    def sleep(self, seconds: float) -> None: ...
