"""The analogue half of the simulated transmit channels."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Complexes, Reals
from sims.blueprint import Blueprint, stream

# A Rapp amplifier of smoothness 2 is 1 dB down where (input / saturation)^4 has this value.
_ONE_DB_DOWN = 10**0.2 - 1


@dataclass(frozen=True)
class TransmitState:
    """What a radio feeds one channel with, in units of a weight of 1.

    `carrier` is the samples' mean. `sidebands` is the rms of the rest, which adds only in power.
    """

    gain_db: float = -89.75
    carrier: complex = 0j
    sidebands: float = 0.0
    oscillator_on: bool = False


class FrontEnds:
    """Gain and phase errors, leakage and compression; one entry for each transmit antenna."""

    def __init__(self, blueprint: Blueprint, seed: int) -> None:
        given, count = blueprint.scenario.transmitter, len(blueprint.wiring.tx)
        gains_db = given.gain_errors or stream(seed, "gain").normal(0, given.gain_spread, count)
        phases_deg = given.phase_errors or stream(seed, "phase").uniform(0, 360, count)
        self.errors: Complexes = 10 ** (np.array(gains_db) / 20) * np.exp(
            1j * np.radians(phases_deg)
        )
        turns = stream(seed, "leakage").uniform(size=count)
        self._leakage = 10 ** (given.leakage / 20) * np.exp(2j * np.pi * turns)
        self._reference_db = blueprint.reference_gain_db
        self._compression_power = 10 ** ((given.compression - self._reference_db) / 10)

    def output(self, drives: list[TransmitState]) -> tuple[Complexes, Reals]:
        """Carrier amplitudes and sideband powers, where 1 is a weight of 1 at the file's gain."""
        scale = np.array(
            [d.oscillator_on * 10 ** ((d.gain_db - self._reference_db) / 20) for d in drives]
        )
        carriers = scale * (np.array([d.carrier for d in drives]) + self._leakage)
        sidebands = (scale * np.array([d.sidebands for d in drives])) ** 2
        load = (np.abs(carriers) ** 2 + sidebands) / self._compression_power
        gains = self.errors * (1 + _ONE_DB_DOWN * load**2) ** -0.25
        return gains * carriers, np.abs(gains) ** 2 * sidebands
