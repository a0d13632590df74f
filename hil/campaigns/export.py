"""A campaign's points as a table, one row each."""

import csv
import io
from pathlib import Path
from typing import Any

from hil.campaigns.ledger import Ledger
from hil.campaigns.points import AXES
from hil.campaigns.status import PointResult, status_of
from hil.runs.export.csv_file import encoding_for, text_cell
from models.atomic import write_atomically
from models.errors import InputError


def point_fields(result: PointResult) -> dict[str, Any]:
    """The same keys for every kind of point, in JSON and in CSV."""
    point, run = result.point, result.run
    return {
        "point": point.position,
        "kind": point.kind,
        "label": point.label,
        "step": point.step,
        "step_name": point.parameters.get("step_name"),
        **{axis: point.parameters.get(axis) for axis in AXES},
        "status": result.status,
        "attempts": result.attempts,
        "run_id": run and run.run_id,
        "started_utc": run and run.started_utc,
        "readings": run and run.readings,
        **{key: result.value(key) for key in ("p_dc_w", "baseline_p_dc_w", "optimum_p_dc_w")},
        "tracked_p_dc_w": run and run.tracked_p_dc_w,
        "gain_db": result.gain_db,
        "drift_db": result.value("change_db"),
        "reason": "" if result.status == "done" else result.reason,
    }


def export_campaign(ledger: Ledger, path: Path) -> int:
    """Write the CSV file, and return its number of rows."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: a campaign's points go to .csv; export its runs one by one")
    rows = [point_fields(result) for result in status_of(ledger).points]
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    text = buffer.getvalue()
    write_atomically(path, text.encode(encoding_for(text)))
    return len(rows)


def _cell(value: object) -> object:
    if isinstance(value, list):
        return "+".join(map(str, value))
    return text_cell(value) if isinstance(value, str) else value
