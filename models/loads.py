"""What sits across an antenna's pixel ports: a control, and an impedance for each of its values.

A coder is the text of one control value for each port: a bit, a state's number, or a bias in volts.
Searches work on states instead, which number the rows of `Load.table`. For a switch or a network
of a few states the two are the same. For a varactor the states are a fine grid of its biases.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from models.arrays import Complexes, ReadOnlyArrays, Reals, States
from models.errors import InputError
from models.setting import SwitchCoder, coder_text

LoadKind = Literal["switch", "states", "bias"]
# A state is one byte.
MAX_STATES = 256
# As a share of a varactor's range. Finer steps would change a reading by less than its noise.
_FINEST_STEP = 0.03
# Key presses from the lowest bias to the highest. More tune more finely, and take longer.
_MANUAL_STEPS = 32
# A bias is written to 0.1 mV, which is finer than a 16-bit converter's step over 12 V.
BIAS_DECIMALS = 4


class LoadWords(NamedTuple):
    """How messages and displays speak of one kind of load.

    Each `part` is set by a `driver` through a `line` or several, to a `control` in `unit`s. `key`
    ends the name of the column or array that holds an antenna's controls, as in `tx0_states`.
    """

    part: str
    parts: str
    driver: str
    line: str
    control: str
    unit: str
    key: str


class Load(ReadOnlyArrays, ABC):
    """The loads of all of one antenna's ports. `ports` is how many the antenna has.

    `kind` is for files and users. Code asks what it needs instead: whether the coder is `on_off`,
    a bit for each port that closes or opens it, or whether the control is `continuous`.
    """

    kind: ClassVar[LoadKind]
    words: ClassVar[LoadWords]
    on_off: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    # From this many ports, controls that are all 0 or 1 are likelier bits than chance.
    _telling_ports: ClassVar[int] = 12

    @abstractmethod
    def controls(self, coder: str, ports: int) -> NDArray[Any]:
        """The coder's value for each port. One that this load cannot take is an `InputError`."""

    @abstractmethod
    def with_table(self, z: Complexes) -> "Load":
        """The same control over other impedances, of shape (states,) or (states, ports)."""

    @property
    @abstractmethod
    def description(self) -> str:
        """For a message: what the antenna has."""

    @property
    def label(self) -> str:
        """As runs store it: the same for two loads whose coders mean the same."""
        return self.kind

    @property
    def state_count(self) -> int:
        return len(self._rows)

    def table(self, ports: int) -> Complexes:
        """Each port's impedance in each state, in ohm; shape (states, ports)."""
        return np.broadcast_to(self._rows, (self.state_count, ports))

    @property
    def pins_per_port(self) -> int:
        return (self.state_count - 1).bit_length()

    @property
    def parked(self) -> int:
        """The state nearest to an open circuit, for an antenna that is not in use."""
        return int(np.argmax(np.median(np.abs(self._rows), axis=1)))

    @property
    def control_range(self) -> tuple[float, float]:
        """The lowest and the highest value of a port's control."""
        return 0, self.state_count - 1

    def parked_coder(self, ports: int) -> str:
        return self.coder(np.full(ports, self.parked, dtype=np.uint8))

    def states(self, coder: str, ports: int) -> States:
        """Shape (ports,)."""
        return self.controls(coder, ports)

    def exact_states(self, coder: str, ports: int) -> States:
        """As `states`, but fractional for a continuous control that lies between two."""
        return self.states(coder, ports)

    def rounded(self, places: Reals) -> States:
        """Fractional states moved to the nearest that a coder can be written with."""
        return np.rint(places).astype(np.uint8)

    def coder(self, states: States) -> str:
        return coder_text(states.tolist())

    def canonical(self, coder: str, ports: int) -> str:
        """A user's coder as we would write it. One for switches is refused for any other load."""
        if isinstance(coder, SwitchCoder) and ports and self.pins_per_port != 1:
            raise InputError(
                f"this is a coder of on/off switches, but the antenna has {self.description}: "
                f"give {self.one_value} for each port, as numbers with spaces between them"
            )
        return coder_text(self.controls(coder, ports).tolist())

    @property
    def one_value(self) -> str:
        """For a message: what a port takes."""
        return f"a {self.words.control}"

    def may_be_bits(self, coder: str, ports: int) -> bool:
        """Whether a coder that this load can take looks as if made for switches instead."""
        telling = ports >= self._telling_ports
        return self.pins_per_port != 1 and telling and "1" in coder and not coder.strip("01")

    def cell(self, coder: str, ports: int) -> str:
        """The coder for a spreadsheet, which would take bare digits for a number and round it."""
        return " ".join(coder) if len(coder) == ports else coder

    def results(self, coder: str, ports: int) -> dict[str, list[float]]:
        """What a result says beside the coder, by the end of each key."""
        return {self.words.key: self.controls(coder, ports).tolist()}

    def control_text(self, value: float) -> str:
        return f"state {value:g}"

    def stepped(self, value: float, steps: int) -> float:
        """A port's control after key presses: the next state, round and round."""
        return (value + steps) % self.state_count

    def loads(self, states: States) -> Complexes:
        """The diagonal of Z_L for states of shape (..., ports)."""
        ports = states.shape[-1]
        return np.asarray(self.table(ports)[states, np.arange(ports)])

    def impedances(self, coder: str, ports: int) -> Complexes:
        """The diagonal of Z_L for one coder."""
        return self.loads(self.exact_states(coder, ports))

    def others(self, states: States, rng: np.random.Generator) -> States:
        """A random state for each port other than the one that it has."""
        steps = rng.integers(1, self.state_count, states.shape)
        return ((states + steps) % self.state_count).astype(np.uint8)

    def nearby(self, states: States, rng: np.random.Generator) -> States:
        """As `others`, but mostly close to the present state, where the states have an order."""
        return self.others(states, rng)

    def distances(self, first: States, second: States) -> Reals:
        """The share of their ports in which each pair of coders differ; shape (first, second)."""
        return np.asarray(np.mean(first[:, None] != second, axis=-1))

    @property
    @abstractmethod
    def _rows(self) -> Complexes:
        """`table`, with one column if all ports are alike."""


@dataclass(frozen=True, eq=False)
class StateLoad(Load):
    """A network whose pins select one of its impedances: `z` has shape (S,), or (S, ports)."""

    z: Complexes
    kind: ClassVar[LoadKind] = "states"
    words: ClassVar = LoadWords("load", "loads", "switch board", "pin", "state", "", "states")

    def with_table(self, z: Complexes) -> "StateLoad":
        return StateLoad(z)

    @property
    def description(self) -> str:
        return f"loads of {self.label}"

    @property
    def label(self) -> str:
        return f"{self.state_count} states"

    def controls(self, coder: str, ports: int) -> States:
        values = coder_numbers(coder, ports, "states")
        if np.any(wrong := (values != np.round(values)) | (values < 0) | (values >= len(self.z))):
            port = int(np.argmax(wrong))
            raise InputError(
                f"port {port} has states 0 to {len(self.z) - 1}, so no state {values[port]:g}"
            )
        return values.astype(np.uint8)

    @property
    def _rows(self) -> Complexes:
        return self.z.reshape(len(self.z), -1)


@dataclass(frozen=True, eq=False)
class BiasLoad(Load):
    """A varactor, with impedances `z` of shape (S,) or (S, ports) at the ascending `biases_v`.

    Any bias from the first to the last is allowed, and the impedance between two is interpolated.
    """

    biases_v: Reals
    z: Complexes
    kind: ClassVar[LoadKind] = "bias"
    words: ClassVar = LoadWords(
        "varactor", "varactors", "bias source", "channel", "bias", "V", "biases_v"
    )
    continuous: ClassVar[bool] = True
    _telling_ports: ClassVar[int] = 2

    def with_table(self, z: Complexes) -> "BiasLoad":
        return BiasLoad(self.biases_v, z)

    @property
    def description(self) -> str:
        return self.words.parts

    @property
    def one_value(self) -> str:
        return "a bias in volts"

    @property
    def pins_per_port(self) -> int:
        return 0

    def controls(self, coder: str, ports: int) -> Reals:
        biases_v, (lowest_v, highest_v) = (
            coder_numbers(coder, ports, "biases"),
            self.biases_v[[0, -1]],
        )
        if np.any(wrong := (biases_v < lowest_v) | (biases_v > highest_v)):
            port = int(np.argmax(wrong))
            raise InputError(
                f"port {port}: a bias of {biases_v[port]:g} V is outside min_bias and max_bias, "
                f"{lowest_v:g} to {highest_v:g} V"
            )
        return biases_v

    def states(self, coder: str, ports: int) -> States:
        """The nearest of the grid."""
        return np.rint(self.places(self.controls(coder, ports))).astype(np.uint8)

    def exact_states(self, coder: str, ports: int) -> States:
        return cast(States, self.places(self.controls(coder, ports)))

    def coder(self, states: States) -> str:
        """A fractional state is a bias between two of the grid."""
        return coder_text(np.interp(states, np.arange(len(self.z)), self.biases_v).tolist())

    @property
    def control_range(self) -> tuple[float, float]:
        return float(self.biases_v[0]), float(self.biases_v[-1])

    def results(self, coder: str, ports: int) -> dict[str, list[float]]:
        reactances = self.impedances(coder, ports).imag.tolist()
        return super().results(coder, ports) | {"reactances": reactances}

    def control_text(self, value: float) -> str:
        return f"{value:g} V"

    def stepped(self, value: float, steps: int) -> float:
        """As far as the limits."""
        lowest_v, highest_v = self.control_range
        moved_v = round(value + steps * (highest_v - lowest_v) / _MANUAL_STEPS, BIAS_DECIMALS)
        return min(max(moved_v, lowest_v), highest_v)

    def distances(self, first: States, second: States) -> Reals:
        """Two biases differ by the share of the grid between them."""
        apart = np.abs(first[:, None].astype(np.int16) - second)
        return np.asarray(np.mean(apart / (self.state_count - 1), axis=-1))

    def nearby(self, states: States, rng: np.random.Generator) -> States:
        # Steps of every size from a fine tuning to the whole range, evenly on a log scale.
        last = self.state_count - 1
        steps = np.ceil(last * _FINEST_STEP ** rng.random(states.shape))
        steps *= rng.choice([-1, 1], states.shape)
        stuck = np.clip(states + steps, 0, last) == states
        return np.clip(states + np.where(stuck, -steps, steps), 0, last).astype(np.uint8)

    def at(self, biases_v: Reals) -> Complexes:
        """The impedances for biases of shape (..., ports), each held within the grid."""
        return self.loads(cast(States, self.places(biases_v)))

    def loads(self, states: States) -> Complexes:
        """They may be fractional."""
        ports = np.arange(states.shape[-1])
        below = np.minimum(states.astype(np.int64), len(self.z) - 2)
        low, high = (self.table(len(ports))[row, ports] for row in (below, below + 1))
        return np.asarray(low + (states - below) * (high - low))

    def rounded(self, places: Reals) -> States:
        biases_v = np.interp(places, np.arange(len(self.z)), self.biases_v)
        return cast(States, self.places(biases_v.round(BIAS_DECIMALS)))

    @property
    def _rows(self) -> Complexes:
        return self.z.reshape(len(self.z), -1)

    def places(self, biases_v: Reals) -> Reals:
        """The biases as fractional states."""
        return np.asarray(np.interp(biases_v, self.biases_v, np.arange(len(self.z))))


def coder_numbers(coder: str, ports: int, noun: str = "values") -> Reals:
    """`coder_text` undone: single digits side by side, or numbers with spaces between them."""
    digits = ports > 1 and coder.isascii() and coder.isdigit()
    words = list(coder) if digits else coder.split()
    if len(words) != ports:
        raise InputError(f"the coder has {len(words)} {noun} but the antenna has {ports} ports")
    try:
        values = np.array(words, dtype=np.float64)
    except ValueError:
        values = np.array([np.nan])
    if not np.all(np.isfinite(values)):
        raise InputError(f"{noun} are numbers with spaces between them, not {coder!r:.200}")
    return values
