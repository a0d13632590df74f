"""The true antennas and diodes of a simulated bench."""

from collections.abc import Mapping, MutableMapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from drivers.wiring import End, Pin, state_word, word_states
from models.arrays import Complexes
from models.loads import BiasLoad
from models.pattern import PatternModel, fixed_antenna
from models.rectifier import Diode
from sims.blueprint import Blueprint, stream
from sims.loads import true_load
from sims.modes import fixed_basis, turned


class WiredAntenna:
    """An antenna with every mode that it radiates, steered by its pins or its biases.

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
            switches = true_load(blueprint, seed, end, key, frequency_hz)
            self.model = PatternModel(true.z, true.modes_in(basis, environment), switches)
        self._channels = end.biases
        # The pins that really drive the switches, and the bits that they turn over.
        self._group = replace(group, pins=tuple(faults.swapped.get(pin, pin) for pin in group.pins))
        self._inverted = sum((pin in faults.inverted) << n for n, pin in enumerate(group.pins))
        self._solve = lru_cache(maxsize=4)(self._vector_of)

    def vector(self, levels: Mapping[str, int], biases_v: Mapping[Pin, float]) -> Complexes:
        """w for the pin levels of each board and the voltage across each varactor."""
        word = self._group.decode(levels) ^ self._inverted
        return self._solve(word, tuple(biases_v[channel] for channel in self._channels))

    def encode(self, coder: str, levels: MutableMapping[str, int]) -> None:
        """Raise the pins, if it has any, that put the switches themselves in these states."""
        if self._group.pins:
            load = self.model.switches
            states = load.controls(coder, self.model.switch_count).tolist()
            self._group.encode(state_word(states, load.pins_per_port) ^ self._inverted, levels)

    def _vector_of(self, word: int, biases_v: tuple[float, ...]) -> Complexes:
        model, load = self.model, self.model.switches
        if isinstance(load, BiasLoad):
            return model.vectors_for_loads(load.at(np.array(biases_v)))
        states = word_states(word, load.pins_per_port, model.switch_count)
        return model.vectors(np.array(states, dtype=np.uint8))


def true_diodes(blueprint: Blueprint, seed: int) -> tuple[Diode, ...]:
    scenario, diodes = blueprint.scenario, blueprint.diodes
    if scenario.parts == "unknown":
        currents_a = stream(seed, "diodes").uniform(2e-6, 8e-6, len(diodes)).tolist()
        diodes = tuple(replace(d, saturation_a=a) for d, a in zip(diodes, currents_a, strict=True))
    return tuple(replace(diode, **scenario.rectifier.arguments()) for diode in diodes)
