"""All that a world is made from but its seed, and the random streams that the seed gives."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from drivers.wiring import End, Pin, Wiring
from models.antenna import Antenna, Environment
from models.load_part import LoadPart
from models.rectifier import Diode
from sims.scenario import Scenario, Side

SIDES: tuple[Side, ...] = ("tx", "rx")


@dataclass(frozen=True)
class WiringFaults:
    """`swapped` maps a pin to the one that really drives its switch."""

    stuck_closed: frozenset[Pin]
    stuck_open: frozenset[Pin]
    dead: frozenset[Pin]
    inverted: frozenset[Pin]
    swapped: Mapping[Pin, Pin]
    dead_channels: frozenset[Pin]
    open_channels: frozenset[Pin]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """`diodes` are the bench file's, and `parts` replace the loads of some antennas.

    The scenario's received power is that at `reference_gain_db`, and its channel that at
    `reference_frequency_hz`. `antenna` stands in for every pixel antenna if it is given.
    `turn_deg` is where the scenario's turntable stands.
    `channel_seed` draws the channel in place of the world's seed, so the parts can stay the same.
    `files` has the antennas that have a file of their own, or of the array that they are part of.
    `drawings` has the design that a row is solved from, where the wiring's antenna is not that.
    """

    scenario: Scenario
    wiring: Wiring
    faults: WiringFaults
    antenna: Antenna | None
    environment: Environment
    parts: Mapping[End, LoadPart]
    diodes: tuple[Diode, ...]
    reference_gain_db: float
    reference_frequency_hz: float
    turn_deg: float = 0.0
    channel_seed: int | None = None
    files: Mapping[tuple[Side, int], Antenna] = field(default_factory=dict)
    drawings: Mapping[tuple[Side, int], Antenna] = field(default_factory=dict)

    def ends(self, side: Side) -> tuple[End, ...]:
        return self.wiring.tx if side == "tx" else self.wiring.rx

    def coupled(self, side: Side) -> tuple[int, ...]:
        """The antennas of this end that are one network."""
        if self.scenario.spacing(side) is None and self.scenario.array(side) is None:
            return ()
        return tuple(index for index, end in enumerate(self.ends(side)) if end.antenna)


def stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """A generator for one purpose, so that no draw depends on which others were made."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *keys])
