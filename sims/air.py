"""The channel between a simulated bench's antennas."""

import math
from collections.abc import Sequence

import numpy as np

from models.arrays import Complexes
from models.channel import FadingChannel, Motion, rician
from sims.blueprint import Blueprint, stream
from sims.parts import WiredAntenna


class Air:
    def __init__(
        self,
        blueprint: Blueprint,
        seed: int,
        frequency_hz: float,
        tx: Sequence[WiredAntenna],
        rx: Sequence[WiredAntenna],
    ) -> None:
        channel = blueprint.scenario.channel
        seed = seed if blueprint.channel_seed is None else blueprint.channel_seed
        self.motion = Motion(
            channel.coherence_time or math.inf,
            channel.jumps,
            channel.jump_every or math.inf,
            channel.jump_correlation,
        )
        self._scattered = FadingChannel(
            seed,
            [antenna.model.n_eff for antenna in rx],
            [antenna.model.n_eff for antenna in tx],
            self.motion,
            (frequency_hz - blueprint.reference_frequency_hz) / channel.coherence_bandwidth,
        )
        self._k_factor = 10 ** (channel.k_factor / 10)
        self._direct: Complexes | None = None
        if channel.kind == "rician":
            self._direct = np.outer(
                _steering(rx, stream(seed, "arrival")), _steering(tx, stream(seed, "departure"))
            )

    def at(self, time_s: float) -> Complexes:
        """H_C over all modes."""
        scattered = self._scattered.at(time_s)
        if self._direct is None:
            return scattered
        return rician(scattered, self._direct, self._k_factor)


def _steering(antennas: Sequence[WiredAntenna], rng: np.random.Generator) -> Complexes:
    """s such that s^T w is the field, in root gain, that each antenna sends to one azimuth."""
    turn = rng.uniform()
    parts = []
    for wired in antennas:
        part: Complexes = np.ones(1, dtype=np.complex128)
        if wired.antenna is not None:
            modes, cuts = wired.model.modes, np.split(wired.antenna.e_oc, 2)
            # One polarisation for the whole band, or a sweep would jump where they cross.
            nominal = wired.antenna.band.nominal if wired.antenna.band else wired.antenna
            cut = cuts[int(np.argmax([np.linalg.norm(c) for c in np.split(nominal.e_oc, 2)]))]
            in_root_gain = np.linalg.norm(wired.antenna.pattern_model(all_modes=True).modes) / (
                np.linalg.norm(wired.antenna.e_oc) / math.sqrt(len(cut))
            )
            field = cut[int(turn * len(cut))] * in_root_gain
            part = np.linalg.lstsq(modes.T, field)[0].astype(np.complex128)
        parts.append(part * np.exp(2j * np.pi * rng.uniform()))
    return np.concatenate(parts)
