"""Working through a campaign's pending points. The bench is opened afresh for each.

Its locks are held throughout, so nobody takes it between points and `hil safe` is never missed.
"""

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from drivers.errors import BenchFault, SafetyTrip
from hil.bench import BenchSpec
from hil.bench.reserving import check_not_stopped, reserved
from hil.campaigns.calls import Caller
from hil.campaigns.campaign import derivation
from hil.campaigns.events import Ask, CampaignListener, PointEnded, PointStarted
from hil.campaigns.points import Point
from hil.campaigns.schema import CampaignFile
from hil.campaigns.stored import PointState, PointStatus, StoredCampaign
from hil.optimize.interrupts import unmasked_interrupts
from hil.runs.control import Control, Stopped
from hil.runs.events import Event, Started, Warned
from hil.runs.loop import BudgetOverrun
from hil.runs.reference import choose_references, measure_drift
from hil.runs.result import Result
from hil.runs.resume import resume_search
from hil.runs.search import codebook_coders, result_of, search
from hil.runs.session import open_session
from hil.runs.store.database import StoreError
from hil.runs.store.record import Header
from hil.runs.variant import variant
from models.files.formatting import decibels, watts


@dataclass
class Worker:
    stored: StoredCampaign
    file: CampaignFile
    bench: BenchSpec
    listener: CampaignListener
    ask: Ask | None
    control: Control
    _unchecked: bool = field(default=False, init=False)

    def work(self, *, resuming: bool) -> None:
        self._unchecked = resuming
        with reserved(self.bench, self.bench.duties) as self.bench:
            self._work_through()

    def _work_through(self) -> None:
        entries = self.stored.entries()
        for entry in entries:
            if entry.status == "pending":
                self.control.checkpoint(self.listener)
                check_not_stopped(self.bench)
                if self._unchecked:
                    self._check_channel(entry)
                place = self.stored.campaign_id, entry.point, len(entries)
                self.listener(PointStarted(*place, self.bench.has_hardware, *self.stored.pace()))
                self._settle(entry)

    def _check_channel(self, entry: PointState) -> None:
        """On resuming within a step, before the first new reading.

        A run that was cut short checks itself, unless it turns out to have all its readings.
        """
        self._unchecked = False
        if entry.point.kind != "run":
            return
        store, begun = self.stored.store, entry.attempts and self.stored.latest_run_id(entry.point)
        run = store.find(begun) if begun else None
        if run is None or run.status == "completed" or not choose_references(store.readings(run)):
            self._reference(entry.point, None)
        else:
            self._unchecked = True

    def _settle(self, entry: PointState) -> None:
        point, started_s = entry.point, time.monotonic()
        try:
            if point.kind in ("prompt", "call"):
                status, summary, whole = *self._act(point), False
            else:
                status, summary, whole = self._try_repeatedly(entry)
        except SafetyTrip as trip:
            # Resuming must not drive the bench into the same limit again.
            self.stored.settle(point, "failed", str(trip), None)
            raise
        self.stored.settle(point, status, summary, time.monotonic() - started_s if whole else None)
        self.listener(PointEnded(point, status, summary))

    def _try_repeatedly(self, entry: PointState) -> tuple[PointStatus, str, bool]:
        """Status, summary, and whether the point was measured in one go."""
        point, resume, reason = entry.point, entry.attempts > 0, ""
        for attempt in range(self.file.retries + 1):
            if attempt:
                self.listener(Warned(f"{point.label}: {reason}. Trying again"))
                self.control.sleep(self.file.retry_wait * self.bench.has_hardware)
                self.control.checkpoint(self.listener)
            self.stored.count_attempt(point)
            try:
                with unmasked_interrupts():
                    status, summary = self._measure(point, resume)
            except (SafetyTrip, StoreError, Stopped):
                raise
            except Exception as error:
                reason = str(error) or type(error).__name__
                # The same readings would lead a strategy into the same error.
                resume = isinstance(error, BenchFault) and not isinstance(error, BudgetOverrun)
            else:
                return status, summary, attempt == entry.attempts == 0
        return "failed", reason, False

    def _act(self, point: Point) -> tuple[PointStatus, str]:
        step = self.file.step[point.step]
        if self._simulate:
            return "skipped", "simulated"
        if point.kind == "call" and step.call is not None:
            self._caller(step.call, step.arguments)
        elif self.ask is None:
            return "skipped", "nobody to ask"
        else:
            self.ask(point.label)
        return "done", ""

    def _measure(self, point: Point, resume: bool) -> tuple[PointStatus, str]:
        if point.kind == "reference":
            return self._reference(point, point.position)
        if point.kind == "calibrate":
            return self._calibrate(point)
        result = self._search(point, resume)
        return "done", f"{watts(result.p_dc_w)}, {decibels(result.gain_db)}"

    def _search(self, point: Point, resume: bool) -> Result:
        store, values = self.stored.store, point.parameters
        spec = self.bench.derive(**derivation(values))
        if resume and (run_id := self.stored.latest_run_id(point)):
            run = store.find(run_id)
            if run.status == "completed":
                return result_of(store, run_id)
            result = resume_search(spec, store, run, self.listener, self.control)
            self._unchecked &= result.channel_moved is None
            return result
        options = self._options(derivation(values)) | {
            "codebook": codebook_coders(values["codebook"] or (), spec),
            "track_s": self.file.sweep.track,
        }
        seed = self.file.seed + values["repeat"] - 1
        place = self.stored.campaign_id, point.position
        header = Header("run", values["strategy"], values["budget"], seed, options, *place)
        notes = [self.file.notes] if self.file.notes else []
        return search(spec, store, header, self.listener, self.control, notes)

    def _reference(self, point: Point, position: int | None) -> tuple[PointStatus, str]:
        store, anchor_id = self.stored.store, self.stored.anchor_run_id(point.step)
        if anchor_id is None:
            return "skipped", "no run of this step has finished"
        anchor = store.find(anchor_id)
        options = self._options(anchor.header.options["derive"]) | {"anchor": anchor_id}
        place = self.stored.campaign_id, position
        header = Header("reference", "reference", None, self.file.seed, options, *place)
        references, spec = choose_references(store.readings(anchor)), variant(self.bench, options)
        with open_session(
            spec, store, header, on_event=self.listener, control=self.control
        ) as loop:
            drift = measure_drift(loop, references)
            loop.result, loop.reason = vars(drift), drift.sentence()
            if drift.moved:
                loop.warn(f"{drift.sentence()} since run {anchor_id}")
        return "done", f"drift {decibels(drift.change_db)}"

    def _calibrate(self, point: Point) -> tuple[PointStatus, str]:
        if self._simulate:
            return "skipped", "simulated"
        from hil.calibrating.calibrate import calibrate

        def listen(event: Event) -> None:
            if isinstance(event, Started):
                self.stored.adopt(event.run_id, point)
            self.listener(event)

        done = calibrate(
            self.bench,
            self.file.step[point.step].calibrate or (),
            seed=self.file.seed,
            store=self.stored.store.directory,
            on_event=listen,
            control=self.control,
        )
        return "done", ", ".join(done.results)

    def _options(self, derive: dict[str, Any]) -> dict[str, Any]:
        """A simulated world keeps its seed and its clock from point to point, as a room would."""
        store, start_s = self.stored.store, 0.0
        if run_id := self.stored.latest_run_id():
            last = store.find(run_id)
            start_s = last.header.options.get("start_s", 0.0) + store.last_time_s(last)
        world = {"simulate": self._simulate, "world_seed": self.file.seed, "start_s": start_s}
        return {"derive": derive, **world}

    @property
    def _simulate(self) -> bool:
        return bool(self.stored.options["simulate"])

    @cached_property
    def _caller(self) -> Caller:
        return Caller(self.stored.path.parent)
