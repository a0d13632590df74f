"""Tabu search over one antenna's coder, changing one or two ports a step.

Good coders are sharp resonances with poor neighbours, so SEBO's ascents end early. A walk that must
keep moving, and sees every pair of flips at each step, passes far more of them in the same time.

With more than two states, each step offers each port one other state, drawn afresh, and a flip goes
to that. Rating every pair of states instead finds less in the same time.
"""

import numpy as np

from hil.optimize.score import Score, evaluate
from models.arrays import Complexes, Integers, Reals, States
from models.jit import kernel
from models.scattering import change_of, loaded, reflect

# A flipped switch stays put for 2 steps and a random number of further ones, up to this many. With
# fewer the walk cycles; with more, too few switches are free.
_TENURE = 9
# The same for more than two states, where the changing offers already keep a walk from cycling.
_STATES_TENURE = 3
# With more than four states, this share of the offers is a state numbered next to the present one,
# as a tunable capacitor's nearest values are. More tune a resonance finer; fewer find more of them.
_NEIGHBOURLY = 0.7
# After this many steps with no new record, about _KICK switches are flipped at random. Sooner or
# harder kicks leave good regions unsearched; later or softer ones waste steps in poor ones.
_PATIENCE = 20
_KICK = 6
# Updates accumulate rounding, so the network is rebuilt after this many steps.
_REBUILD_STEPS = 4096


@kernel
def _neighbours(
    t: Reals, changes: Complexes, free: Integers, rows: Integers, work: Reals, spare: Reals
) -> int:
    """The outputs as they are, then for each free switch q: q flipped, and q with each later p.

    Pairs take T[p, q] = T[q, p], as reciprocity has it. They only guide the walk: the value that
    it records for a coder comes from the exact update. Returns the number of candidates.
    """
    ports, count = t.shape[2] - 1, len(free)
    for k, p in enumerate(free):
        re, im = changes[p].real, changes[p].imag
        scale = 1 / (re * re + im * im)
        spare[0, k], spare[1, k] = re * scale - t[0, p, p], -im * scale - t[1, p, p]
        spare[2, k], spare[3, k] = t[0, p, ports], t[1, p, ports]
        for r in range(len(rows)):
            spare[8 + 2 * r, k], spare[9 + 2 * r, k] = t[0, ports + r, p], t[1, ports + r, p]
    for r in range(len(rows)):
        work[0, rows[r]], work[1, rows[r]] = t[0, ports + r, ports], t[1, ports + r, ports]
    position, end = 1, np.uint64(count)
    for q in range(count):
        g = complex(spare[0, q], -spare[1, q]) * (1 / (spare[0, q] ** 2 + spare[1, q] ** 2))
        wave, first, port = g * complex(spare[2, q], spare[3, q]), np.uint64(q + 1), free[q]
        for p in range(first, end):
            other = np.uint64(free[p])
            spare[6, p], spare[7, p] = t[0, port, other], t[1, port, other]
        for p in range(first, end):
            link = complex(spare[6, p], spare[7, p])
            pivot = complex(spare[0, p], spare[1, p]) - link * link * g
            second = (complex(spare[2, p], spare[3, p]) + link * wave) * pivot.conjugate()
            scale = 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag)
            spare[4, p], spare[5, p] = second.real * scale, second.imag * scale
        for r in range(len(rows)):
            re, im, at = 8 + 2 * r, 9 + 2 * r, np.uint64(rows[r] + position - q)
            reach = complex(spare[re, q], spare[im, q])
            single = complex(t[0, ports + r, ports], t[1, ports + r, ports]) + reach * wave
            work[0, rows[r] + position], work[1, rows[r] + position] = single.real, single.imag
            reach *= g
            for p in range(first, end):
                link = complex(spare[6, p], spare[7, p])
                path = complex(spare[re, p], spare[im, p]) + reach * link
                pair = single + path * complex(spare[4, p], spare[5, p])
                work[0, at + p], work[1, at + p] = pair.real, pair.imag
        position += count - q
    return position


@kernel
def _best_move(values: Reals, count: int, free: Integers) -> int:
    """Put the best neighbour's switches at the front of `free`, and return how many they are."""
    best, top = np.int64(1), -1.0
    for index in range(np.uint64(1), np.uint64(count)):
        if values[0, index] > top:
            best, top = np.int64(index), values[0, index]
    q, later = 0, int(best) - 1
    while later >= len(free) - q:
        q, later = q + 1, later - (len(free) - q)
    if later == 0:
        free[0] = free[q]
        return 1
    free[0], free[1] = free[q], free[q + later]
    return 2


@kernel
def keep_best(kept: States, kept_values: Reals, states: States, value: float) -> None:
    """Put a coder in the place of the worst one kept, if it is better and new."""
    worst = 0
    for k in range(len(kept_values)):
        if abs(kept_values[k] - value) <= 1e-9 * value:
            return
        if kept_values[k] < kept_values[worst]:
            worst = k
    if value > kept_values[worst]:
        kept_values[worst] = value
        for q in range(len(states)):
            kept[worst, q] = states[q]


@kernel
def _offer(now: int, choices: int, rng: np.random.Generator) -> int:
    """A state other than `now`."""
    if choices == 2:
        return 1 - now
    if choices > 4 and rng.random() < _NEIGHBOURLY:
        return now + 1 if now == 0 or (now < choices - 1 and rng.random() < 0.5) else now - 1
    return (now + 1 + int(rng.random() * (choices - 1))) % choices


@kernel
def tabu(
    matched: Reals,
    reflections: Complexes,
    start: States,
    score: Score,
    steps: int,
    keep: int,
    rng: np.random.Generator,
) -> tuple[States, Reals]:
    """The `keep` best coders met in `steps` moves from `start`, in no order, and their values.

    Places that were never filled have the value -1.
    """
    ports = matched.shape[2] - 1
    count = 1 + ports * (ports + 1) // 2
    rows = np.arange(matched.shape[1] - ports) * count
    work, values = np.empty((2, len(rows) * count)), np.empty((4, count))
    spare, scratch = np.empty((8 + 2 * len(rows), ports)), np.empty((2, ports + 1))
    movable = np.empty(ports, dtype=np.int64)
    changes, free_at = np.empty(ports, dtype=np.complex128), np.zeros(ports, dtype=np.int64)
    kept, kept_values = np.zeros((keep, ports), dtype=np.uint8), np.full(keep, -1.0)
    states, offers, t, choices = start.copy(), start.copy(), matched, len(reflections)
    tenure = min(_TENURE if choices == 2 else _STATES_TENURE, ports // 3)
    record, record_step = 0.0, 0
    for step in range(steps + 1):
        if step % _REBUILD_STEPS == 0:
            t = loaded(matched, reflections, states)
        free = 0
        for q in range(ports):
            if step == 0 or choices > 2:
                offers[q] = _offer(int(np.int64(states[q])), choices, rng)
                changes[q] = change_of(reflections, q, states[q], offers[q])
            if free_at[q] <= step:
                movable[free] = q
                free += 1
        count = _neighbours(t, changes, movable[:free], rows, work, spare)
        evaluate(work, rows, count, score, values)
        keep_best(kept, kept_values, states, values[0, 0])
        if values[0, 0] > 1.005 * record:
            record, record_step = values[0, 0], step
        moves = 0
        if step - record_step > _PATIENCE or free == 0:
            record = 0.0
            for q in range(ports):
                if rng.random() * ports < _KICK:
                    movable[moves] = q
                    moves += 1
        else:
            moves = _best_move(values, count, movable[:free])
        for port in movable[:moves]:
            reflect(t, port, changes[port], scratch)
            states[port], offers[port], changes[port] = offers[port], states[port], -changes[port]
            free_at[port] = step + 2 + int(rng.random() * tenure)
    return kept, kept_values
