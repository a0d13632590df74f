"""Tabu search over one antenna's coder, flipping one or two switches a step.

Good coders are sharp resonances with poor neighbours, so SEBO's ascents end early. A walk that must
keep moving, and sees every pair of flips at each step, passes far more of them in the same time.
"""

import numpy as np

from hil.optimize.score import Score, evaluate
from models.arrays import Bits, Complexes, Integers, Reals
from models.jit import kernel
from models.scattering import flip, terminate

# A flipped switch stays put for 2 steps and a random number of further ones, up to this many.
_TENURE = 11
_REBUILD_STEPS = 4096


@kernel
def _neighbours(t: Reals, changes: Complexes, rows: Integers, work: Reals, spare: Reals) -> None:
    """The outputs as they are, then for each q: with q flipped, and with q and each p > q.

    Pairs take T[p, q] = T[q, p], as reciprocity has it. They only guide the walk: the value that
    it records for a coder comes from the exact update.
    """
    ports = t.shape[2] - 1
    for p in range(ports):
        pivot = 1 / changes[p] - complex(t[0, p, p], t[1, p, p])
        spare[0, p], spare[1, p] = pivot.real, pivot.imag
        spare[2, p], spare[3, p] = t[0, p, ports], t[1, p, ports]
    for r in range(len(rows)):
        work[0, rows[r]], work[1, rows[r]] = t[0, ports + r, ports], t[1, ports + r, ports]
    position, end = 1, np.uint64(ports)
    for q in range(ports):
        g = complex(spare[0, q], -spare[1, q]) * (1 / (spare[0, q] ** 2 + spare[1, q] ** 2))
        wave = g * complex(spare[2, q], spare[3, q])
        for p in range(np.uint64(q + 1), end):
            link = complex(t[0, q, p], t[1, q, p])
            pivot = complex(spare[0, p], spare[1, p]) - link * link * g
            second = (complex(spare[2, p], spare[3, p]) + link * wave) * pivot.conjugate()
            scale = 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag)
            spare[4, p], spare[5, p] = second.real * scale, second.imag * scale
        for r in range(len(rows)):
            row, at = ports + r, np.uint64(rows[r] + position - q)
            reach = complex(t[0, row, q], t[1, row, q])
            single = complex(t[0, row, ports], t[1, row, ports]) + reach * wave
            work[0, rows[r] + position], work[1, rows[r] + position] = single.real, single.imag
            reach *= g
            for p in range(np.uint64(q + 1), end):
                path = complex(t[0, row, p], t[1, row, p]) + reach * complex(t[0, q, p], t[1, q, p])
                pair = single + path * complex(spare[4, p], spare[5, p])
                work[0, at + p], work[1, at + p] = pair.real, pair.imag
        position += ports - q


@kernel
def _keep(kept: Bits, kept_values: Reals, bits: Bits, value: float) -> None:
    """Put a coder in the place of the worst one kept, if it is better and new."""
    worst = 0
    for k in range(len(kept_values)):
        if abs(kept_values[k] - value) <= 1e-9 * value:
            return
        if kept_values[k] < kept_values[worst]:
            worst = k
    if value > kept_values[worst]:
        kept_values[worst] = value
        for q in range(len(bits)):
            kept[worst, q] = bits[q]


@kernel
def tabu(
    matched: Reals,
    reflections: Complexes,
    start: Bits,
    score: Score,
    steps: int,
    keep: int,
    rng: np.random.Generator,
) -> tuple[Bits, Reals]:
    """The `keep` best coders met in `steps` moves from `start`, in no order, and their values.

    Places that were never filled have the value -1.
    """
    ports = matched.shape[2] - 1
    count = 1 + ports * (ports + 1) // 2
    rows = np.arange(matched.shape[1] - ports) * count
    work, values = np.empty((2, len(rows) * count)), np.empty((4, count))
    spare, scratch = np.empty((6, ports)), np.empty((2, ports + 1))
    changes, free_at = np.empty(ports, dtype=np.complex128), np.zeros(ports, dtype=np.int64)
    kept, kept_values = np.zeros((keep, ports), dtype=np.uint8), np.full(keep, -1.0)
    bits, t, best = start.copy(), matched, 0.0
    tenure = min(_TENURE, ports // 3)
    for step in range(steps + 1):
        if step % _REBUILD_STEPS == 0:
            t = terminate(matched, reflections, bits, changes)
        _neighbours(t, changes, rows, work, spare)
        evaluate(work, rows, count, score, values)
        _keep(kept, kept_values, bits, values[0, 0])
        best = max(best, values[0, 0])
        chosen, first, second, position = -1.0, 0, 0, 1
        for q in range(ports):
            # A tabu move is allowed when it clearly beats all that was seen.
            bar = chosen if free_at[q] <= step else max(chosen, 1.001 * best)
            at = np.uint64(position - q)
            for p in range(np.uint64(q), np.uint64(ports)):
                value = values[0, at + p]
                if value > bar and (free_at[p] <= step or value > 1.001 * best):
                    chosen, bar, first, second = value, value, q, int(p)
            position += ports - q
        for port in range(first, second + 1, max(second - first, 1)):
            flip(t, bits, changes, port, scratch)
            free_at[port] = step + 2 + int(rng.random() * tenure)
    return kept, kept_values
