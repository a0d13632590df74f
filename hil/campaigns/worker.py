"""Working through a campaign's pending points. The bench is opened afresh for each.

Its locks are held throughout, so nobody takes it between points and `hil safe` is never missed.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice
from typing import Any

from drivers.errors import BenchFault, SafetyTrip
from hil.bench import BenchSpec
from hil.bench.reserving import check_not_stopped, reserved
from hil.campaigns.calls import READ_ARGUMENTS, Caller
from hil.campaigns.campaign import derivation
from hil.campaigns.columns import Cell, cell_text, returned_rf_power_w
from hil.campaigns.events import Ask, CampaignListener, PointEnded, PointStarted
from hil.campaigns.holding import chosen_source, held_table, settings_of
from hil.campaigns.outcomes import held_outcome, search_outcome
from hil.campaigns.points import Point
from hil.campaigns.schema import CampaignFile
from hil.campaigns.status import PointResult, status_of
from hil.campaigns.stored import PointState, PointStatus, StoredCampaign
from hil.interrupts import Interrupts
from hil.optimize.interrupts import unmasked_interrupts
from hil.runs.control import Control, Stopped
from hil.runs.events import Event, Measured, Started, Warned
from hil.runs.loop import BudgetOverrun
from hil.runs.measure import measure_table
from hil.runs.own_strategy import OwnStrategy
from hil.runs.reference import choose_references, measure_drift
from hil.runs.result import Result
from hil.runs.resume import resume_search
from hil.runs.search import codebook_coders, result_of, search
from hil.runs.session import open_session
from hil.runs.settings_table import PURPOSE
from hil.runs.start import STARTING_STRATEGY, check_start
from hil.runs.store.database import StoreError
from hil.runs.store.record import Header, ratio_db, setting_from_json
from hil.runs.variant import variant
from models.errors import InputError
from models.files.formatting import decibels, watts
from models.setting import Setting

# In a point's line of progress. The store and the table have them all.
_SHOWN_VALUES = 8
_ONE_RF_POWER = (
    "the RF power that the call returned cannot hold for every gain and frequency of its step, so "
    "it gives no efficiency: return it from the step's `read` instead"
)


@dataclass(frozen=True)
class _Settled:
    status: PointStatus
    summary: str
    outcome: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Worker:
    stored: StoredCampaign
    file: CampaignFile
    bench: BenchSpec
    strategies: Mapping[str, OwnStrategy]
    listener: CampaignListener
    ask: Ask | None
    control: Control
    _unchecked: bool = field(default=False, init=False)
    # What the latest call returned, while its step lasts.
    _returned: Mapping[str, Cell] = field(default_factory=dict, init=False)
    _sources: dict[object, PointResult | None] = field(default_factory=dict, init=False)

    def work(self, *, resuming: bool) -> None:
        self._unchecked = resuming
        with Interrupts() as interrupts, reserved(self.bench, self.bench.duties) as self.bench:
            self._work_through(interrupts)

    def _work_through(self, interrupts: Interrupts) -> None:
        entries = self.stored.entries()
        for before, entry in zip([entries[0], *entries], entries, strict=False):
            if entry.point.kind == "call" or entry.point.step != before.point.step:
                self._returned = (
                    entry.outcome.get("returned", {}) if entry.point.kind == "call" else {}
                )
            if entry.status == "pending":
                self.control.checkpoint(self.listener)
                check_not_stopped(self.bench)
                if self._unchecked:
                    self._check_channel(entry)
                place = self.stored.campaign_id, entry.point, len(entries)
                self.listener(PointStarted(*place, self.bench.has_hardware, *self.stored.pace()))
                self._settle(entry, interrupts)

    def _check_channel(self, entry: PointState) -> None:
        """On resuming within a step, before the first new reading.

        A run that was cut short checks itself, unless it turns out to have all its readings.
        """
        self._unchecked = False
        if entry.point.kind == "measure":
            self._reference(entry.point, None)
        if entry.point.kind != "run":
            return
        store, begun = self.stored.store, entry.attempts and self.stored.latest_run_id(entry.point)
        run = store.find(begun) if begun else None
        if run is None or run.status == "completed" or not choose_references(store.readings(run)):
            self._reference(entry.point, None)
        else:
            self._unchecked = True

    def _settle(self, entry: PointState, interrupts: Interrupts) -> None:
        point, started_s = entry.point, time.monotonic()
        try:
            if point.kind in ("prompt", "call"):
                settled, whole = self._act(point), False
            else:
                settled, whole = self._try_repeatedly(entry)
        except SafetyTrip as trip:
            # Resuming must not drive the bench into the same limit again.
            self.stored.settle(point, "failed", str(trip), None)
            raise
        interrupts.deliver()  # a user's function that swallowed it has not done all of its work
        duration_s = time.monotonic() - started_s if whole else None
        self.stored.settle(point, settled.status, settled.summary, duration_s, settled.outcome)
        self.listener(PointEnded(point, settled.status, settled.summary))

    def _try_repeatedly(self, entry: PointState) -> tuple[_Settled, bool]:
        """How the point ended, and whether it was measured in one go."""
        point, resume, reason = entry.point, entry.attempts > 0, ""
        for attempt in range(self.file.retries + 1):
            if attempt:
                self.listener(Warned(f"{point.label}: {reason}. Trying again"))
                self.control.sleep(self.file.retry_wait * self.bench.has_hardware)
                self.control.checkpoint(self.listener)
            self.stored.count_attempt(point)
            try:
                with unmasked_interrupts():
                    settled = self._measure(point, resume)
            except (SafetyTrip, StoreError, Stopped):
                raise
            except Exception as error:
                reason = str(error) or type(error).__name__
                # The same readings would lead a strategy into the same error.
                resume = isinstance(error, BenchFault) and not isinstance(error, BudgetOverrun)
            else:
                return settled, attempt == entry.attempts == 0 and settled.status == "done"
        return _Settled("failed", reason), False

    def _act(self, point: Point) -> _Settled:
        step = self.file.step[point.step]
        if self._simulate:
            return _Settled("skipped", "simulated")
        if point.kind == "call" and step.call is not None:
            self._returned = self._caller(step.call, step.arguments_at(point.place))
            outcome = {"returned": self._returned} if self._returned else {}
            return _Settled("done", ", ".join(_value_texts(self._returned)), outcome)
        if self.ask is None:
            return _Settled("skipped", "nobody to ask")
        self.ask(point.label)
        return _Settled("done", "")

    def _measure(self, point: Point, resume: bool) -> _Settled:
        if point.kind == "reference":
            return _Settled(*self._reference(point, point.position))
        if point.kind == "calibrate":
            return _Settled(*self._calibrate(point))
        if point.kind == "measure":
            return self._hold(point)
        result, store = self._search(point, resume), self.stored.store
        outcome = search_outcome(store, store.find(result.run_id))
        summary = f"{watts(result.p_dc_w)}, {decibels(result.gain_db)}"
        if result.prediction_error is not None:
            summary += f", prediction error {result.prediction_error:.1%}"
        return self._done(point, summary, outcome, {})

    def _done(
        self, point: Point, summary: str, outcome: dict[str, Any], read: Mapping[str, Cell]
    ) -> _Settled:
        """A power meter's own reading goes before what the calibrated curve infers."""
        p_rf_w = returned_rf_power_w(read)
        if p_rf_w is None and (p_rf_w := returned_rf_power_w(self._returned)):
            sweep = self.file.sweep_of(point.step)
            if max(len(sweep.tx_gain), len(sweep.frequency)) > 1:
                p_rf_w = None
                self.listener(Warned(_ONE_RF_POWER))
        outcome |= {"p_rf_w": p_rf_w} if p_rf_w else {}
        outcome |= {"returned": {**self._returned, **read}} if self._returned or read else {}
        return _Settled("done", ", ".join([summary, *_value_texts(read)]), outcome)

    def _hold(self, point: Point) -> _Settled:
        """One that was cut short starts again, so that its few readings are of one moment."""
        store, values = self.stored.store, point.parameters
        outcome: dict[str, Any] = {}
        settings: list[Setting]
        if "given" in values:
            settings = [setting_from_json(values["given"])]
        elif source := self._source(point):
            settings, outcome = settings_of(store, source), {"held_from": source.point.position}
        else:
            return _Settled("failed", f"there is no {values['setting']}: nothing of it finished")
        averages, reader = self.file.sweep_of(point.step).averages, self.file.step[point.step].read
        taken, read = count(1), {}

        def listen(event: Event) -> None:
            self.listener(event)
            # The held setting follows the offset, and stays on the air until this returns.
            last = (
                isinstance(event, Measured)
                and event.purpose == PURPOSE
                and next(taken) == 2 * averages
            )
            if last and reader is not None and not self._simulate:
                read.update(self._caller(reader, {}, {key: values[key] for key in READ_ARGUMENTS}))

        table = held_table(settings)
        options = self._options(point, derivation(values)) | {"repeats": averages}
        header = self._header(point, "measure", "measure", averages * len(table.settings), options)
        spec = variant(self.bench, options)
        run_id = measure_table(spec, store, header, table, listen, self.control, self._notes)
        outcome |= held_outcome(store, store.find(run_id))
        gain_db = ratio_db(outcome["p_dc_w"], outcome.get("baseline_p_dc_w", 0.0))
        summary = watts(outcome["p_dc_w"]) + f", {decibels(gain_db)}" * (gain_db is not None)
        return self._done(point, summary, outcome, read)

    def _source(self, point: Point) -> PointResult | None:
        key = point.step, *(str(point.parameters[name]) for name in ("setting", "tx", "rx"))
        if key not in self._sources:
            self._sources[key] = chosen_source(status_of(self.stored).points, point)
        return self._sources[key]

    def _search(self, point: Point, resume: bool) -> Result:
        store, values = self.stored.store, point.parameters
        sweep, own = self.file.sweep_of(point.step), self.strategies.get(values["strategy"])
        options = self._options(point, derivation(values))
        spec = variant(self.bench, options)
        if resume and (run_id := self.stored.latest_run_id(point)):
            run = store.find(run_id)
            if run.status == "completed":
                return result_of(store, run_id)
            result = resume_search(spec, store, run, self.listener, self.control, own=own)
            self._unchecked &= result.channel_moved is None
            return result
        options |= {
            "codebook": codebook_coders(values["codebook"] or (), spec),
            "track_s": sweep.track,
        }
        options |= own.header_options(sweep.options) if own else {}
        name = own.name if own else values["strategy"]
        if sweep.start_from == "previous" and (own or name == STARTING_STRATEGY):
            options |= self._start(point, spec)
        header = self._header(point, "run", name, values["budget"], options)
        return search(spec, store, header, self.listener, self.control, self._notes, own)

    def _start(self, point: Point, spec: BenchSpec) -> dict[str, str]:
        """A point that has no usable run before it starts afresh."""
        if (run_id := self.stored.previous_channel(point)) is None:
            return {}
        try:
            check_start(self.stored.store, self.stored.store.find(run_id), spec)
        except InputError as error:
            self.listener(Warned(f"{point.label}: {error}. It starts afresh"))
            return {}
        return {"start_from": run_id}

    def _header(
        self, point: Point, kind: str, strategy: str, budget: int, options: Mapping[str, Any]
    ) -> Header:
        seed, place = self.file.seed + point.parameters["repeat"] - 1, self.stored.campaign_id
        return Header(kind, strategy, budget, seed, options, place, point.position)

    def _reference(self, point: Point, position: int | None) -> tuple[PointStatus, str]:
        store, anchor_id = self.stored.store, self.stored.anchor_run_id(point)
        if anchor_id is None:
            return "skipped", "no run of this step has finished"
        anchor = store.find(anchor_id)
        options = self._options(point, anchor.header.options["derive"]) | {"anchor": anchor_id}
        place = self.stored.campaign_id, position
        header = Header("reference", "reference", None, self.file.seed, options, *place)
        references, spec = choose_references(store.readings(anchor)), variant(self.bench, options)
        if not references:
            return "skipped", "the first run of this step never transmitted"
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

    def _options(self, point: Point, derive: dict[str, Any]) -> dict[str, Any]:
        """A simulated world keeps its seed and its clock from point to point, as a room would."""
        store, start_s = self.stored.store, 0.0
        if run_id := self.stored.latest_run_id():
            last = store.find(run_id)
            start_s = last.header.options.get("start_s", 0.0) + store.last_time_s(last)
        world = {"simulate": self._simulate, "world_seed": self.file.seed, "start_s": start_s}
        turn = {key: value for key, value in point.parameters.items() if key == "turn_deg"}
        return {"derive": derive, **world, **turn}

    @property
    def _notes(self) -> list[str]:
        return [self.file.notes] if self.file.notes else []

    @property
    def _simulate(self) -> bool:
        return bool(self.stored.options["simulate"])

    @cached_property
    def _caller(self) -> Caller:
        return Caller(self.stored.path.parent)


def _value_texts(values: Mapping[str, Cell]) -> list[str]:
    shown = islice(values.items(), _SHOWN_VALUES)
    rest = [f"and {len(values) - _SHOWN_VALUES:,} more"] * (len(values) > _SHOWN_VALUES)
    return [
        f"{cell_text(name)} {' '.join(cell_text(value).split())}" for name, value in shown
    ] + rest
