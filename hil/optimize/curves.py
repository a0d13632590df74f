"""The rectifiers' DC power, tabulated against RF amplitude for the kernels."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models.arrays import Reals
from models.jit import kernel
from models.rectifier import Rectifier

# More interpolate better, but take longer to tabulate and more of the kernels' cache.
_POINTS = 4096


class Curves(NamedTuple):
    """Row n holds rectifier n's DC watts at amplitudes 0, `step`, 2 `step`, ... in sqrt(W)."""

    tables: Reals
    step: float


def tabulate(rectifiers: tuple[Rectifier, ...], amplitude: float) -> Curves:
    """Curves that reach at least to `amplitude`. Kernels extend them by a straight line."""
    return _tabulate(rectifiers, math.ceil(math.log2(max(amplitude, 1e-12))))


@lru_cache(maxsize=16)
def _tabulate(rectifiers: tuple[Rectifier, ...], octave: int) -> Curves:
    step = 2.0**octave / (_POINTS - 1)
    power_w = (step * np.arange(_POINTS)) ** 2
    return Curves(np.array([rectifier.dc_power_w(power_w) for rectifier in rectifiers]), step)


@kernel
def look_up(curves: Curves, row: int, amplitude: float) -> tuple[float, float]:
    """DC power, and its slope against RF power."""
    x = amplitude / curves.step
    cell = int(min(x, curves.tables.shape[1] - 2.0))
    low, rise = curves.tables[row, cell], curves.tables[row, cell + 1] - curves.tables[row, cell]
    return low + (x - cell) * rise, rise / ((2 * cell + 1) * curves.step**2)
