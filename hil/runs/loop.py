"""The one loop: request -> bench -> store -> events -> plan."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from drivers.errors import BenchFault, Muted, RfStateUnknown, SafetyTrip
from drivers.measurement import Measurement
from hil.bench import Bench
from hil.runs.control import Control
from hil.runs.events import Listener, Measured, Warned
from hil.runs.overlap import Overlap
from hil.runs.store.database import StoreError
from hil.runs.store.record import Header
from hil.runs.store.writer import RunWriter
from hil.strategies.plan import Request, Steps
from models.link import Link
from models.setting import Reading

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

# How soon a long wait notices a pause or a stop. Shorter only checks more often.
_WAIT_SLICE_S = 0.25


class BudgetOverrun(BenchFault):
    """A plan asked for a reading beyond its budget."""


class Loop:
    """Takes readings for one run. Each is committed before the next setting is applied.

    Make one with `hil.runs.session.open_session`. `header` is the run's as it is stored, with the
    bench's conditions. Set `result` and `reason` before the session ends, and they are stored too.
    """

    def __init__(
        self,
        bench: Bench,
        writer: RunWriter,
        header: Header,
        link: Link,
        budget: int | None,
        listener: Listener,
        control: Control,
        overlap: Overlap,
    ) -> None:
        self.bench, self.writer, self.link, self.budget = bench, writer, link, budget
        self.header = header
        self.readings = writer.readings
        self.spent = 0
        self.origin_s = 0.0  # The bench's clock when the run began.
        self.warnings: list[str] = []
        self.result: Mapping[str, object] = {}
        self.reason = "done"
        self._listener, self._control, self._overlap = listener, control, overlap
        self._purpose = ""
        self._work: Callable[[], None] | None = None

    def drive(self, steps: Steps[_Result]) -> _Result:
        """Answer each of the plan's requests, and return what it returns."""
        with closing(steps):
            try:
                request = next(steps)
                while True:
                    request = steps.send(self.measure(request))
            except StopIteration as end:
                result: _Result = end.value
                return result

    def measure(self, request: Request, *, charged: bool = True) -> Reading:
        """One setting, after any steps of the voltage ramp.

        The reading's index is its place in the budget. Readings that are not `charged`, such as
        the checks on resuming, are stored but leave the budget alone. If it fails, RF is off
        before the caller hears of it.
        """
        try:
            return self._measure(request, charged)
        except BaseException:
            self._rest()
            raise

    @property
    def muting(self) -> Callable[[], None] | None:
        """What mutes until the next reading. Twins need none, and keep their clock's course."""
        return None if self.bench.spec.all_twins else self._rest

    def _rest(self) -> None:
        try:
            if not self.bench.problems:  # or else the bench has tried, and would only wait again
                self.bench.rest()
        except RfStateUnknown as unknown:
            with suppress(StoreError):
                self.warn(str(unknown))

    def _measure(self, request: Request, charged: bool) -> Reading:
        self._wait(request.wait_s)
        # On a virtual clock there is no wait to fill, so the plan is left to do the work itself.
        self._work = None if self.bench.spec.all_twins else request.meanwhile
        while True:
            if charged and self.budget is not None and self.spent >= self.budget:
                raise BudgetOverrun(f"all {self.budget} readings are spent: raise the budget")
            measurement = self._take(request)
            step = self.spent
            self.spent += charged
            if not measurement.ramping or max(map(abs, measurement.volts)) >= request.ramp_until_v:
                break
            self._store(measurement, Request(request.setting, "ramp"))
        reading = self._store(measurement, request, step if charged else None)
        self._overlap.finish()
        return reading if reading.index == step else replace(reading, index=step)

    def warn(self, message: str) -> None:
        """Tell the operator, and keep the sentence in the run's log."""
        if self._overlap.within_work:
            return self._overlap.hand_over(partial(self.warn, message))
        _log.warning("%s", message)
        self.warnings.append(message)
        self.writer.log("warning", message)
        return self._listener(Warned(message))

    def checkpoint(self) -> None:
        """Hold here while the operator has paused, and raise `Stopped` if they have stopped."""
        self._control.checkpoint(self._listener)

    def _wait(self, seconds: float) -> None:
        while seconds > 0:
            self.checkpoint()
            self.bench.wait(min(seconds, _WAIT_SLICE_S))
            seconds -= _WAIT_SLICE_S

    def _take(self, request: Request) -> Measurement:
        self.checkpoint()
        while True:
            try:
                return self.bench.measure(
                    request.setting,
                    phasors=request.phasors,
                    settling_s=request.settling_s,
                    on_applied=self._start_work,
                )
            except Muted:
                if not self._control.checkpoint(self._listener):
                    raise
            except SafetyTrip as trip:
                if trip.measurement is not None:
                    with suppress(StoreError):
                        self._store(trip.measurement, Request(request.setting, "trip"))
                raise

    def _start_work(self) -> None:
        """No sooner, or each exchange that applies the setting would wait for the interpreter."""
        work, self._work = self._work, None
        if work is not None:
            self._overlap.start(work)

    def _store(self, taken: Measurement, request: Request, step: int | None = None) -> Reading:
        time_s = taken.time_s - self.origin_s
        p_dc_w = self.link.load_power_w(taken.volts)
        reading = Reading(self.readings, time_s, taken.setting, taken.volts, taken.phasors, p_dc_w)
        measured = Measured(
            reading,
            request.purpose,
            p_dc_w,
            request.predicted_p_dc_w,
            step,
            time.time(),
            None if request.setting == taken.setting else request.setting,
        )
        self.writer.add(measured)
        self.readings += 1
        if _log.isEnabledFor(logging.INFO):
            self._log_reading(reading, request.purpose)
        self._listener(measured)
        return reading

    def _log_reading(self, reading: Reading, purpose: str) -> None:
        if purpose != self._purpose:
            self._purpose = purpose
            _log.info("%s, from reading %d", purpose, reading.index)
        _log.debug("reading %d: %s V at %s", reading.index, list(reading.volts), reading.setting)
