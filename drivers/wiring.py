"""Which instrument is connected to what. The controller and the virtual bench share this map."""

import cmath
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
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

    def encode(self, word: int, levels: MutableMapping[str, int]) -> None:
        """Raise the pins that spell `word` in `levels`, which has each board's pins as bits."""
        high = word if self.one_level else ~word
        for bit, (board, number) in enumerate(self.pins):
            levels[board] |= (high >> bit & 1) << number

    def decode(self, levels: Mapping[str, int]) -> int:
        return sum(
            (levels[board] >> number & 1 == self.one_level) << bit
            for bit, (board, number) in enumerate(self.pins)
        )


@dataclass(frozen=True)
class End:
    """An antenna, `None` if it is a fixed one, and the pins that spell its coder."""

    antenna: Antenna | None
    switches: PinGroup


@dataclass(frozen=True)
class Transmit(End):
    """Radios with the same `clock` are coherent."""

    radio: str
    channel: int
    clock: str


@dataclass(frozen=True)
class Receive(End):
    """State k of a b-bit `shifter` delays the antenna's signal by k / 2^b of a period."""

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

    def shifter_weights(self, states: Sequence[int]) -> tuple[complex, ...]:
        """p_R for the state of each receive antenna's phase shifter."""
        step = 2 * cmath.pi / 2 ** (self.phase_bits or 0)
        return tuple(cmath.rect(len(self.rx) ** -0.5, state * step) for state in states)

    def pins(self) -> Iterator[Pin]:
        for tx in self.tx:
            yield from tx.switches.pins
        for rx in self.rx:
            yield from rx.switches.pins + rx.shifter.pins

    def duty(self, name: str, frequency_hz: float) -> Duty:
        meter_channels = [out.channel for out in self.outputs if out.meter == name]
        received = [out for out in self.outputs if out.receiver == name]
        return Duty(
            name,
            frequency_hz,
            tuple(sorted(tx.channel for tx in self.tx if tx.radio == name)),
            tuple(sorted(pin.number for pin in self.pins() if pin.board == name)),
            tuple(sorted(meter_channels, key=lambda channel: channel or 0)),
            tuple(sorted(out.receiver_channel for out in received)),
            any(out.receiver_clock != tx.clock for out in received for tx in self.tx),
        )
