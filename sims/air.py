"""The channel between a simulated bench's antennas."""

import math

import numpy as np

from models.arrays import Complexes
from models.channel import STILL, FadingChannel, Motion, rician
from sims.antennas import Antennas
from sims.blueprint import Blueprint, stream


class Air:
    def __init__(
        self,
        blueprint: Blueprint,
        seed: int,
        frequency_hz: float,
        tx: Antennas,
        rx: Antennas,
    ) -> None:
        channel, people = blueprint.scenario.channel, blueprint.scenario.people
        seed = seed if blueprint.channel_seed is None else blueprint.channel_seed
        motion = Motion(
            channel.coherence_time or math.inf,
            channel.jumps,
            channel.jump_every or math.inf,
            channel.jump_correlation,
        )
        self.moves = motion != STILL or people.level is not None
        modes = rx.mode_counts, tx.mode_counts
        detuning = (frequency_hz - blueprint.reference_frequency_hz) / channel.coherence_bandwidth
        self._scattered = FadingChannel(seed, *modes, motion, detuning)
        self._people: tuple[float, FadingChannel] | None = None
        if people.level is not None:
            own_seed, walking = (
                int(stream(seed, "people").integers(2**63)),
                Motion(people.coherence_time),
            )
            self._people = (
                10 ** (people.level / 20),
                FadingChannel(own_seed, *modes, walking, detuning),
            )
        self._link_modes = np.ix_(rx.link_modes, tx.link_modes)
        self._k_factor = 10 ** (channel.k_factor / 10)
        self._direct: Complexes | None = None
        if channel.kind == "rician":
            self._direct = np.outer(
                _steering(rx, seed, "arrival"), _steering(tx, seed, "departure")
            )

    def at(self, time_s: float, *, people: bool = True) -> Complexes:
        """H_C over all modes of each antenna."""
        channel = self._scattered.at(time_s)
        if self._direct is not None:
            channel = rician(channel, self._direct, self._k_factor)
        if people and self._people:
            amplitude, moving = self._people
            channel = channel + amplitude * moving.at(time_s)
        linked: Complexes = channel[self._link_modes]
        return linked


def _steering(antennas: Antennas, seed: int, purpose: str) -> Complexes:
    """s such that s^T w is the field, in root gain, that each antenna sends to one azimuth."""
    rng, cables = stream(seed, purpose), stream(seed, f"{purpose} at cables")
    turn = rng.uniform()
    parts = []
    for radiator in antennas.radiators:
        part: Complexes = np.ones(1, dtype=np.complex128)
        if radiator.antenna is not None:
            modes, cuts = radiator.antenna_modes, np.split(radiator.antenna.e_oc, 2)
            # One polarisation for the whole band, or a sweep would jump where they cross.
            nominal = radiator.antenna.band.nominal if radiator.antenna.band else radiator.antenna
            cut = cuts[int(np.argmax([np.linalg.norm(c) for c in np.split(nominal.e_oc, 2)]))]
            in_root_gain = np.linalg.norm(radiator.antenna.pattern_model(all_modes=True).modes) / (
                np.linalg.norm(radiator.antenna.e_oc) / math.sqrt(len(cut))
            )
            field = cut[int(turn * len(cut))] * in_root_gain
            part = np.linalg.lstsq(modes.T, field)[0].astype(np.complex128)
        parts.append(part * np.exp(2j * np.pi * rng.uniform()))
        parts.append(
            np.exp(2j * np.pi * cables.uniform(size=len(radiator.array.modes) - len(part)))
        )
    return np.concatenate(parts)
