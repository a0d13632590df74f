"""Means and ratios of means with 95 % confidence intervals.

DC power is positive and skewed, so the intervals are Student's t on the logarithm, by the delta
method. Points share their first channels, and a ratio's interval takes that pairing into account.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from models.arrays import Reals

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def decibels(self, offset_db: float = 0.0) -> "Estimate":
        return Estimate(*(10 * math.log10(x) + offset_db if x > 0 else math.nan for x in self))


def mean(samples: Reals) -> Estimate:
    return ratio(samples, np.ones(len(samples)))


def student_mean(samples: Reals) -> Estimate:
    """The plain interval, for values that are bounded or have either sign, such as shares."""
    count, value = len(samples), float(samples.mean())
    error = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1)) / math.sqrt(count)
    return Estimate(value, value - error, value + error)


def ratio(samples: Reals, reference: Reals) -> Estimate:
    """The mean of `samples` over the mean of `reference`. Entries of one index share a channel."""
    if samples.mean() <= 0 or reference.mean() <= 0:
        value = 0.0 if reference.mean() > 0 else math.nan
        return Estimate(value, value, value)
    influence = np.zeros(max(len(samples), len(reference)))
    for sign, values in ((1, samples), (-1, reference)):
        count = len(values)
        influence[:count] += sign * (values / values.mean() - 1) / math.sqrt(count * (count - 1))
    degrees = min(len(samples), len(reference)) - 1
    spread = math.exp(stdtrit(degrees, (1 + CONFIDENCE) / 2) * np.linalg.norm(influence))
    value = float(samples.mean() / reference.mean())
    return Estimate(value, value / spread, value * spread)
