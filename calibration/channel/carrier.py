"""The phase between a transmitter's oscillator and a receiver's, from repeats of one pilot."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Complexes, Reals

# Past this error in predicting one repeat from the others, the phases do more harm than good.
MOST_ERROR_RAD = 0.25
# Beyond this, a millisecond of doubt about the time of a capture is a large part of a turn.
_WIDEST_OFFSET_HZ = 100.0
# Trial offsets for each turn of phase over the repeats' span: fewer could step over the peak. The
# cap bounds time and memory when the span is long.
_STEPS_PER_TURN, _MOST_STEPS = 12, 100_000


@dataclass(frozen=True, eq=False)
class Carrier:
    """The phase at time t is 2 pi `offset_hz` t, plus `wander_rad` interpolated over `times_s`.

    Evenly timed readings show an offset only up to multiples of their rate, which serves as well.
    """

    offset_hz: float
    times_s: Reals
    wander_rad: Reals
    error_rad: float

    def rotation(self, times_s: Reals) -> Complexes:
        phases = 2 * np.pi * self.offset_hz * times_s
        turns: Complexes = np.exp(1j * (phases + np.interp(times_s, self.times_s, self.wander_rad)))
        return turns


def track_carrier(times_s: Reals, repeats: Complexes, near_hz: float = 0.0) -> Carrier | None:
    """From four or more repeats at rising times. None if their phase cannot be followed."""
    if not repeats.all():
        return None
    for reach_hz in (0.0, 1 / max(float(np.diff(times_s).min()), 1e-3), _WIDEST_OFFSET_HZ):
        carrier = _fit(times_s, repeats, near_hz, reach_hz)
        # With no search the repeats must agree closely, or a slow turn would pass for noise.
        if carrier.error_rad < MOST_ERROR_RAD / (1 if reach_hz else 8):
            return carrier
    return None


def _fit(times_s: Reals, repeats: Complexes, offset_hz: float, reach_hz: float) -> Carrier:
    if reach_hz:
        span_s = max(float(times_s[-1] - times_s[0]), 1e-3)
        steps = min(int(reach_hz * span_s * _STEPS_PER_TURN) + 1, _MOST_STEPS)
        offsets_hz = offset_hz + np.linspace(-reach_hz, reach_hz, 2 * steps + 1)
        sums = np.zeros(len(offsets_hz), dtype=np.complex128)
        for time_s, repeat in zip(times_s, repeats, strict=True):
            sums += repeat * np.exp(-2j * np.pi * offsets_hz * time_s)
        offset_hz = float(offsets_hz[np.argmax(np.abs(sums))])
    phases = np.unwrap(np.angle(repeats * np.exp(-2j * np.pi * offset_hz * times_s)))
    slope, start = np.polyfit(times_s, phases, 1)
    wander = phases - slope * times_s
    offset_hz += float(slope) / (2 * np.pi)
    straight_rad = float(np.sqrt(np.sum((wander - start) ** 2) / (len(times_s) - 2)))
    shares = (times_s[1:-1] - times_s[:-2]) / (times_s[2:] - times_s[:-2] + 1e-12)
    between = wander[:-2] + shares * (wander[2:] - wander[:-2])
    local_rad = float(np.sqrt(np.mean((wander[1:-1] - between) ** 2)))
    if local_rad < straight_rad:
        return Carrier(offset_hz, times_s, wander, local_rad)
    return Carrier(offset_hz, times_s, np.full(len(times_s), start), straight_rad)
