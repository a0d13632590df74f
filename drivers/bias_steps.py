"""A bias as a count of a converter's steps above 0 V, rounded so that it keeps its limits."""

import math
from collections.abc import Sequence


def _step_range(limits_v: tuple[float, float], step_v: float) -> range:
    """The counts that lie within the limits."""
    lowest, highest = (round(limit_v / step_v, 9) for limit_v in limits_v)
    return range(math.ceil(lowest), math.floor(highest) + 1)


def bias_steps(
    volts: Sequence[float], limits_v: Sequence[tuple[float, float]], step_v: float
) -> list[int]:
    """The nearest count to each voltage, of those within its own limits."""
    ranges = {limits: _step_range(limits, step_v) for limits in set(limits_v)}
    return [
        min(max(round(bias_v / step_v), ranges[limits].start), ranges[limits].stop - 1)
        for bias_v, limits in zip(volts, limits_v, strict=True)
    ]
