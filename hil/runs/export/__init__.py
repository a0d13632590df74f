"""A run's readings in other programs' formats. Every writer streams, so memory stays flat."""

from pathlib import Path

from hil.runs.export.csv_file import write_csv
from hil.runs.export.mat_file import write_mat
from hil.runs.export.netcdf_file import write_netcdf
from hil.runs.record import RunRecord
from hil.runs.store import PathLike, Store
from models.atomic import atomic_path
from models.errors import InputError

_WRITERS = {".csv": write_csv, ".mat": write_mat, ".nc": write_netcdf}


def export_readings(store: Store, run: RunRecord, path: PathLike) -> None:
    """The format follows the extension. A failure leaves any earlier file as it was."""
    target = Path(path)
    if target.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: name a .csv, .mat or .nc (netCDF) file")
    with atomic_path(target) as scratch:
        _WRITERS[target.suffix.lower()](store, run, scratch)
