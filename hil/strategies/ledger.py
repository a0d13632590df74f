"""A plan's record of its readings and of what is left of its budget."""

import heapq
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Final, NamedTuple

from calibration.meter import Zero
from hil.strategies.plan import Request, Steps, Task
from hil.strategies.reading_list import ReadingList
from models.setting import Reading, Setting

# The fewest that show a meter's noise as well as its offset. More would come out of the search.
ZERO_READINGS = 2
# Enough for the end of any search, and few enough for the memory of a very long one.
_PREDICTIONS = 400


class Prediction(NamedTuple):
    """Both DC powers are at the level that was asked for, from which the reading's may differ."""

    reading: Reading
    predicted_w: float
    measured_w: float


class Ledger:
    """`purpose`, if given, labels every reading in place of its own."""

    def __init__(self, task: Task, purpose: str | None = None) -> None:
        self.task: Final = task
        self._purpose = purpose
        self.readings = ReadingList()
        self.zero = Zero.of([], len(task.link.rectifiers))
        self.baseline: Reading | None = None
        # Readings before this position were taken on a channel that has since moved.
        self.fresh_from = 0
        # Readings of the budget that are kept for after the verification.
        self.set_aside = 0
        # Whether readings are taken with the receivers' phasors.
        self.phasors = False
        self.predictions: deque[Prediction] = deque(maxlen=_PREDICTIONS)

    @property
    def remaining(self) -> int:
        return self.task.budget - self.set_aside - self.readings.spent

    def continued(self, task: Task, purpose: str | None = None) -> "Ledger":
        """A ledger for a stage with another budget or model. Its readings also go into this one."""
        stage = Ledger(task, purpose)
        stage.readings, stage.zero, stage.fresh_from = self.readings, self.zero, self.fresh_from
        return stage

    def restarted(self) -> "Ledger":
        """A new ledger that has only this one's muted readings, and so the meters' zero."""
        fresh = Ledger(self.task, self._purpose)
        fresh.zero = self.zero
        for reading in self.readings:
            if reading.setting.muted:
                fresh.readings.append(reading)
        return fresh

    def drop_phasors(self) -> None:
        """Go on by the voltages alone, of the readings so far too."""
        taken, self.readings, self.phasors = self.readings, ReadingList(), False
        for reading in taken:
            self.readings.append(replace(reading, phasors=()))

    def take(self, request: Request) -> Steps[Reading]:
        reading = yield request
        self.readings.append(reading)
        return reading

    def measure(
        self,
        setting: Setting,
        purpose: str,
        predicted_p_dc_w: float | None = None,
        meanwhile: Callable[[], None] | None = None,
    ) -> Steps[Reading]:
        """`meanwhile` has run exactly once when this returns, and before the reading is entered."""
        once = meanwhile and cache(meanwhile)
        purpose = self._purpose or purpose
        reading = yield Request(
            setting, purpose, predicted_p_dc_w, phasors=self.phasors, meanwhile=once
        )
        if once:
            once()
        self.readings.append(reading)
        if predicted_p_dc_w is not None:
            measured_w = self._raised_w(reading, reading.setting.backoff_db - setting.backoff_db)
            self.predictions.append(Prediction(reading, predicted_p_dc_w, measured_w))
        return reading

    def _raised_w(self, reading: Reading, rise_db: float) -> float:
        if not rise_db:
            return self.p_dc_w(reading)
        pairs = zip(self.task.link.rectifiers, abs(self.zero.volts([reading])[0]), strict=True)
        gain = 10 ** (rise_db / 10)
        return sum(float(r.dc_power_w(gain * r.rf_power_w(volts))) for r, volts in pairs)

    def measure_zero(self, count: int = ZERO_READINGS) -> Steps[None]:
        """Read the meters with the radios muted, for their offset and noise."""
        link = self.task.link
        tx, rx = (tuple(m.parked_coder for m in end) for end in (link.tx, link.rx))
        for _ in range(count):
            yield from self.measure(Setting(tx, rx, (0j,) * len(tx)), "offset")
        self.zero = Zero.of(self.readings, len(link.rectifiers))

    def p_dc_w(self, reading: Reading) -> float:
        """The DC power that a reading shows, less the meters' offsets."""
        return self.task.link.load_power_w(self.zero.volts([reading])[0])

    def is_fresh(self, reading: Reading) -> bool:
        return reading.index >= self.readings[self.fresh_from].index

    def ranked(self, count: int = 1) -> list[Reading]:
        """The best fresh settings' latest readings, best first. Muted ones are left out."""
        latest: dict[int, tuple[float, int]] = {}
        for place in range(self.fresh_from, len(self.readings)):
            if not (reading := self.readings[place]).setting.muted:
                # The settings themselves would fill the memory that packing them saves.
                latest[hash(reading.setting)] = self.p_dc_w(reading), place
        best = heapq.nlargest(count, latest.values(), key=lambda entry: entry[0])
        return [self.readings[place] for _, place in best]
