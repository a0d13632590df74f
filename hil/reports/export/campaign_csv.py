"""A campaign's points as a table, one row each."""

import csv
import io
from pathlib import Path

from hil.campaigns.status import point_rows, status_of
from hil.campaigns.stored import StoredCampaign
from hil.reports.export.csv_file import encoding_for, text_cell
from models.errors import InputError
from models.files.atomic import write_atomically


def export_campaign(stored: StoredCampaign, path: Path) -> int:
    """Write the CSV file, and return its number of rows."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a campaign's points go to .csv; export its runs one by one")
    rows = point_rows(status_of(stored).points)
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(text_cell, rows[0]))
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    text = buffer.getvalue()
    write_atomically(path, text.encode(encoding_for(text)))
    return len(rows)


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "+".join(map(str, value))
    return text_cell(value) if isinstance(value, str) else value
