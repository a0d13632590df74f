"""A campaign on the terminal: its plan, its progress, its prompts and its results."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Self

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from drivers.errors import BenchFault
from hil.campaigns.events import CampaignEnded, CampaignEvent, PointEnded, PointStarted
from hil.campaigns.points import Point
from hil.campaigns.status import CampaignStatus, point_rows
from hil.cli import output
from hil.cli.measure import labels_text
from hil.cli.watch import store_flag
from hil.reports.writing import export_run, write_report
from hil.runs.events import Measured, Warned
from models.errors import InputError
from models.files.units import format_duration

if TYPE_CHECKING:
    from hil.campaigns.campaign import Campaign

# Rows printed, about a screenful. More would scroll the start of the table out of view.
_LISTED = 40


class Display(ExitStack):
    """Progress on standard error, where whatever the user's own functions print goes too."""

    def __init__(self, store: Path, yes: bool) -> None:
        super().__init__()
        self._store, self._yes = store, yes
        self._started: PointStarted | None = None
        self._hardware = True
        self._warned: set[str] = set()
        terminal = output.console(stderr=True)
        self._bar = Progress(
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False),
            console=terminal,
            transient=True,
            disable=not terminal.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self.enter_context(redirect_stdout(sys.stderr))
        self.enter_context(self._bar)
        return self

    def listen(self, event: CampaignEvent) -> None:
        match event:
            case PointStarted():
                if self._started is None:
                    output.note(f"{event.campaign_id}: {event.points} points")
                self._started, self._hardware = event, event.hardware
                self._advance(event, 0)
            case Measured(step=int(step)) if self._started is not None:
                self._advance(self._started, step + 1)
            case PointEnded() if self._started is not None:
                left = format_duration(round(self._started.time_left_s(event.point.readings)))
                outcome = (
                    event.summary if event.status == "done" else f"{event.status}: {event.summary}"
                )
                place = f"[{event.point.position}/{self._started.points}, {left} left]"
                output.note(f"{place} {event.point.label}: {outcome or 'done'}")
            case Warned() if event.message not in self._warned:
                self._warned.add(event.message)
                output.warn(event.message)
            case CampaignEnded() if event.status != "completed":
                self._cut_short(event)

    def _cut_short(self, event: CampaignEnded) -> None:
        which = f"{event.campaign_id}{store_flag(self._store)}"
        figures = f"hil runs report {which}"
        if event.status in ("tripped", "failed"):
            # Nobody is there to ask for them. If this fails too, the first fault is the news.
            with suppress(OSError, BenchFault, InputError):
                figures = str(_write_files(event.campaign_id, self._store)[0])
        output.note(f"campaign {event.status}; the figures so far: {figures}")
        output.note(f"to go on: hil campaign resume {which}")

    def ask(self, prompt: str) -> None:
        if self._yes or not (sys.stdin.isatty() or self._hardware):
            return
        self._bar.stop()
        self._bar.console.bell()
        output.note(f"{prompt}\nThe radios are muted. Press Enter when that is done.")
        if not sys.stdin.readline():
            raise InputError("a prompt needs an operator: resume in a terminal, or with --yes")
        self._bar.start()

    def _advance(self, started: PointStarted, readings: int) -> None:
        left = format_duration(round(started.time_left_s(readings)))
        self._bar.update(
            self._task,
            total=started.readings_planned,
            completed=started.readings_behind + min(readings, started.point.readings),
            description=output.plain(f"{left} left: {started.point.label}").plain,
        )


def print_plan(plan: "Campaign", as_json: bool) -> None:
    for message in plan.warnings:
        output.warn(message)
    if as_json:
        keys = ("name", "runs", "readings", "duration_s", "warnings", "points")
        fields = {key: getattr(plan, key) for key in keys}
        return output.print_json({"dry_run": True, "simulated": plan.bench.simulated, **fields})
    rows = [(p.position, p.kind, p.label, p.readings or "") for p in plan.points[:_LISTED]]
    output.print_table(("Point", "Kind", "What", "Readings"), rows)
    if len(plan.points) > _LISTED:
        output.say(f"and {len(plan.points) - _LISTED} more")
    tracks = plan.tracking_s > 0
    output.say(f"\nCampaign {plan.name} passed every check; nothing was measured.", "bold")
    return output.print_fields(
        [
            ("Bench", f"{plan.bench_path}{' (simulated)' * plan.bench.simulated}"),
            ("Runs", plan.runs),
            ("Readings", f"up to {plan.readings:,}" + ", and those of tracking" * tracks),
            ("Duration", f"about {format_duration(plan.duration_s)} of instrument time"),
            *_labels_field(plan.points),
        ]
    )


def _labels_field(points: Iterable[Point]) -> list[tuple[str, str]]:
    """The columns of the campaign's settings files that set nothing."""
    names = dict.fromkeys(name for p in points for name in p.parameters.get("columns", ()))
    return [("Labels", labels_text(names))] if names else []


def conclude(status: CampaignStatus, store: Path, as_json: bool) -> None:
    """Leave the report and the table for the morning, print the result, and set the exit status."""
    report, table = _write_files(status.campaign_id, store)
    if as_json:
        output.print_json(status_json(status) | {"report": report, "table": table})
    else:
        print_status(status, store, [("Report", str(report)), ("Table", str(table))])
    raise typer.Exit(0 if status.passed else 1)


def _write_files(campaign_id: str, store: Path) -> tuple[Path, Path]:
    report = write_report(campaign_id, store=store)
    export_run(campaign_id, table := report.with_suffix(".csv"), store=store)
    return report, table


def status_json(status: CampaignStatus) -> dict[str, object]:
    counts = {name: status.count(name) for name in ("done", "failed", "pending")}
    points = point_rows(status.points)
    return (
        vars(status)
        | counts
        | {"runs": len(status.runs), "passed": status.passed, "points": points}
    )


def print_campaigns(campaigns: list[CampaignStatus], store: Path, as_json: bool) -> None:
    if as_json:
        entries = [{k: v for k, v in status_json(c).items() if k != "points"} for c in campaigns]
        output.print_json({"campaigns": entries})
    elif campaigns:
        rows = [
            (c.campaign_id, c.status, f"{c.count('done')} of {len(c.runs)}", c.name)
            for c in campaigns
        ]
        output.print_table(("Campaign (UTC)", "Status", "Runs done", "Name"), rows)
    else:
        output.say(f"No campaigns in {store}. `hil init` writes a file to start from.")


def print_points(status: CampaignStatus) -> None:
    settled = [result for result in status.points if result.status != "pending"][-_LISTED:]
    if settled:
        rows = [(r.point.position, r.point.label, r.status, r.reason) for r in settled]
        output.print_table(("Point", "What", "Status", "Result"), rows)
        output.say()


def print_status(
    status: CampaignStatus, store: Path, more: list[tuple[str, str]] | None = None
) -> None:
    output.say(f"Campaign {status.name}{' (simulated)' * status.simulated}", "bold")
    counts = ", ".join(f"{status.count(name)} {name}" for name in ("done", "failed", "pending"))
    fields = [
        ("Id", status.campaign_id),
        ("Status", ": ".join(filter(None, (status.status, status.reason)))),
        ("Runs", counts),
        ("Readings", f"{status.readings:,}"),
        *_labels_field(result.point for result in status.points),
    ]
    if status.current is not None:
        fields.append(
            ("At", f"point {status.current.point.position}: {status.current.point.label}")
        )
        fields.append(("Time left", f"about {format_duration(round(status.time_left_s))}"))
        if status.status != "running":
            fields.append(("Next", f"hil campaign resume {status.campaign_id}{store_flag(store)}"))
    if status.has_thresholds:
        verdicts = status.violations[:_LISTED] or ["all met" + " so far" * (not status.passed)]
        fields += [("Thresholds", verdict) for verdict in verdicts]
    output.print_fields(fields + (more or []))
