"""What the desk can be asked to do. Each job calls what the command line calls."""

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
from hil.doctor import examine
from hil.reports.writing import export_run, write_report
from hil.runs.control import Control, Stopped
from hil.runs.manual import manual_run
from hil.runs.result import Result
from hil.runs.resume import resume_run
from hil.runs.search import run
from hil.tui.job_runner import Desk, Job
from models.files.formatting import decibels, watts

MANUAL_PERIOD_S = 0.2


def connection() -> Job:
    """Ask each instrument who it is. That leaves the radios muted."""

    def work(desk: Desk, control: Control) -> None:
        was_lost, spec = desk.lost, desk.reload()
        for name in spec.duties:
            if desk.closing:
                return
            try:
                identify(spec, name)
            except BenchFault as fault:
                desk.found(name, str(fault).removeprefix(f"{name}: "))
                desk.live.say(str(fault), "error")
            else:
                desk.found(name, "")
        if was_lost and not desk.lost:
            desk.live.say("Every instrument answers again.")

    return Job("connection", work, pausable=False)


def search(**options: Any) -> Job:
    """`options` are those of `hil.run`."""
    return _search(lambda desk, **watch: run(desk.reload(), seed=desk.seed, **options, **watch))


def resumed_search(run_id: str, *, accept_changes: bool = False) -> Job:
    return _search(lambda _, **watch: resume_run(run_id, accept_changes=accept_changes, **watch))


def manual() -> Job:
    """Read the meters at whatever the desk's hand is set to, until stopped."""

    def work(desk: Desk, control: Control) -> None:
        spec, hand = desk.reload(), desk.hand
        with (
            manual_run(spec, seed=desk.seed, **_watched(desk, control)) as bench,
            suppress(Stopped),
        ):
            while True:
                hand.moved.clear()
                bench.measure(hand.setting)
                hand.moved.wait(MANUAL_PERIOD_S)
        desk.live.say(f"Manual control ended. Its readings are in run {bench.run_id}.")

    return Job("manual", work)


def doctor(*, transmit: bool) -> Job:
    def work(desk: Desk, control: Control) -> None:
        live = desk.live
        live.checks = ()
        for check in examine(desk.reload(), transmit=transmit, seed=desk.seed, control=control):
            live.checks += (check,)
            if check.name == "identity":
                desk.found(check.subject, "" if check.status == "ok" else check.detail)
        counts = Counter(check.status for check in live.checks)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items())
        live.say(f"Doctor: {summary}.", "warning" if counts["failed"] else "note")

    return Job("doctor", work, pausable=False)


def calibration(parts: tuple[str, ...], **files: Any) -> Job:
    """`files` are those that `hil.calibrate` takes."""

    def work(desk: Desk, control: Control) -> None:
        desk.live.findings = ()
        found = calibrate(desk.reload(), parts, seed=desk.seed, **files, **_watched(desk, control))
        saved = [("Saved", str(path)) for path in found.files.values()]
        unsaved = [("Not saved", "this bench has no file, so later runs do not use these results")]
        warned = [("Warning", warning) for warning in found.warnings]
        desk.live.findings = (*found.findings, *warned, *(saved or unsaved))
        desk.reload()
        desk.live.say(f"Calibrated {', '.join(found.results)} in {found.readings} readings.")

    return Job("calibration", work)


def campaign(plan: Campaign) -> Job:
    return _campaign(partial(run_campaign, plan))


def resumed_campaign(campaign_id: str, **options: Any) -> Job:
    """`options` are those of `hil.resume_campaign`."""
    return _campaign(partial(resume_campaign, campaign_id, **options))


def _search(call: Callable[..., Result]) -> Job:
    def work(desk: Desk, control: Control) -> None:
        desk.cut_short = None
        result = call(desk, **_watched(desk, control))
        if desk.live.run is not None:
            desk.live.run.result = result
        count = len(result.warnings)
        desk.live.say(
            f"Done: {watts(result.p_dc_w)}, {decibels(result.gain_db)} over the baseline "
            f"({result.reason})." + f" {count} warning{'s' * (count > 1)}: press l." * (count > 0)
        )

    return Job("search", work)


def _campaign(call: Callable[..., CampaignStatus]) -> Job:
    def work(desk: Desk, control: Control) -> None:
        desk.cut_short = desk.live.point = None
        status = call(ask=desk.ask, **_watched(desk, control))
        report = write_report(status.campaign_id, store=desk.store)
        export_run(status.campaign_id, report.with_suffix(".csv"), store=desk.store)
        broken = f" Thresholds broken: {len(status.violations)}." * bool(status.violations)
        text = f"Campaign {status.status}: {status.reason}.{broken} Report: {report}"
        desk.live.say(text, "note" if status.passed else "warning")

    return Job("campaign", work)


def _watched(desk: Desk, control: Control) -> dict[str, Any]:
    return {"store": desk.store, "on_event": desk.live.listen, "control": control}
