"""One rectifier's voltage against the transmitter's attenuator."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from models.arrays import Reals
from models.rectifier import Table

# A voltage this many times the meter's noise is good to a few percent.
CLEAR_OF_NOISE = 20.0
# A few repeats can agree by chance. A lower floor lets a fit trust strong readings too much, and a
# higher one hides the curve's detail.
_LEAST_SCATTER = 0.002


@dataclass(frozen=True, eq=False)
class PowerSweep:
    """`levels` are transmit powers over the run's, and `volts` are less the meter's offset.

    In a moving room, `gains` are the path's power gain at each reading over its mean, and
    `drift_error` is the share by which they may be wrong.
    """

    levels: Reals
    volts: Reals
    noise_v: float
    gains: Reals | None = None
    drift_error: float = 0.0

    @property
    def scatter(self) -> float:
        """The share by which strong readings at one level differ: flutter and drift."""
        if self.gains is not None:
            return max(_LEAST_SCATTER, self.drift_error)
        levels, counts = np.unique(self.levels, return_counts=True)
        shares = [_LEAST_SCATTER]
        for level in levels[counts > 1]:
            repeats = self.volts[self.levels == level]
            if repeats.mean() > CLEAR_OF_NOISE * self.noise_v:
                excess = max(repeats.var(ddof=1) - self.noise_v**2, 0.0)
                shares.append(np.sqrt(excess) / repeats.mean())
        return float(max(shares))

    def arriving(self, sent: Reals) -> Reals:
        """The transmitter's output at each reading, as the path passed it on."""
        return sent if self.gains is None else sent * self.gains

    def errors_v(self, share: float) -> Reals:
        errors: Reals = np.hypot(self.noise_v, share * self.volts)
        return errors

    def clear(self) -> "PowerSweep":
        """Without the readings that are lost in the noise."""
        return self.part(self.volts > CLEAR_OF_NOISE / 2 * self.noise_v)

    def part(self, kept: np.ndarray) -> "PowerSweep":
        gains = None if self.gains is None else self.gains[kept]
        return replace(self, levels=self.levels[kept], volts=self.volts[kept], gains=gains)


def monotone_table(powers_w: Reals, volts: Reals, load_ohm: float = 5000.0) -> Table:
    """The least-squares curve on log axes that never falls. Repeated powers are averaged."""
    powers, places, counts = np.unique(powers_w, return_inverse=True, return_counts=True)
    means = np.bincount(places, np.log(volts)) / counts
    rising = np.exp(scipy.optimize.isotonic_regression(means, weights=counts).x)
    return Table(tuple(powers.tolist()), tuple(rising.tolist()), load_ohm)
