"""What one antenna's coder is worth while all else is held, for many candidates at once."""

from typing import NamedTuple

import numpy as np

from models.arrays import Complexes, Integers, Reals
from models.jit import kernel

# A candidate must beat the incumbent by more than rounding, or a search could cycle.
MIN_GAIN = 1 + 1e-9

NO_ANCHOR = np.zeros(0, dtype=np.complex128)
NO_TABLES = np.zeros((0, 0))


class Score(NamedTuple):
    """The value of the network's first R outputs u: the sum over r of f_r(|offsets_r + u_r|).

    f is the square if `tables` is empty. Otherwise row r of it samples f_r at amplitudes 0,
    `step`, 2 `step`, ... If `anchor` is not empty, u is first turned to the phase that makes
    anchor^H u real: the antenna's own weight will follow. If the network has further outputs, they
    are a and the feed current, and u is scaled as the `normalized` pattern model says.
    """

    offsets: Complexes
    anchor: Complexes
    tables: Reals
    step: float


def power_score(outputs: int = 1) -> Score:
    """The plain sum of squares."""
    return Score(np.zeros(outputs, dtype=np.complex128), NO_ANCHOR, NO_TABLES, 1.0)


@kernel
def evaluate(work: Reals, rows: Integers, count: int, score: Score, out: Reals) -> None:
    """Score `count` candidates whose output r starts at rows[r]. Values land in out[0]."""
    scored, n = len(score.offsets), np.uint64(count)
    normalized, aligned = len(rows) > scored, len(score.anchor) > 0
    for s in range(n):
        out[0, s] = 0.0
    if not (normalized or aligned or len(score.tables)):
        for r in range(scored):
            at, re, im = np.uint64(rows[r]), score.offsets[r].real, score.offsets[r].imag
            for s in range(n):
                out[0, s] += (re + work[0, at + s]) ** 2 + (im + work[1, at + s]) ** 2
        return
    for s in range(n):
        out[1, s], out[2, s] = 1.0, 0.0
    if aligned:
        for s in range(n):
            out[1, s] = 1e-100
        for r in range(scored):
            at, a = np.uint64(rows[r]), score.anchor[r]
            for s in range(n):
                out[1, s] += a.real * work[0, at + s] + a.imag * work[1, at + s]
                out[2, s] += a.imag * work[0, at + s] - a.real * work[1, at + s]
    elif normalized:
        at = np.uint64(rows[-1])
        for s in range(n):
            out[1, s], out[2, s] = work[0, at + s], -work[1, at + s]
    if normalized or aligned:
        for r in range(scored, len(rows) - 1):
            at = np.uint64(rows[r])
            for s in range(n):
                out[0, s] += work[0, at + s] ** 2 + work[1, at + s] ** 2
        for s in range(n):
            scale = 1 / np.sqrt(
                (out[1, s] ** 2 + out[2, s] ** 2) * (out[0, s] if normalized else 1)
            )
            out[0, s], out[1, s], out[2, s] = 0.0, out[1, s] * scale, out[2, s] * scale
    for r in range(scored):
        at, offset = np.uint64(rows[r]), score.offsets[r]
        for s in range(n):
            re = offset.real + work[0, at + s] * out[1, s] - work[1, at + s] * out[2, s]
            im = offset.imag + work[0, at + s] * out[2, s] + work[1, at + s] * out[1, s]
            out[3, s] = re * re + im * im
        if len(score.tables) == 0:
            for s in range(n):
                out[0, s] += out[3, s]
            continue
        last = score.tables.shape[1] - 2.0
        for s in range(n):
            x = np.sqrt(out[3, s]) / score.step
            cell = np.uint64(x if x < last else last)
            low = score.tables[r, cell]
            out[0, s] += low + (x - cell) * (score.tables[r, cell + np.uint64(1)] - low)
