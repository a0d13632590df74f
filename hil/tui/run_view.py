"""One stored run in full, or several side by side."""

import asyncio
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import ClassVar

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical, VerticalScroll

from hil.reports.comparing import compare_runs
from hil.reports.run_comparison import RunComparison
from hil.reports.writing import write_report
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.tui.dialogs import Dialog
from hil.tui.job_runner import JobRunner, explain
from hil.tui.stored import details
from hil.tui.trace import Trace
from hil.tui.widgets.power_plot import LEGEND, RIVALS, PowerPlot, legend
from hil.tui.widgets.text import Line, plain

# Characters of a run's id that label its column. Fewer may be alike; more widen the table.
_ID_END = 6


class RunsView(Vertical):
    def __init__(self, runner: JobRunner) -> None:
        super().__init__()
        self._runner = runner
        self._plot, self._fields, self._warnings = PowerPlot(), Line(), Line()
        self._frame = Vertical(self._plot, classes="framed")
        self._wanted: Sequence[str] = ()
        self._traces: dict[tuple[str, int], Trace] = {}

    def compose(self) -> ComposeResult:
        yield self._frame
        yield VerticalScroll(self._fields, self._warnings)

    def on_unmount(self) -> None:
        self._wanted = ()

    async def load(self, run_ids: Sequence[str]) -> None:
        """The words come first, since the readings of a long run take seconds."""
        runner, alone = self._runner, len(run_ids) < 2
        self._wanted = run_ids
        runs: list[RunRecord] = []
        unlike: list[tuple[str, str]] = []

        def describe() -> Sequence[Sequence[str]]:
            with Store(runner.store) as store:
                runs.extend(map(store.find, run_ids))
                if not runs:
                    return ()
                if alone:
                    return details(store, runs[0])
                comparison = RunComparison.of(store, runs)
                unlike.extend(("Warning", warning) for warning in comparison.warnings)
                return [*comparison.table()]

        def trace() -> dict[tuple[str, int], Trace]:
            with Store(runner.store) as store:
                return {
                    (run.run_id, run.readings): self._traces.get((run.run_id, run.readings))
                    or Trace.of(takewhile(lambda _: self._wanted is run_ids, store.readings(run)))
                    for run in runs
                }

        names = list(zip(RIVALS, (run_id[-_ID_END:] for run_id in run_ids), strict=False))
        header = () if alone else ("", *(f"{look[0] * 2} {name}" for look, name in names))
        self._fields.show_fields(await runner.attempt(describe) or (), header)
        self._warnings.show_fields(unlike)
        self._frame.border_title = "Reading the run..."
        traces = await runner.attempt(trace) or {}
        if self._wanted is run_ids:
            self._traces = traces
            self._frame.border_title = (
                "DC power" if alone else "Best so far"
            ) + " against readings"
            self._frame.border_subtitle = LEGEND if alone else legend(names)
            self._plot.show(list(traces.values()))


class RunsDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("h", "report")]

    def __init__(self, runner: JobRunner, run_ids: Sequence[str]) -> None:
        title = f"Run {run_ids[0]}" if len(run_ids) == 1 else "Comparison"
        super().__init__(runner, title, {"h": "HTML report", "escape": "Close"})
        self._run_ids, self._view = run_ids, RunsView(runner)

    def body(self) -> ComposeResult:
        yield self._view
        yield Line(id="verdict")

    def on_mount(self) -> None:
        self._view.run_worker(self._view.load(self._run_ids))

    @work
    async def action_report(self) -> None:
        run_ids, folder = self._run_ids, self.runner.store

        def write() -> Path | None:
            if len(run_ids) == 1:
                return write_report(run_ids[0], store=folder)
            with Store(folder) as store:
                path = store.report_path("-".join(["compare", *(r[-_ID_END:] for r in run_ids)]))
            return compare_runs(run_ids, path, store=folder).file

        verdict = self.query_one("#verdict", Line)
        verdict.show(plain("Writing the report..."))
        try:
            verdict.show(plain(f"Wrote {await asyncio.to_thread(write)}"))
        except Exception as error:
            verdict.show(plain(f"Error: {explain(error)}", "bold $text-error"))
