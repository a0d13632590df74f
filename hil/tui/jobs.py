"""What the job runner can be asked to do. Each job calls what the command line calls."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from drivers.errors import BenchFault
from hil.bench.opening import identify
from hil.calibrating.calibrate import calibrate
from hil.campaigns.campaign import Campaign
from hil.campaigns.running import resume_campaign, run_campaign
from hil.campaigns.status import CampaignStatus
from hil.doctor import Check, examine, write_bundle
from hil.reports.writing import export_run, write_report
from hil.runs.arrays import RunData
from hil.runs.control import Control, Stopped
from hil.runs.manual import manual_run
from hil.runs.measure import measure
from hil.runs.result import Result
from hil.runs.resume import resume_run
from hil.runs.search import run
from hil.tui.job_runner import Job, JobRunner
from models.files.formatting import decibels, watts

# Between readings while nothing is changed. Shorter makes the meter livelier, and stores more rows.
MANUAL_PERIOD_S = 0.2


def connection() -> Job:
    """Ask each instrument who it is. That leaves the radios muted."""

    def work(runner: JobRunner, control: Control) -> None:
        was_lost, spec = runner.lost, runner.reload()
        for name in spec.duties:
            if runner.closing:
                return
            try:
                identify(spec, name)
            except BenchFault as fault:
                runner.found(name, str(fault).removeprefix(f"{name}: "))
                runner.live.say(str(fault), "error")
            else:
                runner.found(name, "")
        if was_lost and not runner.lost:
            runner.live.say("Every instrument answers again.")

    return Job("connection", work, pausable=False)


def search(**options: Any) -> Job:
    """`options` are those of `hil.run`."""
    return _search(
        lambda runner, **watch: run(runner.reload(), seed=runner.seed, **options, **watch)
    )


def measurement(**options: Any) -> Job:
    """`options` are those of `hil.measure`."""
    return _search(lambda runner, **watch: measure(runner.reload(), **options, **watch))


def resumed_search(run_id: str, *, accept_changes: bool = False) -> Job:
    return _search(lambda _, **watch: resume_run(run_id, accept_changes=accept_changes, **watch))


def manual() -> Job:
    """Read the meters at the manual setting, whatever it becomes, until stopped."""

    def work(runner: JobRunner, control: Control) -> None:
        spec, manual_setting = runner.reload(), runner.manual_setting
        with (
            manual_run(spec, seed=runner.seed, **_watched(runner, control)) as bench,
            suppress(Stopped),
        ):
            while True:
                manual_setting.moved.clear()
                bench.measure(manual_setting.setting)
                manual_setting.moved.wait(MANUAL_PERIOD_S)
        runner.live.say(f"Manual control ended. Its readings are in run {bench.run_id}.")

    return Job("manual", work)


def doctor(*, transmit: bool, bundle: bool = False) -> Job:
    """A `bundle` goes into the store's folder of reports."""

    def work(runner: JobRunner, control: Control) -> None:
        live = runner.live

        def found(check: Check) -> None:
            live.checks += (check,)
            if check.name == "identity":
                runner.found(check.subject, "" if check.status == "ok" else check.detail)

        live.checks = ()
        spec, saved = runner.reload(), ""
        options: dict[str, Any] = {"transmit": transmit, "seed": runner.seed, "control": control}
        if bundle:
            path = (
                runner.store / "reports" / time.strftime("doctor-%Y%m%d-%H%M%S.zip", time.gmtime())
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bundle(spec, path, on_check=found, **options)
            saved = f" Wrote {path}"
        else:
            for check in examine(spec, **options):
                found(check)
        counts: Counter[str] = Counter(check.status for check in runner.live.checks)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items())
        live.say(f"Doctor: {summary}.{saved}", "warning" if counts["failed"] else "note")

    return Job("doctor", work, pausable=False)


def calibration(parts: tuple[str, ...], **options: Any) -> Job:
    """`options` are the budget and the files that `hil.calibrate` takes."""

    def work(runner: JobRunner, control: Control) -> None:
        runner.live.findings = ()
        found = calibrate(
            runner.reload(), parts, seed=runner.seed, **options, **_watched(runner, control)
        )
        saved = [("Saved", str(path)) for path in found.files.values()]
        unsaved = [("Not saved", "this bench has no file, so later runs do not use these results")]
        warned = [("Warning", warning) for warning in found.warnings]
        runner.live.findings = (*found.findings, *warned, *(saved or unsaved))
        runner.reload()
        runner.live.say(f"Calibrated {', '.join(found.results)} in {found.readings} readings.")

    return Job("calibration", work)


def campaign(plan: Campaign) -> Job:
    return _campaign(partial(run_campaign, plan))


def resumed_campaign(campaign_id: str, **options: Any) -> Job:
    """`options` are those of `hil.resume_campaign`."""
    return _campaign(partial(resume_campaign, campaign_id, **options))


def _search(call: Callable[..., Result | RunData]) -> Job:
    def work(runner: JobRunner, control: Control) -> None:
        runner.cut_short = None
        result = call(runner, **_watched(runner, control))
        if isinstance(result, RunData):
            summary = (
                f"{result.record.reason}; the strongest reading was {watts(result.p_dc_w.max())}"
            )
            runner.live.say(f"Done: {summary}. History exports run {result.run_id}.")
            return
        if runner.live.run is not None:
            runner.live.run.result = result
        count, error = len(result.warnings), result.prediction_error
        runner.live.say(
            f"Done: {watts(result.p_dc_w)}, {decibels(result.gain_db)} over the baseline "
            f"({result.reason})."
            + ("" if error is None else f" Prediction error {error:.1%}.")
            + f" {count} warning{'s' * (count > 1)}: press l." * (count > 0)
        )

    return Job("search", work)


def _campaign(call: Callable[..., CampaignStatus]) -> Job:
    def work(runner: JobRunner, control: Control) -> None:
        runner.cut_short = runner.live.point = None
        status = call(ask=runner.ask, **_watched(runner, control))
        report = write_report(status.campaign_id, store=runner.store)
        export_run(status.campaign_id, report.with_suffix(".csv"), store=runner.store)
        broken = f" Thresholds broken: {len(status.violations)}." * bool(status.violations)
        text = f"Campaign {status.status}: {status.reason}.{broken} Report: {report}"
        runner.live.say(text, "note" if status.passed else "warning")

    return Job("campaign", work)


def _watched(runner: JobRunner, control: Control) -> dict[str, Any]:
    return {"store": runner.store, "on_event": runner.live.listen, "control": control}
