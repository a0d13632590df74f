"""Starting and resuming campaigns."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path

from hil.bench import BenchSpec, load_bench
from hil.campaigns.campaign import Campaign, load_campaign
from hil.campaigns.events import Ask, CampaignEnded, CampaignListener
from hil.campaigns.inputs import accepted_changes, input_contents
from hil.campaigns.points import Point
from hil.campaigns.schema import parse_campaign
from hil.campaigns.status import CampaignStatus, status_of
from hil.campaigns.stored import StoredCampaign
from hil.campaigns.strategies import accepted_edits, own_strategies
from hil.campaigns.worker import Worker
from hil.runs.control import Control
from hil.runs.events import Status, Warned, ignore
from hil.runs.own_strategy import OwnStrategy
from hil.runs.session import ending
from hil.runs.store import CAMPAIGN_PREFIX, DEFAULT_STORE, PathLike, Store
from hil.runs.store.database import StoreError, new_id, utc_now
from hil.runs.store.writer import storable
from hil.runs.variant import variant
from models.errors import InputError
from models.files.formatting import jsonable


def run_campaign(
    campaign: Campaign | PathLike,
    *,
    store: PathLike = DEFAULT_STORE,
    on_event: CampaignListener = ignore,
    ask: Ask | None = None,
    control: Control | None = None,
) -> CampaignStatus:
    """Measure every point of a campaign file. A failed point is retried, then passed over.

    `ask(prompt)` must return once the operator has done what the prompt says. A safety trip, a
    full disk and a failed call are raised, with the radios muted and the campaign resumable.
    """
    plan = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    _require_operator(plan.points, plan.bench, ask)
    with Store(store, create=True) as opened:
        with suppress(InputError):
            earlier = StoredCampaign.find(opened, plan.path)
            if (status := earlier.state()[0]) != "completed":
                on_event(
                    Warned(f"{earlier.campaign_id} of this file is {status}; this is a new one")
                )
        for message in plan.warnings:
            on_event(Warned(message))
        campaign_id = CAMPAIGN_PREFIX + new_id()
        with _claimed(opened, campaign_id):
            stored = _begin(opened, campaign_id, plan)
            worker = Worker(
                stored, plan.file, plan.bench, plan.strategies, on_event, ask, control or Control()
            )
            _finish(worker, resuming=False)
        return status_of(stored)


def resume_campaign(
    campaign: PathLike = "last",
    *,
    bench: PathLike | None = None,
    accept_changes: bool = False,
    retry_failed: bool = False,
    store: PathLike = DEFAULT_STORE,
    on_event: CampaignListener = ignore,
    ask: Ask | None = None,
    control: Control | None = None,
) -> CampaignStatus:
    """Go on from the reading at which a campaign was cut short.

    With `accept_changes`, an edited bench, calibration, codebook or Python file is used. An edited
    campaign file or table of settings never is: a campaign keeps its first points.
    """
    with Store(store) as opened:
        stored = StoredCampaign.find(opened, campaign)
        if stored.state()[0] == "completed" and not retry_failed:
            on_event(Warned(f"{stored.campaign_id} was already completed: nothing is measured"))
            return status_of(stored)
        with _claimed(opened, stored.campaign_id):
            path = Path(bench or stored.options["bench_path"])
            spec = variant(load_bench(path, lenient=True), stored.options)
            file = parse_campaign(stored.text, stored.name, stored.path.parent)
            wanted = ("pending", "failed") if retry_failed else ("pending",)
            to_come = [entry.point for entry in stored.entries() if entry.status in wanted]
            # Retrying repeats the calls of every step from the first that failed.
            first = min((point.step for point in to_come), default=len(file.step))
            steps, strategies = range(first, len(file.step)), _strategies_of(stored, to_come)
            for message in (
                *accepted_changes(stored, file, spec, steps, accept_changes),
                *accepted_edits(strategies, stored.options, accept_changes),
            ):
                on_event(Warned(message))
            if retry_failed:
                stored.requeue_failed()
            pending = (entry.point for entry in stored.entries() if entry.status == "pending")
            _require_operator(pending, spec, ask)
            stored.set_state("running")
            _finish(
                Worker(stored, file, spec, strategies, on_event, ask, control or Control()),
                resuming=True,
            )
        return status_of(stored)


def _finish(worker: Worker, *, resuming: bool) -> None:
    stored, worker.listener = worker.stored, _with_own_points(worker.listener)
    status: Status
    try:
        worker.work(resuming=resuming)
    except BaseException as error:
        status, reason = ending(error)
        with suppress(StoreError):
            stored.set_state(status, reason)
        worker.listener(CampaignEnded(stored.campaign_id, status, reason))
        raise
    runs = [entry for entry in stored.entries() if entry.point.measures]
    done = sum(entry.status == "done" for entry in runs)
    status, reason = "completed" if done else "failed", f"{done} of {len(runs)} runs finished"
    stored.set_state(status, reason)
    worker.listener(CampaignEnded(stored.campaign_id, status, reason))


def _begin(store: Store, campaign_id: str, plan: Campaign) -> StoredCampaign:
    options = {
        "bench_path": plan.bench_path,
        "simulate": plan.simulate,
        **input_contents(plan),
        "reading_time_s": plan.duration_s / plan.readings,
    }
    with store.database.transaction():
        number = store.database.insert(
            "campaigns",
            campaign_id=campaign_id,
            name=storable(plan.name),
            path=storable(str(plan.path)),
            text=plan.text,
            bench_text=plan.bench.text,
            simulated=plan.bench.simulated,
            options=json.dumps(jsonable(options)),
            status="running",
            started_utc=utc_now(),
        )
        for point in plan.points:
            columns = vars(point) | {"parameters": json.dumps(point.parameters)}
            store.database.insert("points", campaign=number, **columns)
    return StoredCampaign.find(store, campaign_id)


def _strategies_of(stored: StoredCampaign, points: Iterable[Point]) -> dict[str, OwnStrategy]:
    names = (point.parameters.get("strategy") for point in points)
    own = [name for name in names if name in stored.options.get("code", {})]
    strategies = own_strategies(map(str, own), stored.path.parent)
    if missing := set(own) - set(strategies):
        raise InputError(f"the strategy {missing.pop()} is no longer installed")
    return strategies


def _with_own_points(listener: CampaignListener) -> CampaignListener:
    """A point's parameters are a dictionary, which the worker has yet to measure by and store."""
    return lambda event: listener(deepcopy(event) if hasattr(event, "point") else event)


def _require_operator(points: Iterable[Point], spec: BenchSpec, ask: Ask | None) -> None:
    if ask is None and spec.has_hardware and any(point.kind == "prompt" for point in points):
        raise InputError("the campaign has prompts for an operator: pass `ask` to show them")


@contextmanager
def _claimed(store: Store, campaign_id: str) -> Iterator[None]:
    lock = store.database.claim(campaign_id)
    try:
        yield
    finally:
        store.database.release(lock)
