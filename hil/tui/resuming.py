"""Asking before work goes on, since it turns RF on, and on the bench that the work began on."""

from typing import Any

from textual.app import App

from hil.campaigns.status import status_of
from hil.campaigns.stored import StoredCampaign
from hil.runs.resume import require_resumable
from hil.runs.store import Store
from hil.tui import jobs
from hil.tui.dialogs import Question
from hil.tui.job_runner import JobRunner
from models.errors import InputError

_CHOICES = {"enter": "Resume", "a": "Resume with --accept-changes"}


def bench_text(path: object, simulated: bool) -> str:
    return f"{path or 'built in'} ({'simulated' if simulated else 'REAL instruments'})"


async def offer_run(app: App[Any], runner: JobRunner, run_id: str) -> None:
    def describe() -> list[tuple[str, str]]:
        with Store(runner.store) as store:
            run = store.find(run_id)
        require_resumable(run)
        if run.status in ("completed", "running"):
            raise InputError(f"run {run_id} is {run.status}, so there is nothing to resume")
        code = run.header.options.get("code")
        return [
            ("Run", f"{run_id}, {run.header.strategy}"),
            ("Status", f"{run.status}: {run.reason}"),
            ("Readings", f"{run.readings:,} of {run.header.budget:,}"),
            ("Bench", bench_text(run.provenance.bench_path, run.provenance.simulated)),
            *([("Runs the code", str(code["reference"]))] if code else []),
        ]

    if fields := await runner.attempt(describe):
        key = await app.push_screen_wait(Question(runner, "Resume the run?", fields, _CHOICES))
        if key and runner.start(jobs.resumed_search(run_id, accept_changes=key == "a")):
            await app.run_action("show('run')")


async def offer_campaign(app: App[Any], runner: JobRunner, campaign_id: str) -> None:
    def describe() -> list[tuple[str, str]]:
        with Store(runner.store) as store:
            stored = StoredCampaign.find(store, campaign_id)
            status = status_of(stored)
        counts = (f"{status.count(name)} {name}" for name in ("done", "failed", "pending"))
        return [
            ("Campaign", status.name),
            ("Status", f"{status.status}: {status.reason}"),
            ("Runs", ", ".join(counts)),
            ("Bench", bench_text(stored.options["bench_path"], status.simulated)),
        ]

    if fields := await runner.attempt(describe):
        choices = _CHOICES | {"f": "Resume with --retry-failed"}
        key = await app.push_screen_wait(Question(runner, "Resume the campaign?", fields, choices))
        job = jobs.resumed_campaign(campaign_id, accept_changes=key == "a", retry_failed=key == "f")
        if key and runner.start(job):
            await app.run_action("show('campaigns')")
