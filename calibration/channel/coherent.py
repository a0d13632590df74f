"""The beamspace channel H_C, estimated from the tone that an SDR receives beside each rectifier.

A receiver's phase is followed through repeats of a reference pilot, and the estimate is then
linear. Where it cannot be followed, the tone's amplitudes go to phase retrieval instead. The
voltages serve only to find each receiver's gain.
"""

from collections.abc import Callable, Sequence

import numpy as np

from calibration.channel.carrier import track_carrier
from calibration.channel.estimator import ChannelEstimator, Part
from calibration.channel.linear import LinearEstimate
from calibration.channel.posterior import Posterior
from calibration.meter import Zero, amplitudes
from models.arrays import Complexes
from models.link import Link
from models.setting import Reading

# `track_carrier` needs four. More leave fewer wrong offsets that fit, but each takes a pilot's
# place.
LEAST_REFERENCES = 6


class Reception:
    """What one receiver has heard of one clock's antennas, in the receiver's own scale."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.phase_lost = False
        self.linear: LinearEstimate | None = None
        self._features: list[Complexes] = []
        self._phasors: list[complex] = []
        self._times_s: list[float] = []
        self._references: list[int] = []
        self._offset_hz = 0.0
        self._posterior = Posterior(len(part.entries))

    def __len__(self) -> int:
        return len(self._phasors)

    def add(self, features: Complexes, reading: Reading, reference: bool) -> None:
        self._references += [len(self)] * reference
        self._features.append(features[self.part.entries])
        self._phasors.append(reading.phasors[self.part.rectifier])
        self._times_s.append(reading.time_s)

    def update(self) -> None:
        phasors, times_s, rows = np.array(self._phasors), np.array(self._times_s), self._references
        if len(rows) >= LEAST_REFERENCES and not self.phase_lost:
            carrier = track_carrier(times_s[rows], phasors[rows], self._offset_hz)
            self.phase_lost = carrier is None
            if carrier is not None:
                self._offset_hz = carrier.offset_hz
                fields = phasors / carrier.rotation(times_s)
                self.linear = LinearEstimate(np.array(self._features), fields)
                return
        self.linear, noise = None, self._noise
        for row in range(len(self._posterior), len(self)):
            self._posterior.add(self._features[row], abs(phasors[row]), noise)
            if row % (1 + row // 60) == 0:
                self._posterior.refine()
        self._posterior.refine()

    def mean(self) -> Complexes:
        return self._posterior.mean if self.linear is None else self.linear.lmmse

    def least_squares(self) -> Complexes:
        return self.linear.least_squares if self.linear and self.linear.determined else self.mean()

    def deviation(self, rng: np.random.Generator) -> Complexes:
        return (self.linear or self._posterior).deviation(rng)

    @property
    def misfit(self) -> float:
        """The model's error as a share of a typical amplitude, beyond the receiver's noise."""
        if self.linear is None:
            return self._posterior.misfit
        excess = max(self.linear.noise**2 - 4 * self._noise**2, 0.0)
        return float(np.sqrt(excess) / (np.median(np.abs(self._phasors)) + 1e-300))

    @property
    def _noise(self) -> float:
        """In each real dimension, from the scatter of the references' amplitudes."""
        sizes = np.abs(self._phasors)
        scatter = np.std(sizes[self._references], ddof=1) if len(self._references) > 1 else 0.0
        return float(np.hypot(scatter, 1e-3 * sizes.mean()) + 1e-12)


class CoherentEstimator:
    """Estimates are scaled to the reference level of -30 dBm, and are as of the last `update`."""

    def __init__(self, link: Link, zero: Zero) -> None:
        self.layout = ChannelEstimator(link, zero)
        self.receptions = [Reception(part) for part in self.layout.parts]
        self._readings: list[Reading] = []
        self._scales = np.ones(len(link.rectifiers))

    def hearing(self, group: Sequence[int]) -> list[Reception]:
        return [r for r in self.receptions if set(group) <= set(r.part.group)]

    def add(self, reading: Reading, *, reference: bool = False) -> None:
        """All references of one clock must be the same setting."""
        parts = self.layout.parts_for(reading.setting)
        if parts and reading.phasors:
            self._readings.append(reading)
            features = self.layout.features(reading.setting)
            for reception in self.hearing(parts[0].group):
                reception.add(features, reading, reference)

    def update(self) -> None:
        for reception in filter(len, self.receptions):
            reception.update()
        sizes, errors = amplitudes(self.layout.link, self.layout.zero, self._readings)
        heard = np.abs([reading.phasors for reading in self._readings])
        weights = 1 / (errors**2 + (0.02 * sizes) ** 2 + 1e-30)
        self._scales = np.sum(weights * sizes * heard, 0) / (np.sum(weights * heard**2, 0) + 1e-300)
        # A meter that shows nothing leaves the scale unknown, and any will do for a search.
        self._scales[self._scales <= 0] = 1.0

    def mean(self) -> Complexes:
        return self._assemble(Reception.mean)

    def least_squares(self) -> Complexes:
        return self._assemble(Reception.least_squares)

    def deviation(self, rng: np.random.Generator) -> Complexes:
        return self._assemble(lambda reception: reception.deviation(rng))

    @property
    def misfit(self) -> float:
        return float(np.median([reception.misfit for reception in filter(len, self.receptions)]))

    def _assemble(self, value: Callable[[Reception], Complexes]) -> Complexes:
        channel = np.zeros(self.layout.link.channel_shape, dtype=np.complex128)
        for reception in filter(len, self.receptions):
            part = reception.part
            channel.flat[part.entries] = self._scales[part.rectifier] * value(reception)
        return channel
