"""A guess at how an antenna's real many-state loads or varactors differ from those of its model."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from calibration.antenna.load_prior import LoadPrior, load_prior
from calibration.antenna.switch_values import rewired
from models.arrays import Complexes, Integers, Reals, States
from models.loads import BiasLoad, Load, StateLoad
from models.pattern import PatternModel
from models.switches import OPEN_CIRCUIT_OHM

LoadFaultKind = Literal["stuck low", "stuck high", "dead channel", "dead", "inverted", "swapped"]
# A dead channel sits at 0 V, which may lie below the stated curve. So its port's series reactance
# is this many times less certain than a working one's.
_DEAD_CHANNEL_DOUBT = 25.0


class Behaviour(NamedTuple):
    """What one port does. `bits` are the pins at fault, counted within the port."""

    kind: LoadFaultKind | None = None
    bits: tuple[int, ...] = ()

    def states(self, count: int) -> Integers:
        """The state that the port takes for each that it is told. `count` is an open circuit."""
        told, mask = np.arange(count), sum(1 << bit for bit in self.bits)
        match self.kind:
            case "stuck low":
                return told & ~mask
            case "stuck high":
                return told | mask
            case "inverted":
                return told ^ mask
            case "swapped":
                moved = zip(self.bits, self.bits[::-1], strict=True)
                return told & ~mask | sum((told >> old & 1) << new for old, new in moved)
            case "dead channel":
                return 0 * told
            case "dead":
                return 0 * told + count
        return told


HEALTHY = Behaviour()


def behaviours(load: Load) -> list[Behaviour]:
    """All that one port of this load may do."""
    if load.kind == "bias":
        return [HEALTHY, Behaviour("dead"), Behaviour("dead channel")]
    bits = tuple(range(load.pins_per_port))
    words = dict.fromkeys([*((bit,) for bit in bits), bits])
    kinds: tuple[LoadFaultKind, ...] = ("stuck low", "stuck high", "inverted")
    swaps = dict.fromkeys([*combinations(bits, 2), *[bits] * (len(bits) > 1)])
    return [
        HEALTHY,
        Behaviour("dead"),
        *(Behaviour(kind, word) for kind in kinds for word in words),
        *(Behaviour("swapped", word) for word in swaps),
    ]


def miswirings(load: Load) -> list[Behaviour]:
    """What all ports of an antenna may do alike: inverted pins, or the highest bit first."""
    bits = tuple(range(load.pins_per_port))
    return [b for b in behaviours(load) if b.kind in ("inverted", "swapped") and b.bits == bits]


@dataclass(frozen=True)
class LoadFault:
    """`ports` are numbered as in a coder, and `bits` within each; none means all of the port."""

    kind: LoadFaultKind
    ports: tuple[int, ...]
    bits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class LoadGuess:
    """Port p follows entry `sources[p]` of the coder, in the way of `ports[p]`.

    `shift` (K,) and `spread` (J, Q) are in units of the `LoadPrior`.
    """

    model: PatternModel
    shift: Reals
    spread: Reals
    ports: tuple[Behaviour, ...]
    sources: Integers

    @staticmethod
    def nominal(model: PatternModel) -> "LoadGuess":
        """The model as it is."""
        count = model.switch_count
        prior = load_prior(model.switches, count)
        shift, spread = np.zeros(len(prior.common)), np.zeros((len(prior.own), count))
        return LoadGuess(model, shift, spread, (HEALTHY,) * count, np.arange(count))

    @property
    def prior(self) -> LoadPrior:
        return load_prior(self.model.switches, len(self.ports))

    @property
    def usual(self) -> Behaviour:
        """A miswiring that most ports have, or else `HEALTHY`."""
        most = [b for b in miswirings(self.model.switches) if 2 * self.ports.count(b) > len(self)]
        return most[0] if most else HEALTHY

    def __len__(self) -> int:
        """The number of ports."""
        return len(self.ports)

    def all_ports(self, behaviour: Behaviour) -> "LoadGuess":
        return replace(self, ports=(behaviour,) * len(self))

    def with_port(self, port: int, behaviour: Behaviour) -> "LoadGuess":
        """That port's own values start afresh, since they were fitted to another behaviour."""
        ports = (*self.ports[:port], behaviour, *self.ports[port + 1 :])
        return replace(self, ports=ports, spread=self.spread * (np.arange(len(self)) != port))

    def suits(self, model: PatternModel) -> bool:
        """Whether the model states the same part."""
        own, other = self.model.switches, model.switches
        if (own.kind, own.state_count) != (other.kind, other.state_count):
            return False
        return np.array_equal(self.prior.stated[:, 0], other.table(model.switch_count)[:, 0]) and (
            np.all(self.prior.stated == self.prior.stated[:, :1]).item()
        )

    def shared_with(self, model: PatternModel) -> "LoadGuess":
        """What carries over to another antenna built from the same parts."""
        return replace(LoadGuess.nominal(model), shift=self.shift).all_ports(self.usual)

    @cached_property
    def _values(self) -> tuple[Complexes, Complexes]:
        prior = self.prior
        changes = np.tensordot(prior.own, self.spread * self._doubts, (0, 0))
        return prior.impedances(changes + np.tensordot(self.shift, prior.common, 1)[..., None])

    @cached_property
    def _doubts(self) -> Reals:
        doubts = np.ones_like(self.spread)
        doubts[-1, [port.kind == "dead channel" for port in self.ports]] = _DEAD_CHANNEL_DOUBT
        return doubts

    @cached_property
    def _taken(self) -> Integers:
        """The state that each port takes for each that it is told; shape (S, Q)."""
        rows = {b: b.states(self.model.switches.state_count) for b in set(self.ports)}
        return np.column_stack([rows[behaviour] for behaviour in self.ports])

    def loads(self) -> Complexes:
        """Each port's impedance in each state and, last, when dead; shape (S + 1, Q)."""
        return np.vstack([self._values[0], np.full(len(self), OPEN_CIRCUIT_OHM)])

    def port_states(self, coders: States) -> Integers:
        """The row of `loads` that each port has under coders of shape (n, Q)."""
        return self._taken[coders[:, self.sources], np.arange(len(self))]

    def slopes(self, coders: States, along_loads: Complexes) -> tuple[Complexes, Complexes]:
        """From slopes (..., n, Q) along each port's impedance to those along `shift` and `spread`.

        Their shapes are (..., n, K) and (..., n, J Q).
        """
        prior, (_, of_changes), states = self.prior, self._values, self.port_states(coders)
        alive = states < len(prior.stated)
        at, along = (states * alive, np.arange(len(self))), along_loads * alive
        common, own = (
            np.matmul(rows.transpose(2, 0, 1), of_changes.transpose(1, 0, 2)).transpose(0, 2, 1)[at]
            for rows in (prior.common, prior.own)
        )
        of_spread = along[..., None, :] * (own.swapaxes(1, 2) * self._doubts)
        of_shift = np.matmul(along[..., None, :], common)[..., 0, :]
        return of_shift, of_spread.reshape(*along.shape[:-1], -1)

    def moved(self, step: Reals) -> "LoadGuess":
        """By a step along `shift`, and then along `spread` if it is long enough."""
        of_shift, of_spread = np.split(step, [len(self.shift)])
        spread = self.spread + (of_spread.reshape(self.spread.shape) if len(of_spread) else 0)
        return replace(self, shift=self.shift + of_shift, spread=spread)

    @property
    def drives(self) -> tuple[int, ...]:
        return tuple(np.argsort(self.sources).tolist())

    def table(self) -> Complexes:
        """The impedance for each state that a port is told, in the order of the coder; (S, Q)."""
        return np.take_along_axis(self.loads(), self._taken, axis=0)[:, list(self.drives)]

    def applied(self) -> PatternModel:
        load = with_impedances(self.model.switches, self.table())
        return replace(rewired(self.model, self.drives), switches=load)

    def typical(self) -> Complexes:
        """A working port's impedance in each state."""
        z = replace(self, spread=0 * self.spread).loads()[:-1]
        middle: Complexes = np.median(z.real, axis=1) + 1j * np.median(z.imag, axis=1)
        return middle

    def faults(self) -> tuple[LoadFault, ...]:
        """Named by the entries of the coder, and so the pins or channels, at which they show."""
        usual, ports = self.usual, [self.ports[port] for port in self.drives]
        found = [
            LoadFault(kind, (q,), bits)
            for q, (kind, bits) in enumerate(ports)
            if kind and (kind, bits) != usual
        ]
        if usual.kind:
            alike = tuple(q for q, port in enumerate(ports) if port == usual)
            found.append(LoadFault(usual.kind, alike, usual.bits))
        crossed = {tuple(sorted((q, port))) for q, port in enumerate(self.drives) if q != port}
        return (*found, *(LoadFault("swapped", pair) for pair in sorted(crossed)))


def with_impedances(load: Load, z: Complexes) -> Load:
    """The load with the same controls, and `z` of shape (S,) or (S, Q)."""
    return BiasLoad(load.biases_v, z) if isinstance(load, BiasLoad) else StateLoad(z)
