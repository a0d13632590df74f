"""A campaign's points as a table, one row each."""

import csv
import io
from pathlib import Path

from hil.campaigns.columns import Cell, whole_text
from hil.campaigns.status import point_rows, status_of
from hil.campaigns.stored import StoredCampaign
from hil.reports.export.csv_file import encoding_for, own_cell
from models.errors import InputError
from models.files.atomic import write_atomically


def export_campaign(stored: StoredCampaign, path: Path) -> int:
    """Write the CSV file, and return its number of rows."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a campaign's points go to .csv; export its runs one by one")
    rows = point_rows(status_of(stored).points)
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(own_cell, rows[0]))
    writer.writerows([_cell(*item) for item in row.items()] for row in rows)
    text = buffer.getvalue()
    write_atomically(path, text.encode(encoding_for(text)))
    return len(rows)


def _cell(heading: str, value: Cell) -> object:
    if heading in ("tx", "rx") and isinstance(value, list):
        return "+".join(map(str, value))
    return own_cell(whole_text(value)) if isinstance(value, str | list | dict) else value
