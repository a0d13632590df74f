"""Earlier runs: browsing, comparing, notes, exports and resuming."""

import asyncio
from typing import ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from hil.runs.notes import add_note
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.tui.dialogs import Field, Form
from hil.tui.job_runner import JobRunner
from hil.tui.panes.store_pane import StorePane
from hil.tui.resuming import offer_run
from hil.tui.run_view import RunsDialog, RunsView
from hil.tui.stored import load_best, matching_runs, run_row
from hil.tui.widgets.power_plot import RIVALS
from hil.tui.widgets.table import Rows
from hil.tui.widgets.text import plain

# Runs on a page. More save paging, and slow every refresh.
PAGE = 100
# Shorter loads every run that the cursor passes over; longer makes the preview lag.
_PREVIEW_DELAY_S = 0.15


class HistoryPane(StorePane):
    ID, TITLE, START = "history", "History", "Resume"
    ABOUT = (
        "The store's runs, the latest first. Enter opens one. To compare, mark up to "
        f"{len(RIVALS)} runs, or mark one and move to another."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("m", "mark", "Mark", show=False),
        Binding("v", "compare", "Compare", show=False),
        Binding("n", "note", "Note", show=False),
        Binding("e", "export", "Export", show=False),
        Binding("h", "report", "HTML report", show=False),
        Binding("b", "best", "Best to Manual", show=False),
        Binding("f", "find", "Find", show=False),
        Binding("left_square_bracket", "turn(-1)", "Newer", show=False),
        Binding("right_square_bracket", "turn(1)", "Older", show=False),
        Binding("u", "resume", show=False),
    ]

    def __init__(self, runner: JobRunner) -> None:
        titles = ("  Run (UTC)", "Status", "Strategy", "Count", "Power", "Gain", "")
        super().__init__(runner, Rows(*titles, id="run-list"))
        self._preview = RunsView(runner)
        self._runs: dict[str, RunRecord] = {}
        self._marked: list[str] = []
        self._page, self._words = 0, ""

    def compose(self) -> ComposeResult:
        yield self.keys()
        yield Horizontal(self.rows, self._preview)

    async def load(self) -> None:
        def read() -> list[RunRecord]:
            with Store(self.runner.store) as store:
                return matching_runs(store, self._words, (self._page + 1) * PAGE + 1)

        runs = await self.runner.attempt(read) or []
        self._page = min(self._page, max(len(runs) - 1, 0) // PAGE)
        first = self._page * PAGE
        self._runs = {run.run_id: run for run in runs[first : first + PAGE]}
        title = f"Runs {first + 1} to {first + len(self._runs)}" if runs else "No runs"
        title += f" with {self._words!r}" * bool(self._words) + f" in {self.runner.store}"
        self.rows.border_title = plain(title + ", and older ones" * (len(runs) > first + PAGE))
        self._list()
        self._load_preview()

    def on_data_table_row_highlighted(self) -> None:
        self._load_preview()

    def on_data_table_row_selected(self) -> None:
        if self.rows.chosen:
            self.app.push_screen(RunsDialog(self.runner, [self.rows.chosen]))

    def on_resize(self) -> None:
        self._load_preview()

    def start(self) -> None:
        self.action_resume()

    @work
    async def action_resume(self) -> None:
        if self.rows.chosen and self.runner.free():
            await offer_run(self.app, self.runner, self.rows.chosen)

    def action_mark(self) -> None:
        if (chosen := self.rows.chosen) in self._marked:
            self._marked.remove(chosen)
        elif chosen:
            self._marked = [*self._marked, chosen][-len(RIVALS) :]
        self._list()

    def action_compare(self) -> None:
        names = self._marked
        if len(names) < 2:
            names = list(dict.fromkeys(filter(None, [*names, self.rows.chosen])))
        if len(names) < 2:
            self.runner.live.say("Mark a run with m, move to another, and press v.")
        else:
            self.app.push_screen(RunsDialog(self.runner, names))

    @work
    async def action_note(self) -> None:
        if (name := self.rows.chosen) is not None:
            form = Form(
                self.runner,
                f"A note for run {name}",
                [Field("Note")],
                lambda text: add_note(name, text, store=self.runner.store),
            )
            if await self.app.push_screen_wait(form):
                self.runner.live.say(f"Note added to run {name}.")
                self._load_preview()

    @work
    async def action_best(self) -> None:
        if self.rows.chosen and await load_best(self.runner, self._runs[self.rows.chosen]):
            await self.app.run_action("show('manual')")

    @work
    async def action_find(self) -> None:
        entry = Field("Words", self._words, "in the id, status, strategy or notes; empty for all")
        words = await self.app.push_screen_wait(Form(self.runner, "Find runs", [entry], str))
        if words is not None:
            self._words, self._page = words, 0
            self.reload()

    def action_turn(self, step: int) -> None:
        self._page = max(self._page + step, 0)
        self.reload()

    def _list(self) -> None:
        self.rows.show(
            {
                name: (("* " if name in self._marked else "  ") + name, *run_row(run)[1:])
                for name, run in self._runs.items()
            }
        )

    @work(exclusive=True, group="preview")
    async def _load_preview(self) -> None:
        await asyncio.sleep(_PREVIEW_DELAY_S)
        if self._preview.size:
            await self._preview.load([self.rows.chosen] if self.rows.chosen else [])
