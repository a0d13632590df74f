"""A run's readings in other programs' formats. Every writer streams, so memory stays flat."""

from pathlib import Path

from hil.reports.export.csv_file import write_csv
from hil.reports.export.mat_file import write_mat
from hil.reports.export.netcdf_file import write_netcdf
from hil.runs.arrays import ReadingTable
from hil.runs.store import PathLike
from models.errors import InputError
from models.files.atomic import atomic_path

_WRITERS = {".csv": write_csv, ".mat": write_mat, ".nc": write_netcdf}


def check_export_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: name a .csv, .mat or .nc (netCDF) file")


def export_readings(table: ReadingTable, path: Path) -> None:
    """The format follows the extension. A failure leaves any earlier file as it was."""
    check_export_path(path)
    with atomic_path(path) as scratch:
        _WRITERS[path.suffix.lower()](table, scratch)
