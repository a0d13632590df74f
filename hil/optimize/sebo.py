"""The SEBO kernel: one antenna's coder, searched block by block with no solve per candidate.

The network is kept in the wave form of `models.scattering`, terminated with the current coder.
A block's 2^J states then need only its J rows and columns. They are walked breadth first: leaving
a switch alone drops a row and a column, and flipping it is a rank-one elimination applied to all
the states so far in one SIMD loop. That is about six complex products a candidate.
"""

import numpy as np

from hil.optimize.score import MIN_GAIN, Score, evaluate
from models.arrays import Bits, Complexes, Integers, Reals
from models.jit import kernel
from models.scattering import flip, terminate

# Rank-one updates accumulate rounding, so the network is rebuilt after this many rounds.
_REBUILD_ROUNDS = 256


@kernel
def layout(size: int, outputs: int) -> Integers:
    """Where the states of each entry of a block's matrix start in the work array.

    The matrix has the outputs and then the switches as rows, and the source and then the switches
    as columns. The last switch is eliminated first. The final entry is the length needed.
    """
    starts = np.empty((outputs + size) * (size + 1) + 1, dtype=np.int64)
    position = 0
    for i in range(outputs + size):
        for j in range(size + 1):
            starts[i * (size + 1) + j] = position
            position += max(1 << (size - max(i - outputs + 1, j, 0)), 8)
    starts[-1] = position
    return starts


@kernel
def _eliminate(work: Reals, source: int, left: int, right: int, count: int) -> None:
    """work[source + count + s] = work[source + s] + work[left + s] * work[right + s]."""
    # Unsigned indices spare the loop its checks for negative ones, which would stop SIMD.
    a, b, c, out = np.uint64(source), np.uint64(left), np.uint64(right), np.uint64(source + count)
    for s in range(np.uint64(count)):
        re, im, other_re, other_im = work[0, b + s], work[1, b + s], work[0, c + s], work[1, c + s]
        work[0, out + s] = work[0, a + s] + re * other_re - im * other_im
        work[1, out + s] = work[1, a + s] + re * other_im + im * other_re


@kernel
def walk(t: Reals, block: Integers, changes: Complexes, starts: Integers, work: Reals) -> None:
    """Fill `work` with the outputs for every subset of `block` flipped.

    Output r of subset s lands at starts[r (J + 1)] + s; bit k of s stands for block[k].
    """
    ports, size = t.shape[2] - 1, len(block)
    outputs, width = t.shape[1] - ports, size + 1
    for i in range(outputs + size):
        row = ports + i if i < outputs else block[size - 1 - (i - outputs)]
        for j in range(width):
            column = ports if j == 0 else block[size - j]
            work[0, starts[i * width + j]] = t[0, row, column]
            work[1, starts[i * width + j]] = t[1, row, column]
    for level in range(size):
        count, j_pivot = 1 << level, size - level
        i_pivot = outputs + j_pivot - 1
        pivot = np.uint64(starts[i_pivot * width + j_pivot])
        inverse = 1 / changes[block[level]]
        for s in range(np.uint64(count)):
            re, im = inverse.real - work[0, pivot + s], inverse.imag - work[1, pivot + s]
            scale = 1 / (re * re + im * im)
            work[0, pivot + s], work[1, pivot + s] = re * scale, -im * scale
        for j in range(j_pivot):
            entry = np.uint64(starts[i_pivot * width + j])
            for s in range(np.uint64(count)):
                re, im = work[0, entry + s], work[1, entry + s]
                g_re, g_im = work[0, pivot + s], work[1, pivot + s]
                work[0, entry + s] = re * g_re - im * g_im
                work[1, entry + s] = re * g_im + im * g_re
        for i in range(i_pivot):
            left = starts[i * width + j_pivot]
            for j in range(j_pivot):
                _eliminate(work, starts[i * width + j], left, starts[i_pivot * width + j], count)


@kernel
def sebo(
    matched: Reals,
    reflections: Complexes,
    best_bits: Bits,
    score: Score,
    size: int,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Warm-start SEBO from `best_bits`, which is improved in place.

    A round searches blocks of `size` switches exhaustively until a whole cycle gains nothing. Each
    later round starts from the best coder so far with some bits flipped at random. Blocks are runs
    of consecutive switches, which tend to be neighbours and so to interact. Returns the best value
    and the number of candidates scored.
    """
    ports = matched.shape[2] - 1
    outputs, size = matched.shape[1] - ports, min(size, ports)
    starts = layout(size, outputs)
    rows = starts[: outputs * (size + 1) : size + 1].copy()
    work, values = np.empty((2, starts[-1])), np.empty((4, (1 << size) + 8))
    scratch, changes = np.empty((2, ports + 1)), np.empty(ports, dtype=np.complex128)
    block = np.empty(size, dtype=np.int64)
    t, bits = matched.copy(), best_bits.copy()
    cycle = (ports + size - 1) // size
    best, candidates = -1.0, 0
    for round_ in range(rounds):
        if round_ % _REBUILD_ROUNDS == 0:
            t = terminate(matched, reflections, bits, changes)
        if round_:
            kick = (2 + rng.random() * min(ports / 2, 20)) / ports
            for q in range(ports):
                if (bits[q] != best_bits[q]) != (rng.random() < kick):
                    flip(t, bits, changes, q, scratch)
        value, idle, visited = -1.0, 0, 0
        first = int(rng.random() * ports) if round_ else 0
        while idle < cycle:
            for k in range(size):
                block[k] = (first + visited % cycle * size + k) % ports
            walk(t, block, changes, starts, work)
            evaluate(work, rows, 1 << size, score, values)
            choice, value = 0, max(value, values[0, 0])
            bar = value * MIN_GAIN
            for s in range(1, 1 << size):
                if values[0, s] > bar:
                    choice, bar = s, values[0, s]
            if choice:
                value, idle = bar, 0
                for k in range(size):
                    if choice >> k & 1:
                        flip(t, bits, changes, block[k], scratch)
            idle, visited = idle + 1, visited + 1
        candidates += visited << size
        if value > best * MIN_GAIN:
            best = value
            for q in range(ports):
                best_bits[q] = bits[q]
    return best, candidates
