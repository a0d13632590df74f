"""Exports and pages, for a run or a campaign given by name."""

from dataclasses import dataclass
from pathlib import Path

from hil.campaigns.stored import StoredCampaign
from hil.runs.store import DEFAULT_STORE, PathLike, Store, names_campaign
from models.errors import InputError


@dataclass(frozen=True)
class Exported:
    """`source` is the id of the run or the campaign."""

    source: str
    rows: int


def export_run(
    run: str, path: PathLike, *, purpose: str | None = None, store: PathLike = DEFAULT_STORE
) -> Exported:
    """Write a run's readings as .csv, .mat or .nc, or a campaign's points as .csv.

    With `purpose`, such as "measure", only a run's readings of that purpose are written.
    """
    target = Path(path).expanduser()
    if purpose is not None and names_campaign(run):
        raise InputError("a purpose chooses among a run's readings, not a campaign's points")
    with Store(store) as opened:
        if names_campaign(run):
            from hil.reports.export.campaign_csv import export_campaign

            stored = StoredCampaign.find(opened, run)
            return Exported(stored.campaign_id, export_campaign(stored, target))
        from hil.reports.export.readings import export_readings
        from hil.runs.arrays import ReadingTable

        table = ReadingTable(opened, opened.find(run), purpose)
        if purpose is not None and not table.count:
            raise InputError(f"run {table.run.run_id} has no readings of the purpose {purpose!r}")
        export_readings(table, target)
        return Exported(table.run.run_id, table.count)


def write_report(
    run: str = "last", path: PathLike | None = None, *, store: PathLike = DEFAULT_STORE
) -> Path:
    """Write the HTML page of a run or a campaign; without `path`, to reports/ in the store."""
    from hil.reports.campaign_page import write_campaign_report
    from hil.reports.run_page import write_run_report

    target = page_path(path)
    with Store(store) as opened:
        if names_campaign(run):
            return write_campaign_report(StoredCampaign.find(opened, run), target)
        return write_run_report(opened, opened.find(run), target)


def page_path(path: PathLike | None) -> Path | None:
    """A slip such as `-o night.toml` must not replace that file with a page."""
    target = None if path is None else Path(path).expanduser()
    if target is not None and target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is an HTML page, so name a .html file")
    return target
