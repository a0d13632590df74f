"""Beamspace channels H_C: Rayleigh or Rician, still or changing with time and frequency."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from models.arrays import Complexes, Reals
from models.errors import InputError

# Smooth fading is independent draws ("knots") under a Gaussian window one knot wide. The
# correlation over d knots is then exp(-d^2 / 4), which is one half at this distance.
_HALF_CORRELATION_KNOTS = 2 * math.sqrt(math.log(2))
# Every knot less than four away. The rest would weigh exp(-8) or less, and each costs a draw.
_WINDOW = np.arange(-3, 5)
_KNOT_ORIGIN = 2**40  # seeds cannot be negative


def rayleigh(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Independent CN(0, 1) entries: the paper's channel."""
    return (rng.standard_normal((*shape, 2)) / math.sqrt(2)).view(np.complex128)[..., 0]


def rician(scattered: Complexes, line_of_sight: Complexes, k_factor: float) -> Complexes:
    """Mix two channels of equal mean power; `k_factor` is direct over scattered power."""
    if not 0 <= k_factor < math.inf:
        raise InputError(f"the Rician K factor must be 0 or more, not {k_factor}")
    return (math.sqrt(k_factor) * line_of_sight + scattered) / math.sqrt(1 + k_factor)


@dataclass(frozen=True)
class Motion:
    """How the scatterers move.

    The channel's correlation falls to one half over `coherence_s`. It jumps at each of `jumps_s`
    and every `jump_every_s`, to a channel that has `jump_correlation` with the one it began as.
    """

    coherence_s: float = math.inf
    jumps_s: tuple[float, ...] = ()
    jump_every_s: float = math.inf
    jump_correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (self.coherence_s > 0 and self.jump_every_s > 0):
            raise InputError("the coherence time and the time between jumps must be above 0")
        if not 0 <= self.jump_correlation <= 1:
            raise InputError(f"a correlation is from 0 to 1, not {self.jump_correlation}")

    def jumps_until(self, time_s: float) -> int:
        return bisect_right(sorted(self.jumps_s), time_s) + int(time_s // self.jump_every_s)


STILL = Motion()


class FadingChannel:
    """A Rayleigh channel that is a pure function of its seed, the time and the frequency.

    `rx_modes` and `tx_modes` give each antenna's number of modes. An entry keeps its value when
    antennas or modes are added, and at time 0 whatever the `motion`. `detuning` is the distance
    from the nominal frequency, in coherence bandwidths.
    """

    def __init__(
        self,
        seed: int,
        rx_modes: Sequence[int],
        tx_modes: Sequence[int],
        motion: Motion = STILL,
        detuning: float = 0.0,
    ) -> None:
        self._seed, self._motion, self._detuning = seed, motion, detuning
        self._rx_modes, self._tx_modes = tuple(rx_modes), tuple(tx_modes)
        self._knot = lru_cache(maxsize=4 * len(_WINDOW))(self._draw_knot)
        self._knots = lru_cache(maxsize=2)(self._stack_knots)
        self._channel = lru_cache(maxsize=1)(self._after_jumps)

    def at(self, time_s: float) -> Complexes:
        """H_C, shape (sum(rx_modes), sum(tx_modes))."""
        return self._channel(self._motion.jumps_until(time_s), time_s / self._motion.coherence_s)

    def _after_jumps(self, jumps: int, age: float) -> Complexes:
        kept = self._motion.jump_correlation
        channel = self._drifted(jumps, age)
        if jumps and kept:
            return kept * self._drifted(0, age) + math.sqrt(1 - kept**2) * channel
        return channel

    def _drifted(self, jumps: int, age: float) -> Complexes:
        first, weights = _window(age)
        channel: Complexes = self._knots(jumps, first) @ weights
        return channel

    def _stack_knots(self, jumps: int, first: int) -> Complexes:
        return np.stack([self._knot(jumps, first + k) for k in range(len(_WINDOW))], axis=-1)

    def _draw_knot(self, jumps: int, knot: int) -> Complexes:
        block = partial(_block, self._seed, self._detuning, jumps, knot)
        rows, columns = enumerate(self._rx_modes), list(enumerate(self._tx_modes))
        return np.block([[block(n, m, (rx, tx)) for m, tx in columns] for n, rx in rows])


# A run's score and a campaign's points make the same room again. This holds a still 4 x 4 link.
@lru_cache(maxsize=16 * len(_WINDOW))
def _block(
    seed: int, detuning: float, jumps: int, knot: int, n: int, m: int, shape: tuple[int, int]
) -> Complexes:
    """One knot of the channel between receive antenna `n` and transmit antenna `m`."""
    first, weights = _window(detuning)
    keys = [(jumps, knot, first + k, n, m) for k in range(len(_WINDOW))]
    draws: Complexes = np.stack([_nested(seed, key, shape) for key in keys], -1) @ weights
    return draws


def _nested(seed: int, key: tuple[int, ...], shape: tuple[int, int]) -> Complexes:
    """Entries are drawn outward from the corner, so a larger block extends a smaller one."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    row, column = np.arange(shape[0])[:, None], np.arange(shape[1])
    shell = np.maximum(row, column)
    entries: Complexes = rayleigh((max(shape) ** 2,), rng)[shell**2 + shell + row - column]
    return entries


def _window(coherence_lengths: float) -> tuple[int, Reals]:
    """The first knot that matters at a position, and unit-norm weights from there on."""
    position = coherence_lengths * _HALF_CORRELATION_KNOTS
    knots = math.floor(position) + _WINDOW
    weights = np.exp(-((knots - position) ** 2) / 2)
    return _KNOT_ORIGIN + int(knots[0]), weights / math.sqrt(weights @ weights)
