"""The page that sets several runs side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from hil.reports import page
from hil.reports.page import Html, element
from hil.reports.run_comparison import RunComparison
from hil.reports.run_plots import SampledReadings, best_so_far_figure
from hil.runs.result import stored_result
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from models.files.atomic import write_atomically
from models.files.formatting import polar


def write_comparison(
    store: Store, runs: Sequence[RunRecord], comparison: RunComparison, path: Path
) -> None:
    parts = [
        *map(page.alert, comparison.warnings),
        page.table(("", *(run.run_id for run in runs)), comparison.table()),
    ]
    traces = {
        f"{run.run_id[-6:]}: {run.header.strategy or run.header.kind}": (trace.highs, run.readings)
        for run in runs
        if (trace := SampledReadings.of(store.readings(run), run.readings)).highs
    }
    if traces:
        caption = "The highest reading so far. Any 50 dB under the best is drawn at that level."
        parts += [
            element("h2", "Power against readings"),
            page.figure(best_so_far_figure(traces), caption),
        ]
    parts += _settings(store, runs)
    write_atomically(path, page.page(f"Comparison of {len(runs)} runs", parts))


def _settings(store: Store, runs: Sequence[RunRecord]) -> Iterator[Html]:
    rows = [
        (name, result.run_id, coder or "fixed antenna", "" if weight is None else polar(weight))
        for result in filter(None, (stored_result(store, run) for run in runs))
        for name, coder, weight in result.antennas()
    ]
    if rows:
        yield element("h2", "Final settings")
        header = ("Antenna", "Run", "Coder (0 is closed)", "Weight")
        antennas = [row[0] for row in rows]
        yield page.table(header, sorted(rows, key=lambda row: antennas.index(row[0])))
