"""From the tone that an SDR receives beside a rectifier to that rectifier's field.

The voltages give the receiver's gain. Its phase is followed through the repeats of a reference,
which is the first setting that it hears twice. Until then, or if that fails, a tone shows only
the field's amplitude.
"""

import numpy as np

from calibration.channel.carrier import Carrier, track_carrier
from calibration.channel.posterior import Posterior
from models.arrays import Complexes, Reals
from models.setting import Reading, Setting

# `track_carrier` needs four. More leave fewer wrong offsets that fit, but each takes a pilot's
# place.
LEAST_REFERENCES = 6
# How far a rectifier's curve may be off, as a share of an amplitude. With less, the strongest
# readings alone would set the gain; with more, those in the meter's noise would count as much.
_CURVE_ERROR = 0.02


class Receiver:
    """Enters one receiver's tones from one clock's antennas in `posterior`.

    They must come in order of time. Each refines the gain and the carrier, and so what the earlier
    ones said.
    """

    def __init__(self, posterior: Posterior, rectifier: int) -> None:
        self._posterior, self._rectifier = posterior, rectifier
        self._offset_hz = 0.0
        self.forget()

    def forget(self) -> None:
        """For a posterior that has dropped its readings."""
        self.carrier: Carrier | None = None
        self._rows: list[int] = []
        self._heard: list[tuple[complex, float, float, float]] = []
        self._first_heard: dict[Setting, int] = {}
        self._references: list[int] = []

    @property
    def phase_lost(self) -> bool:
        return self.carrier is None and len(self._references) >= LEAST_REFERENCES

    @property
    def wants_references(self) -> bool:
        return bool(self._heard) and not self.phase_lost

    def add(self, feature: Complexes, reading: Reading, size: float, error: float) -> float:
        """As `Posterior.add`. `size` and its standard `error` are what the voltage shows."""
        posterior, lost = self._posterior, self.phase_lost
        self._heard.append((reading.phasors[self._rectifier], reading.time_s, size, error))
        tones, times_s, sizes, errors = map(np.array, zip(*self._heard, strict=True))
        references, newest = self._references, len(tones) - 1
        first = self._first_heard.setdefault(reading.setting, newest)
        if first < newest and references[:1] in ([], [first]):
            references += [newest] if references else [first, newest]
            if len(references) >= LEAST_REFERENCES and not lost:
                self.carrier = track_carrier(
                    times_s[references], tones[references], self._offset_hz
                )
        sizes, errors = _combined(np.abs(tones), references, sizes, errors)
        phases = np.full(len(tones), np.nan)
        if self.carrier is not None:
            self._offset_hz, posterior.phase_error = self.carrier.offset_hz, self.carrier.error_rad
            fields = tones / self.carrier.rotation(times_s)
            # The channel's common phase is arbitrary, so the tones take on the posterior's.
            expected = posterior.features[self._rows] @ posterior.mean
            phases = np.angle(fields * np.vdot(fields[:-1], expected))
        posterior.revise(self._rows, sizes[:-1], errors[:-1], phases[:-1])
        self._rows.append(len(posterior))
        return posterior.add(feature, sizes[-1], errors[-1], phases[-1])


def _combined(
    heard: Reals, references: list[int], sizes: Reals, errors: Reals
) -> tuple[Reals, Reals]:
    """Amplitudes and their errors, from the tones' and the voltages', each as far as it is sure."""
    weights = 1 / (errors**2 + (_CURVE_ERROR * sizes) ** 2 + 1e-30)
    # A meter that shows nothing leaves the gain at its noise, and any will do for a search.
    gain = weights @ (np.maximum(sizes, errors) * heard) / (weights @ heard**2 + 1e-300)
    scatter = np.std(heard[references], ddof=1) if references else 0.0
    weight = 1 / (gain**2 * (scatter**2 + (1e-3 * heard.mean()) ** 2)) if gain else 0.0
    return (weight * gain * heard + weights * sizes) / (weight + weights), (
        weight + weights
    ) ** -0.5
