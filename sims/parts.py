"""The true loads of each antenna as its wires steer them, and the true diodes."""

from collections import defaultdict
from collections.abc import Mapping, MutableMapping
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.wiring import End, Pin, state_word, word_states
from models.arrays import Complexes
from models.loads import BiasLoad, Load
from models.rectifier import Diode
from models.switches import IDEAL_SWITCHES
from sims.blueprint import Blueprint, stream
from sims.loads import true_load

# The word on an antenna's pins, and the voltage across each of its varactors.
Controls = tuple[int, tuple[float, ...]]


class WiredLoads:
    """One antenna's loads. `load` is in terms of their own states, whichever pins drive them."""

    def __init__(
        self, blueprint: Blueprint, seed: int, end: End, key: int, frequency_hz: float
    ) -> None:
        faults, group = blueprint.faults, end.switches
        self.ports = end.antenna.switch_count if end.antenna else 0
        self.load: Load = IDEAL_SWITCHES
        if end.antenna is not None:
            self.load = true_load(blueprint, seed, end, key, frequency_hz)
        self._end, self._frequency_hz = end, frequency_hz
        self.cable_draws = partial(stream, seed, "cables", key)
        # The pins that really drive the switches, and the bits that they turn over.
        self._group = replace(group, pins=tuple(faults.swapped.get(pin, pin) for pin in group.pins))
        self._inverted = sum((pin in faults.inverted) << n for n, pin in enumerate(group.pins))

    def controls(self, levels: Mapping[str, int], biases_v: Mapping[Pin, float]) -> Controls:
        """This antenna's share of each board's pin levels and of the biases."""
        word = self._group.decode(levels) ^ self._inverted
        return word, tuple(biases_v[channel] for channel in self._end.biases)

    def impedances(self, controls: Controls) -> Complexes:
        (word, biases_v), load = controls, self.load
        if isinstance(load, BiasLoad):
            return load.at(np.array(biases_v))
        states = word_states(word, load.pins_per_port, self.ports)
        return load.loads(np.array(states, dtype=np.uint8))

    def parked(self) -> Complexes:
        """The impedances while the controller leaves this antenna out of a run."""
        end, stated = self._end, self._end.part.at(self._frequency_hz)
        values = stated.controls(stated.parked_coder(self.ports), self.ports).tolist()
        if end.biases:
            return self.impedances((0, tuple(values)))
        levels: dict[str, int] = defaultdict(int)
        end.switches.encode(state_word(values, stated.pins_per_port), levels)
        return self.impedances(self.controls(levels, {}))

    def encode(self, coder: str, levels: MutableMapping[str, int]) -> None:
        """Raise the pins, if it has any, that put the switches themselves in these states."""
        if self._group.pins:
            states = self.load.controls(coder, self.ports).tolist()
            self._group.encode(state_word(states, self.load.pins_per_port) ^ self._inverted, levels)


def true_diodes(blueprint: Blueprint, seed: int) -> tuple[Diode, ...]:
    scenario, diodes = blueprint.scenario, blueprint.diodes
    if scenario.parts == "unknown":
        currents_a = stream(seed, "diodes").uniform(2e-6, 8e-6, len(diodes)).tolist()
        diodes = tuple(replace(d, saturation_a=a) for d, a in zip(diodes, currents_a, strict=True))
    return tuple(replace(diode, **scenario.rectifier.arguments()) for diode in diodes)
