"""A run's powers, thinned as they arrive, so that drawing costs the same however long it runs."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Self

from hil.runs.events import Measured
from models.setting import Setting

# At this count, every other point is dropped. More keep finer detail, and draw more slowly.
MOST_POINTS = 1000
# The latest readings, which are never thinned. More reach further back, and crowd their plot.
RECENT = 150


class Trace:
    """One thread adds. Others may read, because a list is only appended to or replaced whole.

    `points` is an even sample of the readings with RF fully on, `recent` the latest of them, to
    be copied before use, and `highs` each new best. All are (reading, watts).
    """

    def __init__(self) -> None:
        self.count = 0
        self.points: list[tuple[int, float]] = []
        self.highs: list[tuple[int, float]] = []
        self.recent: deque[tuple[int, float]] = deque(maxlen=RECENT)
        self.best: Setting | None = None
        self.baseline_w: float | None = None
        self._stride, self._lit = 1, 0
        self._baseline_backoff_db = 0.0
        self._lead = _Lead()

    @classmethod
    def of(cls, readings: Iterable[Measured]) -> Self:
        trace = cls()
        for measured in readings:
            trace.add(measured)
        return trace

    @property
    def best_w(self) -> float | None:
        return self.highs[-1][1] if self.highs else None

    @property
    def compared_w(self) -> tuple[float | None, float | None]:
        """The best and the baseline at one transmit power, even after a back-off."""
        return self._lead.powers_w if self.baseline_w else (self.best_w, None)

    def add(self, measured: Measured) -> None:
        reading, power_w = measured.reading, measured.p_dc_w
        if not reading.setting.muted and measured.purpose != "ramp" and math.isfinite(power_w):
            self.recent.append(point := (reading.index, power_w))
            if self._lit % self._stride == 0:
                self.points.append(point)
            self._lit += 1
            self._lead.add(measured)
            if len(self.points) == MOST_POINTS:
                self.points, self._stride = self.points[::2], 2 * self._stride
            if power_w > (self.best_w or 0.0):
                if len(self.highs) == MOST_POINTS:
                    self.highs = self.highs[::2]
                self.highs.append(point)
                self.best = reading.setting
            if measured.purpose == "baseline":
                alike = reading.setting.backoff_db == self._baseline_backoff_db
                self.baseline_w = max(power_w, alike * (self.baseline_w or 0.0))
                self._baseline_backoff_db = reading.setting.backoff_db
        self.count = reading.index + 1


class _Lead:
    """A back-off reads one setting at both powers, and their ratio carries the others over."""

    def __init__(self) -> None:
        self.powers_w = 0.0, 0.0
        self._backoff_db = self._latest_w = 0.0

    def add(self, measured: Measured) -> None:
        (best_w, baseline_w), power_w = self.powers_w, measured.p_dc_w
        if (backoff_db := measured.reading.setting.backoff_db) != self._backoff_db:
            if measured.purpose not in ("backoff", "baseline"):
                return
            before_w = baseline_w if measured.purpose == "baseline" else self._latest_w
            ratio = power_w / before_w if before_w else 0.0
            best_w, baseline_w, self._backoff_db = ratio * best_w, ratio * baseline_w, backoff_db
        if measured.purpose == "baseline":
            baseline_w = max(baseline_w, power_w)
        self.powers_w, self._latest_w = (max(best_w, power_w), baseline_w), power_w
