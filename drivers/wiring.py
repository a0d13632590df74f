"""Which instrument is connected to what. The controller and the virtual bench share this map."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.protocols import Duty
from models.antenna import Antenna


class Pin(NamedTuple):
    board: str
    number: int

    def __str__(self) -> str:
        return f"{self.board}:{self.number}"


@dataclass(frozen=True)
class PinGroup:
    """Pins that spell one word, first bit first. `one_level` is the pin level of a 1 bit."""

    pins: tuple[Pin, ...] = ()
    one_level: int = 1


@dataclass(frozen=True)
class Transmit:
    """One transmit antenna, which is `None` if fixed. Radios with one `clock` are coherent."""

    antenna: Antenna | None
    switches: PinGroup
    radio: str
    channel: int
    clock: str


@dataclass(frozen=True)
class Receive:
    """One receive antenna. State k of a b-bit `shifter` delays it by k / 2^b of a period."""

    antenna: Antenna | None
    switches: PinGroup
    shifter: PinGroup


@dataclass(frozen=True)
class Output:
    """One rectifier, with the meter across its load and any receiver coupled to its input."""

    load_ohm: float
    meter: str
    channel: int | None
    receiver: str | None
    receiver_channel: int
    receiver_clock: str | None


@dataclass(frozen=True)
class Wiring:
    tx: tuple[Transmit, ...]
    rx: tuple[Receive, ...]
    outputs: tuple[Output, ...]
    combining: Literal["dc", "fixed", "analog"]

    @property
    def phase_bits(self) -> int | None:
        return max(len(rx.shifter.pins) for rx in self.rx) or None

    @property
    def clocks(self) -> tuple[int, ...]:
        """A number for each transmit antenna's oscillator."""
        names = [tx.clock for tx in self.tx]
        return tuple(names.index(name) for name in names)

    def pins(self) -> Iterator[Pin]:
        for tx in self.tx:
            yield from tx.switches.pins
        for rx in self.rx:
            yield from rx.switches.pins + rx.shifter.pins

    def duty(self, name: str, frequency_hz: float) -> Duty:
        meter_channels = [out.channel for out in self.outputs if out.meter == name]
        return Duty(
            name,
            frequency_hz,
            tuple(sorted(tx.channel for tx in self.tx if tx.radio == name)),
            tuple(sorted(pin.number for pin in self.pins() if pin.board == name)),
            tuple(sorted(meter_channels, key=lambda channel: channel or 0)),
            tuple(sorted(out.receiver_channel for out in self.outputs if out.receiver == name)),
        )
