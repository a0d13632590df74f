"""Every antenna as it is set now, or as it was for the best reading."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.content import Content

from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.panes.run import RunPane
from hil.tui.widgets.antenna_card import Gallery
from hil.tui.widgets.keys import Keys
from hil.tui.widgets.pattern_plot import RANGE_DB
from hil.tui.widgets.switch_grid import legend
from hil.tui.widgets.text import Line


class AntennasPane(Pane):
    ID, TITLE, START = "antennas", "Antennas", "Start a search"
    ABOUT = (
        "Switches and weights as the bench was last set. Patterns are computed from the antenna's "
        f"model, not measured: realized gain over {RANGE_DB} dB, with phi 0 to the right."
    )
    BINDINGS: ClassVar[list[BindingType]] = [Binding("b", "swap", "Latest/best", show=False)]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._gallery, self._which = Gallery(runner), Line(classes="filling")
        self._best = False

    def compose(self) -> ComposeResult:
        yield Horizontal(self._which, Keys({"b": "Latest/best"}), classes="controls")
        yield self._gallery

    def opened(self) -> None:
        self.screen.set_focus(self._gallery)

    def start(self) -> None:
        self.screen.query_one(RunPane).start()

    def action_swap(self) -> None:
        self._best = not self._best
        self.update_view(at_once=True)

    def update_view(self, *, at_once: bool = False) -> None:
        live = self.runner.live
        run, setting = live.run or live.search, live.last.reading.setting if live.last else None
        if self._best:
            setting = run.trace.best if run else None
        which = "Best reading" if self._best else "Latest reading"
        link = self.runner.shown.link
        loads = [model.load for model in link.tx + link.rx if model.switch_count]
        self._which.show(Content.assemble((f"{which:<16}", "bold"), legend(loads)))
        self._gallery.show(setting, at_once=at_once)
