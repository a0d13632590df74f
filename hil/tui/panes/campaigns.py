"""Starting, watching and resuming campaigns."""

from typing import ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from hil.campaigns.campaign import Campaign, load_campaign
from hil.campaigns.status import CampaignStatus, campaign_status, list_campaigns
from hil.tui import jobs
from hil.tui.dialogs import Field, Form, Question
from hil.tui.job_runner import JobRunner
from hil.tui.panes.store_pane import StorePane
from hil.tui.resuming import bench_text, offer_campaign
from hil.tui.widgets.fields import typed_path
from hil.tui.widgets.table import Rows
from hil.tui.widgets.text import Line, plain, progress_line
from models.errors import InputError
from models.files.units import format_duration

# Rows shown around the current point. More show more of a campaign, and slow every refresh.
LISTED_POINTS = 100


class CampaignsPane(StorePane):
    ID, TITLE, START = "campaigns", "Campaigns", "New campaign"
    ABOUT = (
        "A campaign file is checked and its length shown before anything is measured. Its runs "
        "appear on the Run tab. At a prompt the radios are muted until you press g."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("u", "resume", "Resume", show=False),
        Binding("e", "export", "Export", show=False),
        Binding("h", "report", "HTML report", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(
            runner, Rows("Campaign (UTC)", "Status", "Runs", "Name", id="campaign-list")
        )
        self._points = Rows("Point", "Status", "What", "Result", id="points")
        self._progress, self._verdict = Line(classes="progress"), Line(classes="verdict")
        self._campaigns: dict[str, CampaignStatus] = {}
        self._file = ""

    def compose(self) -> ComposeResult:
        self.rows.border_title, self._points.border_title = "Campaigns", "Points"
        yield from (self.keys(), self.rows, self._points, self._verdict, self._progress)

    def start(self) -> None:
        self._new()

    @work
    async def _new(self) -> None:
        def check(file: str) -> Campaign:
            if not file:
                raise InputError("name a campaign file; `hil init` writes one to start from")
            self._file = file
            return load_campaign(typed_path(file))

        runner, path = self.runner, self.runner.spec.path
        usual = self._file or (str(path.with_name("campaign.toml")) if path else "campaign.toml")
        form = Form(runner, "New campaign", [Field("File", usual, path=True)], check)
        if (plan := await self.app.push_screen_wait(form)) is None:
            return
        fields = [
            ("Campaign", plan.name),
            ("Bench", bench_text(plan.bench_path, plan.bench.simulated)),
            ("Runs", f"{plan.runs:,}, with up to {plan.readings:,} readings"),
            ("Duration", f"about {format_duration(plan.duration_s)} of instrument time"),
            *(("Warning", warning) for warning in plan.warnings),
        ]
        question = Question(runner, "It passed every check. Start it?", fields, {"enter": "Start"})
        if await self.app.push_screen_wait(question):
            runner.start(jobs.campaign(plan))

    @work
    async def action_resume(self) -> None:
        if self.rows.chosen and self.runner.free():
            await offer_campaign(self.app, self.runner, self.rows.chosen)

    async def load(self) -> None:
        runner, running = self.runner, self._under_way()
        if running in self._campaigns:
            found = await runner.attempt(lambda: [campaign_status(running or "", runner.store)])
        else:
            found = await runner.attempt(lambda: list_campaigns(runner.store))
        new = running if running not in self._campaigns else None
        self._campaigns |= {status.campaign_id: status for status in found or ()}
        rows = {
            name: (name, s.status, f"{s.count('done')} of {len(s.runs)}", s.name)
            for name, s in reversed(self._campaigns.items())
        }
        self.rows.show(rows, new)
        self._show_points()

    def on_data_table_row_highlighted(self, event: Rows.RowHighlighted) -> None:
        if event.data_table is self.rows:
            self._show_points()

    def on_data_table_row_selected(self) -> None:
        if (status := self._campaigns.get(self.rows.chosen or "")) is not None:
            failed = [result for result in status.points if result.status == "failed"]
            fields = [
                ("Name", status.name + " (simulated)" * status.simulated),
                ("Status", _state(status)),
                ("Readings", f"{status.readings:,}"),
                *(("Threshold", violation) for violation in status.violations[:LISTED_POINTS]),
                *(
                    (f"Point {r.point.position}", f"failed: {r.reason}")
                    for r in failed[:LISTED_POINTS]
                ),
            ]
            self.app.push_screen(Question(self.runner, status.campaign_id, fields, {}))

    def update_view(self) -> None:
        super().update_view()
        live, width = self.runner.live, self._progress.size.width
        if self._under_way() and (point := live.point) is not None:
            into = min(live.run.spent, point.point.readings) if live.run else 0
            share = (point.readings_behind + into) / max(point.readings_planned, 1)
            left = format_duration(max(round(point.time_left_s(into)), 1))
            words = f"point {point.point.position} of {point.points}, about {left} left"
            self._progress.show(progress_line(share, words, width))
        elif (status := self._campaigns.get(self.rows.chosen or "")) is not None:
            settled = sum(result.status != "pending" for result in status.points)
            self._progress.show(progress_line(settled / len(status.points), _state(status), width))
        else:
            self._progress.show(plain("No campaigns yet. `hil init` writes a file to start from."))

    def _under_way(self) -> str | None:
        job, point = self.runner.job, self.runner.live.point
        return point.campaign_id if job and job.kind == "campaign" and point else None

    def _show_points(self) -> None:
        if (status := self._campaigns.get(self.rows.chosen or "")) is None:
            return
        current = status.current
        at = len(status.points) if current is None else current.point.position
        first = max(min(at - LISTED_POINTS // 2, len(status.points) - LISTED_POINTS), 0)
        rows = {
            str(r.point.position): (
                r.point.position,
                "running" if r is current and status.status == "running" else r.status,
                r.point.label,
                r.reason,
            )
            for r in status.points[first : first + LISTED_POINTS]
        }
        self._points.show(rows, None if self._points.has_focus else str(at))
        self._verdict.display = status.has_thresholds
        if status.violations:
            words = f"Thresholds broken: {len(status.violations)}. Enter lists them."
            self._verdict.show(plain(words, "$text-warning"))
        else:
            self._verdict.show(plain("Thresholds: all met" + " so far" * (not status.passed)))


def _state(status: CampaignStatus) -> str:
    return ": ".join(filter(None, (status.status, status.reason)))
