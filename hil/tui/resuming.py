"""Asking before work goes on, since it turns RF on, and on the bench that the work began on."""

from typing import Any

from textual.app import App

from hil.campaigns.status import status_of
from hil.campaigns.stored import Ledger
from hil.runs.replay import require_search
from hil.runs.store import Store
from hil.tui import jobs
from hil.tui.dialogs import Question
from hil.tui.job_runner import Desk
from models.errors import InputError

_CHOICES = {"enter": "Resume", "a": "Resume with --accept-changes"}


def bench_text(path: object, simulated: bool) -> str:
    return f"{path or 'built in'} ({'simulated' if simulated else 'REAL instruments'})"


async def offer_run(app: App[Any], desk: Desk, run_id: str) -> None:
    def describe() -> list[tuple[str, str]]:
        with Store(desk.store) as store:
            run = store.find(run_id)
        require_search(run, "resumed")
        if run.status in ("completed", "running"):
            raise InputError(f"run {run_id} is {run.status}, so there is nothing to resume")
        return [
            ("Run", f"{run_id}, {run.header.strategy}"),
            ("Status", f"{run.status}: {run.reason}"),
            ("Readings", f"{run.readings:,} of {run.header.budget:,}"),
            ("Bench", bench_text(run.provenance.bench_path, run.provenance.simulated)),
        ]

    if fields := await desk.attempt(describe):
        key = await app.push_screen_wait(Question(desk, "Resume the run?", fields, _CHOICES))
        if key and desk.start(jobs.resumed_search(run_id, accept_changes=key == "a")):
            await app.run_action("show('run')")


async def offer_campaign(app: App[Any], desk: Desk, campaign_id: str) -> None:
    def describe() -> list[tuple[str, str]]:
        with Store(desk.store) as store:
            ledger = Ledger.find(store, campaign_id)
            status = status_of(ledger)
        counts = (f"{status.count(name)} {name}" for name in ("done", "failed", "pending"))
        return [
            ("Campaign", status.name),
            ("Status", f"{status.status}: {status.reason}"),
            ("Runs", ", ".join(counts)),
            ("Bench", bench_text(ledger.options["bench_path"], status.simulated)),
        ]

    if fields := await desk.attempt(describe):
        choices = _CHOICES | {"f": "Resume with --retry-failed"}
        key = await app.push_screen_wait(Question(desk, "Resume the campaign?", fields, choices))
        job = jobs.resumed_campaign(campaign_id, accept_changes=key == "a", retry_failed=key == "f")
        if key and desk.start(job):
            await app.run_action("show('campaigns')")
