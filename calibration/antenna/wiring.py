"""Which state each port really takes when it is told one, and the faults that this amounts to."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Integers
from models.loads import Load

FaultKind = Literal["stuck low", "stuck high", "dead channel", "dead", "inverted", "swapped"]


class Behaviour(NamedTuple):
    """What one port does. `bits` are the pins at fault, counted within the port."""

    kind: FaultKind | None = None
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
    bits = tuple(range(load.pins_per_port))
    if not bits:
        return [HEALTHY, Behaviour("dead"), Behaviour("dead channel")]
    words = dict.fromkeys([*((bit,) for bit in bits), bits])
    kinds: tuple[FaultKind, ...] = ("stuck low", "stuck high", "inverted")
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
class Fault:
    """`ports` are numbered as in a coder, and `bits` within each; none means all of the port."""

    kind: FaultKind
    ports: tuple[int, ...]
    bits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Wiring:
    """Port p follows entry `sources[p]` of the coder, in the way of `ports[p]`.

    `usual` is what a port with no fault of its own does, which may be one of `miswirings`.
    """

    state_count: int
    usual: Behaviour
    ports: tuple[Behaviour, ...]
    sources: Integers

    @staticmethod
    def alike(load: Load, count: int, usual: Behaviour = HEALTHY) -> "Wiring":
        return Wiring(load.state_count, usual, (usual,) * count, np.arange(count))

    def with_port(self, port: int, behaviour: Behaviour) -> "Wiring":
        return replace(self, ports=(*self.ports[:port], behaviour, *self.ports[port + 1 :]))

    def with_swap(self, first: int, second: int) -> "Wiring":
        sources = self.sources.copy()
        sources[[first, second]] = sources[[second, first]]
        return replace(self, sources=sources)

    @cached_property
    def taken(self) -> Integers:
        """The state that each port takes for each that it is told; shape (S, Q)."""
        rows = {behaviour: behaviour.states(self.state_count) for behaviour in set(self.ports)}
        return np.column_stack([rows[behaviour] for behaviour in self.ports])

    def port_states(self, coders: Integers) -> Integers:
        """The state of each port under coders of shape (n, Q)."""
        return self.taken[coders[:, self.sources], np.arange(len(self.ports))]

    @property
    def drives(self) -> tuple[int, ...]:
        """The port that each entry of a coder drives."""
        return tuple(np.argsort(self.sources).tolist())

    @property
    def fault_count(self) -> int:
        crossed = np.count_nonzero(self.sources != np.arange(len(self.ports)))
        return sum(port != self.usual for port in self.ports) + (int(crossed) + 1) // 2

    def faults(self) -> tuple[Fault, ...]:
        """Named by the entries of the coder, and so the pins or channels, at which they show."""
        usual, ports = self.usual, [self.ports[port] for port in self.drives]
        found = [
            Fault(kind, (q,), bits)
            for q, (kind, bits) in enumerate(ports)
            if kind and (kind, bits) != usual
        ]
        if usual.kind:
            alike = tuple(q for q, port in enumerate(ports) if port == usual)
            found.append(Fault(usual.kind, alike, usual.bits))
        crossed = {tuple(sorted((q, port))) for q, port in enumerate(self.drives) if q != port}
        return (*found, *(Fault("swapped", pair) for pair in sorted(crossed)))
