"""The doctor's checks, with what to do about those that fail."""

import textwrap
from collections.abc import Iterator
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.content import Content

from hil.doctor import Check
from hil.tui import jobs
from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.widgets.text import Line, plain

_LOOKS = {
    "ok": ("✓", "$text-success"),
    "warning": ("!", "$text-warning"),
    "failed": ("✗", "bold $text-error"),
    "skipped": ("-", "$foreground 70%"),
}


class DoctorPane(Pane):
    ID, TITLE, START = "doctor", "Doctor", "Check everything"
    ABOUT = (
        "Checks the libraries, each instrument and each RF path, and says how to mend what fails. "
        "Muting ends the checks. Nothing is stored."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("n", "no_rf", "Check without RF", show=False),
        Binding("b", "bundle", "Check, and bundle for a bug report", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._report = Line()
        self._list = VerticalScroll(self._report, classes="framed")
        self._shown: object = None

    def compose(self) -> ComposeResult:
        yield self.keys()
        yield self._list

    def opened(self) -> None:
        self.screen.set_focus(self._list)

    def start(self) -> None:
        self.runner.start(jobs.doctor(transmit=True))

    def action_no_rf(self) -> None:
        self.runner.start(jobs.doctor(transmit=False))

    def action_bundle(self) -> None:
        self.runner.start(jobs.doctor(transmit=True, bundle=True))

    def update_view(self) -> None:
        checks, job = self.runner.live.checks, self.runner.job
        title = "Checking..." if job and job.kind == "doctor" else "Checks, failures first"
        if self._list.border_title != title:
            self._list.border_title = title
        if (shown := (checks, self._report.size.width)) != self._shown:
            self._shown = shown
            urgent = sorted(checks, key=lambda check: (check.status != "failed", not check.remedy))
            lines = [line for check in urgent for line in _lines(check, self._report.size.width)]
            self._report.show(Content("\n").join(lines) if checks else plain(self.ABOUT))


def _lines(check: Check, width: int) -> Iterator[Content]:
    mark, style = _LOOKS[check.status]
    head = plain(f"{mark} {check.status:<8}", style) + plain(
        f"{check.subject} {check.name} ".ljust(20)
    )
    indent = head.cell_length
    for text, look in ((check.detail or "-", ""), (check.remedy, "bold")):
        for line in textwrap.wrap(text, max(width - indent, 20)):
            yield head + plain(line, look)
            head = plain(" " * indent)
