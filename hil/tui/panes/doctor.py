"""The doctor's checks, with what to do about those that fail."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, VerticalScroll
from textual.content import Content

from hil.doctor import Check
from hil.tui import jobs
from hil.tui.desk import Desk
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
    BINDINGS: ClassVar[list[BindingType]] = [Binding("n", "no_rf", "Check without RF", show=False)]

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._list = VerticalScroll(Line(plain(self.ABOUT)), classes="framed")
        self._shown: tuple[Check, ...] = ()

    def compose(self) -> ComposeResult:
        yield self.keys()
        yield self._list

    def opened(self) -> None:
        self._list.focus()

    def start(self) -> None:
        self.desk.start(jobs.doctor(transmit=True))

    def action_no_rf(self) -> None:
        self.desk.start(jobs.doctor(transmit=False))

    def update_view(self) -> None:
        checks, job = self.desk.live.checks, self.desk.job
        title = "Checking..." if job and job.kind == "doctor" else "Checks, failures first"
        if self._list.border_title != title:
            self._list.border_title = title
        if checks != self._shown:
            self._shown = checks
            self._list.remove_children()
            urgent = sorted(checks, key=lambda check: (check.status != "failed", not check.remedy))
            self._list.mount_all(map(_row, urgent))


def _row(check: Check) -> Horizontal:
    mark, style = _LOOKS[check.status]
    lines = [plain(check.detail), *([plain(check.remedy, "bold")] if check.remedy else [])]
    return Horizontal(
        Line(plain(f"{mark} {check.status}", style), classes="verdict"),
        Line(plain(f"{check.subject} {check.name}"), classes="subject"),
        Line(Content("\n").join(lines), classes="detail"),
        classes="check",
    )
