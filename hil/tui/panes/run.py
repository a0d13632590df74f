"""Starting a search and watching it."""

from typing import Any, ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.content import Content
from textual.widgets import Label

from hil.runs.search import DEMO_BUDGET, codebook_coders
from hil.runs.store.record import ratio_db
from hil.strategies.registry import DEFAULT_STRATEGY, STRATEGIES, default_budget
from hil.tui import jobs
from hil.tui.dialogs import Field, Form
from hil.tui.job_runner import JobRunner
from hil.tui.live import RunProgress
from hil.tui.panes.pane import Pane
from hil.tui.widgets.antenna_card import Gallery
from hil.tui.widgets.fields import NumberInput, choice, typed_path
from hil.tui.widgets.power_plot import LEGEND, PowerPlot
from hil.tui.widgets.readout import Readout
from hil.tui.widgets.status import MessageLog
from hil.tui.widgets.text import Line, plain, progress_line
from models.errors import InputError
from models.files.formatting import decibels, watts
from models.files.units import format_duration, parse_quantity

_FIGURES = ("Gain", "Best", "Baseline", "Of optimum")
# Time without a reading before the screen says so. Shorter flickers; longer looks like a hang.
_QUIET_S = 3.0


class RunPane(Pane):
    ID, TITLE, START = "run", "Run", "Start"
    ABOUT = (
        "Search for the setting with the most DC power. Tab reaches the strategy and the budget. "
        "While it runs, the gain is that of the best reading; at the end it is measured afresh."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("o", "options", "Options", show=False),
        Binding("escape", "leave_field", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        spec = runner.spec
        self._strategy = choice(STRATEGIES, DEFAULT_STRATEGY)
        self._budget = NumberInput(
            default_budget(spec.link) if spec.path else DEMO_BUDGET, "budget"
        )
        self._plot = PowerPlot("Press r to start a search. Space mutes at any time.")
        self._figures = [Line(classes="figure") for _ in _FIGURES]
        self._progress, self._gallery = Line(classes="progress"), Gallery(runner)
        self._gain = Readout()
        self._typed = ("", "", "")
        self._options: dict[str, Any] = {}

    def compose(self) -> ComposeResult:
        with Horizontal(classes="controls"):
            yield from (Label("Strategy"), self._strategy, Label("Budget"), self._budget)
            yield self.keys()
        with Horizontal(id="watch"):
            with Vertical(classes="framed") as frame:
                frame.border_title, frame.border_subtitle = "DC power against readings", LEGEND
                yield self._plot
            with Vertical(classes="side"):
                with Vertical(classes="framed", id="gain") as frame:
                    frame.border_title = "Gain over the baseline"
                    yield self._gain
                with VerticalScroll(classes="framed", can_focus=False) as frame:
                    frame.border_title = "Messages"
                    yield MessageLog(self.runner)
        yield Horizontal(*self._figures, id="figures")
        yield self._progress
        self._gallery.can_focus = False
        yield self._gallery

    def on_select_changed(self) -> None:
        self.action_leave_field()

    def on_input_submitted(self) -> None:
        self.action_leave_field()

    def action_leave_field(self) -> None:
        if self.has_focus_within:
            self.focus()

    def start(self) -> None:
        budget = int(self._budget.value) if self._budget.value else None
        self.action_leave_field()
        self.runner.start(
            jobs.search(strategy=self._strategy.value, budget=budget, **self._options)
        )

    @work
    async def action_options(self) -> None:
        track, codebook, note = self._typed
        entries = (
            Field("Seed", str(self.runner.seed), "0"),
            Field("Track for", track, 'hold the power up after the search, as in "10 min"'),
            Field("Codebook", codebook, "a file for the codebook strategy", path=True),
            Field("Note", note, "kept with each run"),
        )
        form = Form(self.runner, "Options of the next runs", entries, self._parse)
        if chosen := await self.app.push_screen_wait(form):
            self.runner.seed, self._typed, self._options = chosen
            if self._options["codebook"]:
                self._strategy.value = "codebook"

    def _parse(
        self, seed: str, track: str, codebook: str, note: str
    ) -> tuple[int, tuple[str, str, str], dict[str, Any]]:
        if seed and not (seed.isdecimal() and len(seed) < 19):
            raise InputError(f"the seed is a whole number of up to 18 digits, not {seed!r:.40}")
        options = {
            "track_s": parse_quantity(track, "s") if track else 0.0,
            "codebook": codebook_coders(typed_path(codebook) if codebook else (), self.runner.spec),
            "notes": [note] if note else [],
        }
        return int(seed or 0), (track, codebook, note), options

    def update_view(self) -> None:
        run = self.runner.live.search
        figures = _figures(run) if run else dict.fromkeys(_FIGURES[:3], "-")
        self._gain.show(figures["Gain"])
        shown = [Content.assemble(f"{k} ", (v, "bold")) for k, v in figures.items()]
        for number, line in enumerate(self._figures):
            line.show(shown[number] if number < len(shown) else plain(""))
        if run is None:
            self._gallery.show(None)
        else:
            self._gallery.show(run.result.setting if run.result else run.trace.best)
            self._plot.show([run.trace], run.started.budget)
            self._progress.show(_progress(run, self.runner, self._progress.size.width))


def _figures(run: RunProgress) -> dict[str, str]:
    trace, result = run.trace, run.result
    name, power_w, baseline_w = "Best", trace.best_w, trace.baseline_w
    if result is not None:
        name, power_w, baseline_w = "Result", result.p_dc_w, result.baseline_p_dc_w
    elif run.tracking and trace.recent:
        name, power_w = "Now", trace.recent[-1][1]
    figures = {
        "Gain": decibels(ratio_db(power_w or 0.0, baseline_w or 0.0)),
        name: watts(power_w),
        "Baseline": watts(baseline_w),
    }
    if result is not None and result.share_of_optimum is not None:
        figures["Of optimum"] = f"{result.share_of_optimum:.1%}"
    return figures


def _progress(run: RunProgress, runner: JobRunner, width: int) -> Content:
    budget = run.started.budget or 1
    words = f"{run.trace.count if run.tracking else run.spent:,} of {budget:,}"
    if run.status != "running":
        words += f", {run.status}: {run.started.run_id}"
    elif run.tracking:
        words = f"tracking, {run.trace.count:,} readings"
    elif not runner.paused and (quiet_s := runner.live.quiet_s) >= _QUIET_S:
        words += f", computing or waiting for {format_duration(round(quiet_s))}"
    else:
        words += f", {'paused' if runner.paused else run.purpose}"
        if (left_s := run.time_left_s) is not None:
            words += f", up to {format_duration(max(round(left_s), 1))} left"
    return progress_line(1.0 if run.status == "completed" else run.spent / budget, words, width)
