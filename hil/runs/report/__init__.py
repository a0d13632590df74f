"""One self-contained HTML page for a run."""

from hil.runs.report.sections import write_run_report

__all__ = ["write_run_report"]
