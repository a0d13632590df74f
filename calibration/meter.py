"""From raw meter voltages to RF amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Reals
from models.link import REFERENCE_POWER_W, Link
from models.setting import Reading

# No bench meter resolves better, whatever a handful of muted readings happen to show.
_LEAST_NOISE_V = 5e-7
# A multiple of the noise. It is high because a few muted readings can understate the noise; higher
# still would disregard weak but real signals.
_CLEAR = 8.0


@dataclass(frozen=True, eq=False)
class Zero:
    """Each meter's offset and noise in volts, as the muted readings show them."""

    offsets_v: Reals
    noise_v: Reals

    @staticmethod
    def of(readings: Sequence[Reading], rectifiers: int) -> "Zero":
        volts = np.array([r.volts for r in readings if r.setting.muted]).reshape(-1, rectifiers)
        offsets = volts.mean(axis=0) if len(volts) else np.zeros(rectifiers)
        noise = volts.std(axis=0, ddof=1) if len(volts) > 1 else np.zeros(rectifiers)
        return Zero(offsets, np.hypot(1.5 * noise, _LEAST_NOISE_V))

    def volts(self, readings: Sequence[Reading]) -> Reals:
        """The rectifiers' own voltages, shape (readings, rectifiers)."""
        raw = np.array([reading.volts for reading in readings]).reshape(-1, len(self.offsets_v))
        own: Reals = raw - self.offsets_v
        return own

    def clears(self, reading: Reading) -> bool:
        """Whether any rectifier stands well clear of its meter's noise."""
        return bool(np.any(self.volts([reading]) > _CLEAR * self.noise_v))


def amplitudes(link: Link, zero: Zero, readings: Sequence[Reading]) -> tuple[Reals, Reals]:
    """|y| over the reference level, and its standard error; each (readings, rectifiers).

    Where a rectifier saturates, the error grows without bound, and the reading counts for little.
    """
    volts = zero.volts(readings)
    spread = zero.noise_v + 2e-4 * np.abs(volts)
    bounds = np.array([volts, volts - spread, np.maximum(volts, 0.0) + spread])
    powers_w = [rectifier.rf_power_w(bounds[..., n]) for n, rectifier in enumerate(link.rectifiers)]
    middle, low, high = np.sqrt(np.stack(powers_w, axis=-1) / REFERENCE_POWER_W)
    return middle, (high - low) / 2
