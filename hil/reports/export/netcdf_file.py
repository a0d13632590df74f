"""A netCDF-4 file for `xarray.open_dataset`. netCDF has no complex type, so parts go apart."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.reports.export.attributes import own_variables, run_attributes
from hil.runs.arrays import VARIABLES, ReadingTable, stored_channel


def write_netcdf(table: ReadingTable, path: Path) -> None:
    import h5netcdf
    import h5py

    store, run = table.store, table.run
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(run_attributes(store, run))
        file.dimensions["reading"] = table.count
        row = 0
        for block in table.blocks():
            for name, values in (block | table.load_values(block)).items():
                unit, axis, meaning = VARIABLES.get(name) or _of_loads(name)
                if values.shape[1:] == (0,):
                    continue
                if axis is not None and axis not in file.dimensions:
                    file.dimensions[axis] = values.shape[1]
                if name == "unix_time_s":
                    name, unit, meaning = "utc", "seconds since 1970-01-01 00:00:00", "time, UTC"
                text = values.dtype.kind == "U"
                for label, part in _parts(name, values):
                    if row == 0:
                        axes = ("reading",) if axis is None else ("reading", axis)
                        kind = h5py.string_dtype() if text else part.dtype
                        made = file.create_variable(label, axes, kind)
                        made.attrs.update(
                            {"long_name": meaning} | ({} if text else {"units": unit})
                        )
                    if len(part):
                        file[label][row : row + len(part)] = part.astype(object) if text else part
            row += len(block["reading"])
        for name, heading, values in own_variables(table):
            text = values.dtype.kind == "U"
            made = file.create_variable(name, ("reading",), h5py.string_dtype() if text else float)
            made.attrs["long_name"] = heading
            if len(values):
                made[:] = values.astype(object) if text else values
        if (channel := stored_channel(store, run)) is not None:
            file.dimensions.update({"rx_mode": channel.shape[0], "tx_mode": channel.shape[1]})
            for label, part in _parts("channel", channel):
                made = file.create_variable(label, ("rx_mode", "tx_mode"), data=part)
                made.attrs.update(units="1", long_name="estimate of H_C at -30 dBm")


def _of_loads(name: str) -> tuple[str, str, str]:
    antenna, _, what = name.partition("_")
    unit, meaning = ("1", "each port's state") if what == "states" else ("V", "reverse bias")
    return unit, f"{antenna}_port", meaning


def _parts(name: str, values: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if np.iscomplexobj(values):
        yield f"{name}_re", values.real
        yield f"{name}_im", values.imag
    else:
        yield name, values
