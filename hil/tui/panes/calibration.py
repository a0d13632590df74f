"""Calibrating, and the calibrations that runs on this bench use."""

from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.widgets import Label

from calibration.files.records import PARTS
from calibration.files.summary import findings
from hil.tui import jobs
from hil.tui.dialogs import Field, Form
from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.widgets.fields import NumberInput, choice, typed_path
from hil.tui.widgets.power_plot import PowerPlot
from hil.tui.widgets.text import Line, plain
from models.errors import InputError

_ALL = "all"
_FILES = {
    "power_meter": ("Power meter", "a CSV file of RF powers and their DC voltages"),
    "switch_on": ("Switch on", "a vendor's Touchstone file of the closed switch"),
    "switch_off": ("Switch off", "the same for the open switch"),
}


class CalibrationPane(Pane):
    ID, TITLE, START = "calibration", "Calibrate", "Calibrate"
    ABOUT = (
        "Measures the switches, rectifiers, transmitter and antennas with the bench's own "
        "instruments. Later runs use the results, which are saved beside the bench file."
    )
    BINDINGS: ClassVar[list[BindingType]] = [Binding("o", "files", "Input files", show=False)]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._part = choice((_ALL, *PARTS), _ALL)
        self._budget = NumberInput(0, id="calibration-budget")
        self._budget.value, self._budget.placeholder = "", "default"
        self._findings, self._progress = Line(), Line(classes="progress")
        self._list = VerticalScroll(self._findings, classes="framed")
        self._plot = PowerPlot()
        self._files: dict[str, Path | str] = {}
        self._shown: object = None

    def compose(self) -> ComposeResult:
        fields = Label("Budget"), self._budget, Label("Part"), self._part
        yield Horizontal(*fields, self.keys(), classes="controls")
        yield self._list
        with Vertical(classes="framed", id="sweep") as frame:
            frame.border_title = "DC power against readings"
            yield self._plot
        yield self._progress

    def opened(self) -> None:
        self.screen.set_focus(self._list)

    def on_select_changed(self) -> None:
        if self.has_focus_within:
            self.opened()

    def on_input_submitted(self) -> None:
        self.opened()

    def start(self) -> None:
        parts = () if self._part.value == _ALL else (str(self._part.value),)
        budget = int(self._budget.value) if self._budget.value else None
        self.runner.start(jobs.calibration(parts, budget=budget, **self._files))

    @work
    async def action_files(self) -> None:
        def parse(*texts: str) -> dict[str, Path | str]:
            *paths, delay = texts
            files = {key: typed_path(text) for key, text in zip(_FILES, paths, strict=True) if text}
            for path in files.values():
                if not path.is_file():
                    raise InputError(f"{path}: no such file")
            return {**files, "fixture_delay": delay} if delay else {**files}

        entries = [
            Field(label, str(self._files.get(key, "")), hint, path=True)
            for key, (label, hint) in _FILES.items()
        ]
        delay = str(self._files.get("fixture_delay", ""))
        entries.append(Field("Fixture delay", delay, "from each port of those two to the part"))
        form = Form(self.runner, "Optional files for the calibration", entries, parse)
        if (files := await self.app.push_screen_wait(form)) is not None:
            self._files = files

    def update_view(self) -> None:
        live, model = self.runner.live, self.runner.model
        if (shown := (live.findings, model)) != self._shown:
            self._shown = shown
            self._list.border_title = "Results" if live.findings else "In use on this bench"
            self._findings.show_fields(live.findings or self._in_use())
        if (run := live.calibration) is not None:
            self._plot.show([run.trace])
            doing = run.purpose if run.status == "running" else run.status
            self._progress.show(plain(f"{run.trace.count:,} readings, {doing}"))

    def _in_use(self) -> Iterator[tuple[str, str]]:
        model = self.runner.model
        if not model.calibrations:
            yield "None", "Runs use the values in the bench file."
            yield "Press r", self.ABOUT
        for file in model.calibrations:
            yield "File", file.name
            yield from findings(file.record)
        yield from (("Warning", warning) for warning in model.warnings)
