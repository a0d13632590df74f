"""Every guess that differs from a given one by one fault, with its vectors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from calibration.antenna.switch_guess import CLOSED, DEAD, OPEN, SwitchGuess
from calibration.antenna.switch_response import guessed_matrices
from models.arrays import Bits, Complexes, Integers
from models.scattering import reflection

_BEHAVIOURS = ((CLOSED, OPEN), (OPEN, CLOSED), (CLOSED, CLOSED), (OPEN, OPEN), (DEAD, DEAD))
# On a larger antenna, only pins this close together are tried as a swapped pair. All pairs would
# take time in the square of the switches; the price is that distant swaps are missed.
_ALL_PAIRS_UP_TO = 64
_PAIR_REACH = 8
# Guesses evaluated at once: memory against the overhead of each call.
_CHUNK = 64


def port_pairs(count: int) -> list[tuple[int, int]]:
    """The ports that are tried as swapped."""
    reach = count if count <= _ALL_PAIRS_UP_TO else _PAIR_REACH
    return [(p, r) for p in range(count) for r in range(p + 1, min(p + 1 + reach, count))]


def neighbours(
    guess: SwitchGuess, coders: Bits
) -> tuple[Callable[[int], SwitchGuess], Iterator[Complexes]]:
    """A function that makes the k-th neighbour, and all their vectors in chunks (B, n, N_eff)."""
    count = len(guess.sources)
    singles = [
        (port, behaviour)
        for port in range(count)
        for behaviour in _BEHAVIOURS
        if behaviour != tuple(guess.states[:, port])
    ]
    pairs = port_pairs(count)

    def make(k: int) -> SwitchGuess:
        states, sources = guess.states.copy(), guess.sources.copy()
        if k < len(singles):
            states[:, singles[k][0]] = singles[k][1]
        else:
            p, r = pairs[k - len(singles)]
            sources[[p, r]] = sources[[r, p]]
        return replace(guess, states=states, sources=sources)

    def vectors() -> Iterator[Complexes]:
        t = np.ascontiguousarray(guessed_matrices(guess, coders).transpose(1, 2, 0))
        gammas, bits, now = reflection(guess.loads()), coders.T, guess.port_states(coders).T

        def change(port: int, states: Integers, source: int) -> Complexes:
            difference: Complexes = gammas[states[bits[source]], port] - gammas[now[port], port]
            return difference

        states, sources, none = guess.states.T, guess.sources, np.zeros(len(coders), np.complex128)
        moves = [(p, p, change(p, np.array(new), sources[p]), none) for p, new in singles]
        moves += [
            (p, r, change(p, states[p], sources[r]), change(r, states[r], sources[p]))
            for p, r in pairs
        ]
        for first in range(0, len(moves), _CHUNK):
            yield _reflect_two(t, *map(np.array, zip(*moves[first : first + _CHUNK], strict=True)))

    return make, vectors()


def _reflect_two(t: Complexes, p: Integers, r: Integers, gp: Complexes, gr: Complexes) -> Complexes:
    """w (B, n, N_eff) after adding gp and gr (B, n) to the reflections at ports p and r (B,)."""
    count = t.shape[1] - 1
    pp, pr, rp, rr = 1 - gp * t[p, p], gp * t[p, r], gr * t[r, p], 1 - gr * t[r, r]
    bp, br, determinant = gp * t[p, count], gr * t[r, count], pp * rr - pr * rp
    ap, ar = (rr * bp + pr * br) / determinant, (rp * bp + pp * br) / determinant
    w: Complexes = t[count:, count, None] + t[count:, p] * ap + t[count:, r] * ar
    return w.transpose(1, 2, 0)
