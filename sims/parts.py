"""The true antennas, switches and diodes of a simulated bench."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from drivers.wiring import End, Pin
from models.arrays import Complexes
from models.pattern import PatternModel, fixed_antenna
from models.rectifier import Diode
from models.switches import OPEN_CIRCUIT_OHM, Switches
from sims.blueprint import Blueprint, stream
from sims.modes import fixed_basis, turned

# Standard deviation of the log of a switch's values: each differs from the rest by about 5 %.
_UNKNOWN_SPREAD = 0.05


class WiredAntenna:
    """An antenna with every mode that it radiates, steered by the levels on its pins.

    `model` is in terms of the switches' own states, whichever pins drive them.
    """

    def __init__(
        self, blueprint: Blueprint, seed: int, end: End, key: int, frequency_hz: float, turns: bool
    ) -> None:
        faults, group, environment = blueprint.faults, end.switches, blueprint.environment
        self.antenna = drawn = end.antenna and (blueprint.antenna or end.antenna)
        self.model: PatternModel = fixed_antenna()
        if drawn is not None:
            self.antenna = true = turned(drawn.at(frequency_hz), blueprint.turn_deg * turns)
            basis = fixed_basis(drawn, environment, blueprint.reference_frequency_hz, turns)
            switches = _true_switches(blueprint, seed, group.pins, key)
            self.model = PatternModel(true.z, true.modes_in(basis, environment), switches)
        self._pins = [faults.swapped.get(pin, pin) for pin in group.pins]
        self._open_levels = [group.one_level ^ (pin in faults.inverted) for pin in group.pins]
        self._solve = lru_cache(maxsize=4)(self._vector_of)

    def vector(self, levels: Mapping[str, int]) -> Complexes:
        """w for the pin levels of each board."""
        pairs = zip(self._pins, self._open_levels, strict=True)
        return self._solve(bytes(levels[b] >> n & 1 == level for (b, n), level in pairs))

    def _vector_of(self, bits: bytes) -> Complexes:
        return self.model.vectors(np.frombuffer(bits, dtype=np.uint8))


def true_diodes(blueprint: Blueprint, seed: int) -> tuple[Diode, ...]:
    scenario, diodes = blueprint.scenario, blueprint.diodes
    if scenario.parts == "unknown":
        currents_a = stream(seed, "diodes").uniform(2e-6, 8e-6, len(diodes)).tolist()
        diodes = tuple(replace(d, saturation_a=a) for d, a in zip(diodes, currents_a, strict=True))
    return tuple(replace(diode, **scenario.rectifier.arguments()) for diode in diodes)


def _true_switches(blueprint: Blueprint, seed: int, pins: tuple[Pin, ...], key: int) -> Switches:
    given, faults = blueprint.scenario.switches, blueprint.faults
    on, off, spread = blueprint.switches.z_on, blueprint.switches.z_off, 0.0
    if blueprint.scenario.parts == "unknown":
        # One kind of switch for the whole bench, as from one reel.
        rng = stream(seed, "switches")
        on, off = complex(rng.uniform(1, 4), rng.uniform(3, 10)), -1j * rng.uniform(800, 3000)
        spread = _UNKNOWN_SPREAD
    spread = spread if given.spread is None else given.spread
    factors = np.exp(spread * stream(seed, "spread", key).standard_normal((3, len(pins))))
    on = on if given.on is None else given.on
    z_on = on.real * factors[0] + 1j * (on.imag * factors[1])
    z_off = (off if given.off is None else given.off) * factors[2] + 0j
    for q, pin in enumerate(pins):
        if pin in faults.dead:
            z_on[q] = z_off[q] = OPEN_CIRCUIT_OHM
        elif pin in faults.stuck_closed:
            z_off[q] = z_on[q]
        elif pin in faults.stuck_open:
            z_on[q] = z_off[q]
    return Switches(z_on, z_off)
