"""Stored runs side by side, given by name."""

from collections.abc import Sequence
from dataclasses import replace

from hil.reports.run_comparison import MAX_RUNS, RunComparison
from hil.reports.writing import page_path
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from models.errors import InputError


def compare_runs(
    runs: Sequence[str], path: PathLike | None = None, *, store: PathLike = DEFAULT_STORE
) -> RunComparison:
    """Set runs beside the first of them, and with `path` write that as an HTML page."""
    names = [runs] if isinstance(runs, str) else runs
    if not 2 <= len(names) <= MAX_RUNS:
        raise InputError(f"name from 2 to {MAX_RUNS} runs to compare: see `hil runs list`")
    target = page_path(path)
    with Store(store) as opened:
        records = [opened.find(name) for name in names]
        comparison = RunComparison.of(opened, records)
        if target is not None:
            from hil.reports.comparison_page import write_comparison

            write_comparison(opened, records, comparison, target)
    return replace(comparison, file=target)
