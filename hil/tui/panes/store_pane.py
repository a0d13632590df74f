"""What the tabs that list the store share: keeping the list fresh, exports and reports."""

import time
from pathlib import Path

from textual import work

from hil.reports.writing import export_run, write_report
from hil.runs.store import names_campaign
from hil.tui.dialogs import Field, Form
from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.widgets.fields import typed_path
from hil.tui.widgets.table import Rows
from models.errors import InputError

# The least time between reloads. Shorter keeps the list fresher, and reads the store more often.
_RELOAD_GAP_S = 0.5


class StorePane(Pane):
    def __init__(self, runner: JobRunner, rows: Rows) -> None:
        super().__init__(runner)
        self.rows = rows
        self._loaded: int | None = None
        self._free_s = 0.0

    async def load(self) -> None:
        """Read the store, away from the screen's thread, and fill `rows`."""
        raise NotImplementedError

    def reload(self) -> None:
        self._loaded = None

    def opened(self) -> None:
        self.screen.set_focus(self.rows)
        self.reload()

    def update_view(self) -> None:
        if self._loaded != self.runner.live.changes and time.monotonic() > self._free_s:
            self._loaded, self._free_s = self.runner.live.changes, float("inf")
            self._load()

    @work
    async def _load(self) -> None:
        await self.load()
        self._free_s = time.monotonic() + _RELOAD_GAP_S

    @work
    async def action_export(self) -> None:
        if (name := self.rows.chosen) is None:
            return
        refused: set[Path] = set()

        def export(file: str) -> str:
            if (path := typed_path(file)).is_file() and path not in refused:
                refused.add(path)
                raise InputError(f"{path} exists: press Enter again to replace it")
            return f"Wrote {export_run(name, path, store=self.runner.store).rows:,} rows to {path}"

        kinds = ".csv" if names_campaign(name) else ".csv, .mat or .nc"
        entry = Field("File", f"{name}.csv", path=True)
        form = Form(self.runner, f"Export as {kinds}", [entry], export)
        if done := await self.app.push_screen_wait(form):
            self.runner.live.say(done)

    @work
    async def action_report(self) -> None:
        if (name := self.rows.chosen) is not None:
            self.runner.live.say(f"Writing the report of {name}...")
            if path := await self.runner.attempt(
                lambda: write_report(name, store=self.runner.store)
            ):
                self.runner.live.say(f"Wrote {path}")
