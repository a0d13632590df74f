"""A transmitter's gain compression, by Rapp's model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from calibration.sweep import PowerSweep, monotone_table
from models.arrays import Reals

# Compression is believed if it lowers the sum of squared standard errors by this much.
_EVIDENCE = 16.0
# The prior of Rapp's smoothness, and the spread of its logarithm. A short sweep hardly shows it: a
# wider prior lets it trade against the knee, and a narrower one misfits other amplifiers.
_SMOOTHNESS, _SMOOTHNESS_SPREAD = 2.0, 0.4


@dataclass(frozen=True)
class Compression:
    """The power gain at level L is (1 + (10^(p/10) - 1) (L / `one_db_level`)^p)^(-1/p)."""

    one_db_level: float = np.inf
    smoothness: float = _SMOOTHNESS

    def output(self, levels: Reals) -> Reals:
        p = self.smoothness
        load = (10 ** (p / 10) - 1) * (levels / self.one_db_level) ** p
        output: Reals = levels * (1 + load) ** (-1 / p)
        return output

    def loss_db(self, level: float) -> float:
        return float(10 * np.log10(level / self.output(np.array(level))))


def fit_compression(levels: Reals, powers: Reals, shares: Reals) -> tuple[Compression, float]:
    """For `powers` known to these `shares` of themselves; and the small-signal power at level 1."""

    def residuals(compression: Compression, gain: float) -> Reals:
        errors: Reals = np.log(gain * compression.output(levels) / powers) / shares
        return errors

    return _select(residuals, float(np.median(powers / levels)), float(levels.max()))


def compression_between(strong: PowerSweep, weak: PowerSweep) -> Compression:
    """The compression under which two sweeps, through a good and a poor path, lie on one curve.

    One sweep cannot tell a transmitter that compresses from a rectifier that does. The first bends
    both sweeps at the same level, and the second at the same voltage.
    """
    errors_v = weak.errors_v(float(np.hypot(1.5 * strong.scatter, weak.drift_error)))

    def residuals(compression: Compression, gain: float) -> Reals:
        curve = monotone_table(strong.arriving(compression.output(strong.levels)), strong.volts)
        powers = gain * weak.arriving(compression.output(weak.levels))
        errors: Reals = (curve.voltage(powers) - weak.volts) / errors_v
        return errors

    curve = monotone_table(strong.arriving(strong.levels), strong.volts)
    gains = curve.rf_power_w(weak.volts) / weak.arriving(weak.levels)
    return _select(residuals, float(gains[np.argmin(weak.levels)]), float(weak.levels.max()))[0]


def _select(
    residuals: Callable[[Compression, float], Reals], gain: float, top: float
) -> tuple[Compression, float]:
    def curved(x: Reals) -> Reals:
        compression = Compression(top * np.exp(x[1]), _SMOOTHNESS * np.exp(x[2]))
        return np.append(residuals(compression, gain * np.exp(x[0])), x[2] / _SMOOTHNESS_SPREAD)

    def straight(x: Reals) -> Reals:
        return residuals(Compression(), gain * np.exp(x[0]))

    linear = scipy.optimize.least_squares(straight, [0.0])
    bounds = [-8, -4, -0.8], [8, 6, 1.0]
    fits = [
        scipy.optimize.least_squares(curved, [0.0, knee, 0.0], bounds=bounds)
        for knee in (-0.5, 1.5)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    if 2 * (linear.cost - best.cost) < _EVIDENCE or best.cost > linear.cost / 2:
        return Compression(), gain * float(np.exp(linear.x[0]))
    scale, knee, smoothness = np.exp(best.x).tolist()
    return Compression(top * knee, _SMOOTHNESS * smoothness), gain * scale
