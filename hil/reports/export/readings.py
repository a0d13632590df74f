"""A run's readings in other programs' formats. Every writer streams, so memory stays flat."""

from pathlib import Path

from hil.reports.export.csv_file import write_csv
from hil.reports.export.mat_file import write_mat
from hil.reports.export.netcdf_file import write_netcdf
from hil.runs.store import PathLike, Store
from hil.runs.store.record import RunRecord
from models.errors import InputError
from models.files.atomic import atomic_path

_WRITERS = {".csv": write_csv, ".mat": write_mat, ".nc": write_netcdf}


def export_readings(store: Store, run: RunRecord, path: PathLike) -> None:
    """The format follows the extension. A failure leaves any earlier file as it was."""
    target = Path(path)
    if target.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: name a .csv, .mat or .nc (netCDF) file")
    with atomic_path(target) as scratch:
        _WRITERS[target.suffix.lower()](store, run, scratch)
