"""Which instrument is connected to what. The controller and the virtual bench share this map."""

import cmath
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from drivers.protocols import Duty
from models.antenna import Antenna
from models.load_part import IDEAL_PART, LoadPart

_DIGITS = bytes.maketrans(b"\0\1", b"01")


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
        for board, number, bit, mask in self._runs:
            levels[board] |= (high >> bit & mask) << number

    def decode(self, levels: Mapping[str, int]) -> int:
        return sum(
            (levels[board] >> number & 1 == self.one_level) << bit
            for bit, (board, number) in enumerate(self.pins)
        )

    @cached_property
    def _runs(self) -> list[tuple[str, int, int, int]]:
        """Pins in a row are set in one shift: each row's board, first pin, first bit and mask."""
        runs: list[tuple[str, int, int, int]] = []
        for bit, (board, number) in enumerate(self.pins):
            if bit and self.pins[bit - 1] == (board, number - 1):
                runs[-1] = (*runs[-1][:3], 2 * runs[-1][3] + 1)
            else:
                runs.append((board, number, bit, 1))
        return runs


def state_word(states: Sequence[int], pins_each: int) -> int:
    """The word in which each port's state takes `pins_each` bits, port 0 lowest."""
    if pins_each == 1:
        return int(b"0" + bytes(reversed(states)).translate(_DIGITS), 2)
    return sum(state << port * pins_each for port, state in enumerate(states))


def word_states(word: int, pins_each: int, ports: int) -> list[int]:
    return [word >> port * pins_each & (1 << pins_each) - 1 for port in range(ports)]


@dataclass(frozen=True)
class End:
    """An antenna, `None` if it is a fixed one, its loads, and what controls them.

    Each port has its `part`'s number of `switches` pins, least significant first, or else one of
    the `biases`, which are a source's channels and stay within `bias_limits_v`.
    """

    antenna: Antenna | None
    switches: PinGroup
    _: KW_ONLY
    part: LoadPart = IDEAL_PART
    biases: tuple[Pin, ...] = ()
    bias_limits_v: tuple[float, float] = (0.0, 0.0)

    def controls_of(self, port: int) -> tuple[Pin, ...]:
        """The pins, or the one channel, that set a port."""
        controls = self.biases or self.switches.pins
        each = len(controls) // self.antenna.switch_count if self.antenna else 0
        return controls[port * each : (port + 1) * each]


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
        ends = self.tx + self.rx
        biases = sorted(
            (c.number, e.bias_limits_v) for e in ends for c in e.biases if c.board == name
        )
        return Duty(
            name,
            frequency_hz,
            tuple(sorted(tx.channel for tx in self.tx if tx.radio == name)),
            tuple(sorted(pin.number for pin in self.pins() if pin.board == name)),
            tuple(sorted(meter_channels, key=lambda channel: channel or 0)),
            tuple(sorted(out.receiver_channel for out in received)),
            any(out.receiver_clock != tx.clock for out in received for tx in self.tx),
            bias_channels=tuple(channel for channel, _ in biases),
            bias_limits_v=tuple(limits_v for _, limits_v in biases),
        )
