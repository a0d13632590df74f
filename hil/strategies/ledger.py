"""A plan's record of its readings and of what is left of its budget."""

from typing import Final

from calibration.meter import Zero
from hil.strategies.plan import Request, Steps, Task
from models.setting import Reading, Setting

# The fewest that show a meter's noise as well as its offset. More would come out of the search.
ZERO_READINGS = 2


class Ledger:
    """`purpose`, if given, labels every reading in place of its own."""

    def __init__(self, task: Task, purpose: str | None = None) -> None:
        self.task: Final = task
        self._purpose = purpose
        self.readings: list[Reading] = []
        self.zero = Zero.of([], len(task.link.rectifiers))
        self.baseline: Reading | None = None
        # Readings before this position were taken on a channel that has since moved.
        self.fresh_from = 0

    @property
    def remaining(self) -> int:
        return self.task.budget - (self.readings[-1].index + 1 if self.readings else 0)

    def continued(self, task: Task, purpose: str | None = None) -> "Ledger":
        """A ledger for a stage with another budget or model. Its readings also go into this one."""
        stage = Ledger(task, purpose)
        stage.readings, stage.zero, stage.fresh_from = self.readings, self.zero, self.fresh_from
        return stage

    def restarted(self) -> "Ledger":
        """A new ledger that has only this one's muted readings, and so the meters' zero."""
        fresh = Ledger(self.task, self._purpose)
        fresh.readings, fresh.zero = [r for r in self.readings if r.setting.muted], self.zero
        return fresh

    def take(self, request: Request) -> Steps[Reading]:
        reading = yield request
        self.readings.append(reading)
        return reading

    def measure(
        self, setting: Setting, purpose: str, predicted_p_dc_w: float | None = None
    ) -> Steps[Reading]:
        return (yield from self.take(Request(setting, self._purpose or purpose, predicted_p_dc_w)))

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

    def ranked(self) -> list[Reading]:
        """The latest reading of each radiating setting that is still fresh, best first."""
        latest = {r.setting: r for r in self.readings[self.fresh_from :] if not r.setting.muted}
        return sorted(latest.values(), key=self.p_dc_w, reverse=True)
