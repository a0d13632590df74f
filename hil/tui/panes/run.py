"""Starting a search and watching it."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.content import Content
from textual.widgets import Label

from hil.runs.own_strategy import OwnStrategy, installed_strategies, own_strategy
from hil.runs.search import DEMO_BUDGET, codebook_coders
from hil.runs.settings_csv import read_settings
from hil.runs.start import check_start
from hil.runs.store import Store
from hil.runs.store.record import ratio_db
from hil.runs.strategy_options import parse_options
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
        "While it runs, the gain is that of the best reading; at the end it is measured afresh. "
        "y chooses a function of your own, and m measures a file of settings instead of searching."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("o", "options", "Options", show=False),
        Binding("y", "own", "Your strategy", show=False),
        Binding("m", "measure", "Measure a file", show=False),
        Binding("escape", "leave_field", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        spec = runner.spec
        self._names = (*STRATEGIES, *installed_strategies())
        self._strategy = choice(self._names, DEFAULT_STRATEGY)
        self._budget = NumberInput(
            default_budget(spec.link) if spec.path else DEMO_BUDGET, "budget"
        )
        self._plot = PowerPlot("Press r to start a search. Space mutes at any time.")
        self._figures = [Line(classes="figure") for _ in _FIGURES]
        self._progress, self._gallery = Line(classes="progress"), Gallery(runner)
        self._gain = Readout()
        self._typed = ("", "", "", "")
        self._options: dict[str, Any] = {}
        self._typed_own, self._typed_measure = ("", ""), ("", "", "1")
        self._own_options: Mapping[str, Any] = {}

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
        strategy = self._strategy.value
        options = {} if strategy in STRATEGIES else self._own_options
        self.runner.start(
            jobs.search(strategy=strategy, options=options, budget=budget, **self._options)
        )

    @work
    async def action_own(self) -> None:
        code, options = self._typed_own
        entries = (
            Field("Function", code, "as in mine.py:search; empty for one in the list", path=True),
            Field("Options", options, "as in size=12, rate=0.1"),
        )
        form = Form(self.runner, "Your own strategy, whose file will be run", entries, _parse_own)
        if chosen := await self.app.push_screen_wait(form):
            self._typed_own, own, self._own_options = chosen
            if own is not None and own.reference not in self._names:
                # Plain text, since a file's name may look like markup.
                ours = [(plain(name), name) for name in self._names]
                self._strategy.set_options([*ours, (plain(own.name), str(own.reference))])
            if own is not None:
                self._strategy.value = str(own.reference)

    @work
    async def action_measure(self) -> None:
        path, run, repeats = self._typed_measure
        entries = (
            Field("Settings", path, "a CSV file with the columns of an export", path=True),
            Field("Or from run", run, 'its best setting and baseline: an id, or "last"'),
            Field("Repeats", repeats, "readings of each setting"),
        )
        form = Form(
            self.runner, "Measure given settings: OK turns RF on", entries, self._parse_measure
        )
        if self.runner.free() and (chosen := await self.app.push_screen_wait(form)):
            self._typed_measure, options = chosen
            self.runner.start(jobs.measurement(**options))

    def _parse_measure(
        self, path: str, run: str, repeats: str
    ) -> tuple[tuple[str, str, str], dict[str, Any]]:
        if bool(path) == bool(run):
            raise InputError("give either a file of settings or a run")
        if not re.fullmatch("[1-9][0-9]{0,6}", repeats):
            raise InputError(f"the repeats are a whole number from 1, not {repeats!r:.40}")
        options = {"repeats": int(repeats), "notes": self._options.get("notes", ())}
        if path:
            read_settings(typed_path(path), self.runner.spec.link)
            options |= {"settings": typed_path(path), "seed": self.runner.seed}
        else:
            options["from_run"] = run
        return (path, run, repeats), options

    @work
    async def action_options(self) -> None:
        track, codebook, note, start = self._typed
        entries = (
            Field("Seed", str(self.runner.seed), "0"),
            Field("Track for", track, 'hold the power up after the search, as in "10 min"'),
            Field("Codebook", codebook, "a file for the codebook strategy", path=True),
            Field("Note", note, "kept with each run"),
            Field("Start from", start, 'an earlier run\'s channel: an id, or "last"'),
        )
        form = Form(self.runner, "Options of the next runs", entries, self._parse)
        if chosen := await self.app.push_screen_wait(form):
            self.runner.seed, self._typed, self._options = chosen
            if self._options["codebook"]:
                self._strategy.value = "codebook"

    def _parse(
        self, seed: str, track: str, codebook: str, note: str, start: str
    ) -> tuple[int, tuple[str, str, str, str], dict[str, Any]]:
        if seed and not (seed.isdecimal() and len(seed) < 19):
            raise InputError(f"the seed is a whole number of up to 18 digits, not {seed!r:.40}")
        options = {
            "track_s": parse_quantity(track, "s") if track else 0.0,
            "codebook": codebook_coders(typed_path(codebook) if codebook else (), self.runner.spec),
            "notes": [note] if note else [],
            "start_from": start or None,
        }
        # "last" is looked up anew for each run, so that each can go on from the one before.
        if start not in ("", "last"):
            with Store(self.runner.store) as store:
                check_start(store, store.find(start), self.runner.spec)
        return int(seed or 0), (track, codebook, note, start), options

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


def _parse_own(
    code: str, options: str
) -> tuple[tuple[str, str], OwnStrategy | None, Mapping[str, Any]]:
    """Space mutes, even in a form, so commas part the options."""
    own = own_strategy(code.strip("\"'")) if code else None
    if code and own is None:
        raise InputError(f"{code!r:.60} should be a file and a function, as in mine.py:search")
    return (code, options), own, parse_options(filter(str.strip, re.split(r",(?=[^,]*=)", options)))


def _figures(run: RunProgress) -> dict[str, str]:
    trace, result = run.trace, run.result
    name, power_w, baseline_w = "Best", *trace.compared_w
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
