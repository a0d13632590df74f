"""What one amplitude reading says about a complex field whose phase it does not show.

The reading is a = |y + n| with circular noise n. Given a Gaussian belief about y, the true belief
afterwards lies on a ring. `site` returns the Gaussian factor that reproduces its mean and
covariance, which is the step that expectation propagation repeats for every reading.

A symmetric 2 x 2 matrix over (Re y, Im y) is held as (xx, xy, yy).
"""

import numpy as np

from models.arrays import Reals
from models.jit import kernel

# Half-degree steps around the circle. Finer ones resolve a sharper phase, at time for each reading.
_ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)
_COS, _SIN = np.cos(_ANGLES), np.sin(_ANGLES)
# The variance of a phase that is uniform within one step. No phase is known better than that.
_GRID_VARIANCE = float(_ANGLES[1] ** 2 / 12)

Matrix = tuple[float, float, float]


@kernel
def _inverse(m: Matrix) -> Matrix:
    determinant = m[0] * m[2] - m[1] * m[1]
    return m[2] / determinant, -m[1] / determinant, m[0] / determinant


@kernel
def _times(m: Matrix, x: float, y: float) -> tuple[float, float]:
    return m[0] * x + m[1] * y, m[1] * x + m[2] * y


@kernel
def _ring_moments(x: float, y: float, p: Matrix, radius: float) -> tuple[float, float, Matrix]:
    """Mean and covariance of a Gaussian with mean (x, y) and precision p, confined to a circle."""
    logs, top = np.empty(len(_COS)), -np.inf
    for k in range(len(_COS)):
        dx, dy = radius * _COS[k] - x, radius * _SIN[k] - y
        logs[k] = -0.5 * (p[0] * dx * dx + p[2] * dy * dy) - p[1] * dx * dy
    for k in range(len(_COS)):
        top = max(top, logs[k])
    total = c = s = cc = cs = 0.0
    for k in range(len(_COS)):
        if logs[k] > top - 14:
            weight = np.exp(logs[k] - top)
            total += weight
            c, s = c + weight * _COS[k], s + weight * _SIN[k]
            cc, cs = cc + weight * _COS[k] ** 2, cs + weight * _COS[k] * _SIN[k]
    c, s, cc, cs, area = c / total, s / total, cc / total, cs / total, radius * radius
    return (
        radius * c,
        radius * s,
        (
            area * (cc - c * c + _GRID_VARIANCE * s * s),
            area * (cs - c * s - _GRID_VARIANCE * c * s),
            area * (1 - cc - s * s + _GRID_VARIANCE * c * c),
        ),
    )


@kernel
def site(x: float, y: float, c: Matrix, amplitude: float, variance: float, out: Reals) -> None:
    """Write the factor for the belief N((x, y), c) into `out`: its precision, then its shift.

    `variance` is the noise's in each real dimension. A direction in which the reading would widen
    the belief gets no precision, which keeps every sum of factors positive definite.
    """
    p = _inverse((c[0] + variance, c[1], c[2] + variance))
    ring_x, ring_y, r = _ring_moments(x, y, p, amplitude)
    gain = 1 - variance * p[0], -variance * p[1], 1 - variance * p[2]
    dx, dy = _times(gain, ring_x - x, ring_y - y)
    first, second = _times(r, gain[0], gain[1]), _times(r, gain[1], gain[2])
    after = _inverse(
        (
            variance * gain[0] + gain[0] * first[0] + gain[1] * first[1],
            variance * gain[1] + gain[0] * second[0] + gain[1] * second[1],
            variance * gain[2] + gain[1] * second[0] + gain[2] * second[1],
        )
    )
    before = _inverse(c)
    xx, xy, yy = after[0] - before[0], after[1] - before[1], after[2] - before[2]
    middle, spread = (xx + yy) / 2, np.sqrt((xx - yy) ** 2 / 4 + xy * xy) + 1e-300
    high, low = max(middle + spread, 0.0), max(middle - spread, 0.0)
    middle, scale = (high + low) / 2, (high - low) / (2 * spread)
    precision = middle + scale * (xx - yy) / 2, scale * xy, middle - scale * (xx - yy) / 2
    pull, hold = _times(before, dx, dy), _times(precision, x + dx, y + dy)
    out[0], out[1], out[2] = precision
    out[3], out[4] = pull[0] + hold[0], pull[1] + hold[1]


@kernel
def cavities(beliefs: Reals, sites: Reals) -> Reals:
    """Each belief (xx, xy, yy, x, y) with its own reading's factor taken out."""
    out = np.empty_like(beliefs)
    for i in range(len(beliefs)):
        p = _inverse((beliefs[i, 0], beliefs[i, 1], beliefs[i, 2]))
        x, y = _times(p, beliefs[i, 3], beliefs[i, 4])
        floor = 1e-9 * (p[0] + p[2])
        c = _inverse((p[0] - sites[i, 0] + floor, p[1] - sites[i, 1], p[2] - sites[i, 2] + floor))
        out[i, 0], out[i, 1], out[i, 2] = c
        out[i, 3], out[i, 4] = _times(c, x - sites[i, 3], y - sites[i, 4])
    return out


@kernel
def sites_for(beliefs: Reals, amplitudes: Reals, variances: Reals) -> Reals:
    """`site` for each row (xx, xy, yy, x, y) of `beliefs`."""
    out = np.empty_like(beliefs)
    for i in range(len(beliefs)):
        covariance = beliefs[i, 0], beliefs[i, 1], beliefs[i, 2]
        site(beliefs[i, 3], beliefs[i, 4], covariance, amplitudes[i], variances[i], out[i])
    return out


def phased_sites(amplitudes: Reals, phases: Reals, variances: Reals, phase_error: float) -> Reals:
    """The factors of readings that do show a phase, to within `phase_error`. They are Gaussian."""
    along, across = 1 / variances, 1 / (variances + (phase_error * amplitudes) ** 2)
    c, s = np.cos(phases), np.sin(phases)
    precision = (
        along * c * c + across * s * s,
        (along - across) * c * s,
        along * s * s + across * c * c,
    )
    return np.column_stack([*precision, along * amplitudes * c, along * amplitudes * s])
