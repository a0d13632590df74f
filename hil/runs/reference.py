"""Measuring earlier settings again, to see whether the channel has moved."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.runs.events import Measured
from hil.runs.loop import Loop
from hil.runs.store.record import ratio_db
from hil.strategies.plan import Request
from models.setting import Setting

# More of either detect a smaller change, and cost readings. Two repeats are the fewest that show
# the noise.
SETTINGS, REPEATS = 3, 2
# Readings to choose from. More offer a wider range of powers, but were taken longer ago.
RECENT = 60
# The channel has moved if the voltages differ by more than both of these.
_RELATIVE_CHANGE, _NOISE_MULTIPLE = 0.05, 5.0


@dataclass(frozen=True)
class Drift:
    """`p_dc_w` and `change_db` are of the strongest setting; `voltage_change` is over them all."""

    moved: bool
    p_dc_w: float
    change_db: float | None
    voltage_change: float

    def sentence(self) -> str:
        change = (
            "" if self.change_db is None else f" and the best power by {self.change_db:+z.1f} dB"
        )
        verdict = "the channel has moved" if self.moved else "the channel has not moved"
        return f"{verdict}: reference voltages changed by {self.voltage_change:.1%}{change}"


def choose_references(earlier: Iterable[Measured]) -> list[Measured]:
    """The strongest recent reading, and two weaker ones: power is flat around its peak."""
    usable = (m for m in earlier if m.step is not None and not m.reading.setting.muted)
    distinct = {m.reading.setting: m for m in deque(usable, maxlen=RECENT)}
    ranked = sorted(distinct.values(), key=lambda measured: -measured.p_dc_w)
    places = {len(ranked) * part // SETTINGS for part in range(SETTINGS)}
    return [ranked[place] for place in sorted(places)] if ranked else []


def measure_drift(loop: Loop, references: Sequence[Measured]) -> Drift:
    """Take each reference twice, outside the budget. The pairs give the noise."""
    requests = [Request(_as_taken(m), "reference") for m in references]
    now = np.array(
        [
            [loop.measure(request, charged=False).volts for request in requests]
            for _ in range(REPEATS)
        ]
    )
    before, mean = np.array([m.reading.volts for m in references]), now.mean(axis=0)
    change_v = float(np.sqrt(np.mean((mean - before) ** 2)))
    noise_v = float(np.sqrt(np.mean(now.var(axis=0, ddof=1)) * (1 + 1 / REPEATS)))
    relative = change_v / max(float(np.sqrt(np.mean(before**2))), 1e-12)
    p_dc_w = loop.link.load_power_w(mean[0])
    return Drift(
        moved=relative > _RELATIVE_CHANGE and change_v > _NOISE_MULTIPLE * noise_v,
        p_dc_w=p_dc_w,
        change_db=ratio_db(p_dc_w, references[0].p_dc_w),
        voltage_change=relative,
    )


def _as_taken(measured: Measured) -> Setting:
    """At the power of that time, which is less than was asked for if the ramp stopped there."""
    applied = measured.reading.setting
    return replace(measured.requested or applied, backoff_db=applied.backoff_db)
