"""Interference fringes and step responses: the channels' phases, their leakage, settling time."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Reals

# A reading has settled when this share of the step before it is left. Less makes every reading wait
# longer; more lets a strong reading spoil a weak one after it.
SETTLED = 1e-3


def fringe(powers: Reals, errors: Reals) -> tuple[float, complex, float]:
    """a, b and b's standard error in P_k = a + Re(b exp(2 pi j k / K)), for K of 3 or more."""
    turns = np.exp(-2j * np.pi * np.arange(len(powers)) / len(powers))
    swing = complex(2 * np.mean(powers * turns))
    return float(powers.mean()), swing, float(np.sqrt(2 * np.mean(errors**2) / len(powers)))


def leakage(weight: float, powers: Reals, errors: Reals) -> tuple[float, float]:
    """|L| and its standard error, from P_k proportional to |`weight` exp(2 pi j k / K) + L|^2."""
    mean, swing, error = fringe(powers, errors)
    # The depth is 2 r / (1 + r^2) for r = |L| / weight.
    depth = min(abs(swing) / mean, 1.0)
    return weight * depth / (1 + float(np.sqrt(1 - depth**2))), weight * error / (2 * mean)


@dataclass(frozen=True, eq=False)
class Decay:
    """`left` is the share of a rectifier's voltage that is read `delays_s` after muting.

    `error` is the standard error of each share.
    """

    delays_s: Reals
    left: Reals
    error: float

    @property
    def finished(self) -> bool:
        return bool(self.left[-1] < max(SETTLED / 3, 3 * self.error))

    @property
    def exponential(self) -> tuple[float, float] | None:
        """The share left with no wait and the time constant, if two readings show a decay."""
        clear = self.left > max(4 * self.error, SETTLED / 100)
        if clear.sum() < 2:
            return None
        weights = 1 / np.hypot(self.error / self.left[clear], 0.01)
        slope, start = np.polyfit(self.delays_s[clear], np.log(self.left[clear]), 1, w=weights)
        return (float(np.exp(start)), float(-1 / slope)) if slope < 0 else None

    @property
    def settling_s(self) -> float:
        """The wait after which a reading has settled. The readings overrule the exponential."""
        unsettled = np.flatnonzero(self.left > SETTLED + 3 * self.error)
        if not len(unsettled):
            return 0.0
        last, fit = unsettled[-1], self.exponential
        enough_s = self.delays_s[min(last + 1, len(self.delays_s) - 1)]
        if fit is None:
            return float(enough_s)
        wait_s = self.delays_s[last] + fit[1] * np.log(self.left[last] / SETTLED)
        confirmed = last + 1 < len(self.left) and self.error < SETTLED / 3
        return float(min(wait_s, enough_s) if confirmed else wait_s)
