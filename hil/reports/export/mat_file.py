"""A MATLAB level 5 file.

SciPy writes the small variables. It cannot write an array in pieces, so those with a row per
reading are laid out here first and then filled block by block.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

from hil.reports.export.attributes import own_variables, run_attributes
from hil.runs.arrays import VARIABLES, Block, ReadingTable, stored_channel
from models.errors import InputError
from models.link import Link

# The format's codes for data types, then for array classes and flags.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF8 = 1, 5, 6, 9, 14, 16
_CHAR_CLASS, _DOUBLE_CLASS, _COMPLEX_FLAG = 4, 6, 0x800
# The limit of one variable in a level 5 file.
_LARGEST_BYTES = 2**31 - 1


class _Matrix:
    """Space for one variable at the end of the file, shaped after its first block."""

    def __init__(self, file: BinaryIO, name: str, rows: int, sample: NDArray[Any]) -> None:
        self._file, self._rows, self._size = file, rows, sample.real.itemsize
        text, parts = sample.dtype == np.uint8, 1 + np.iscomplexobj(sample)
        length = rows * sample.shape[1] * self._size
        flags = _CHAR_CLASS if text else _DOUBLE_CLASS | _COMPLEX_FLAG * (parts - 1)
        head = (
            struct.pack("=4I", _UINT32, 8, flags, 0)
            + struct.pack("=4I", _INT32, 8, rows, sample.shape[1])
            + struct.pack(f"=2I{_padded(len(name))}s", _INT8, len(name), name.encode())
        )
        total = len(head) + parts * (8 + _padded(length))
        if total > _LARGEST_BYTES:
            raise InputError(f"{name} passes a .mat variable's limit of 2 GB: export to .nc")
        file.seek(0, 2)
        file.write(struct.pack("=2I", _MATRIX, total) + head)
        self._starts = []
        for _ in range(parts):
            file.write(struct.pack("=2I", _UTF8 if text else _DOUBLE, length))
            self._starts.append(file.tell())
            file.truncate(file.seek(_padded(length), 1))

    def fill(self, row: int, block: NDArray[Any]) -> None:
        for start, part in zip(self._starts, (block.real, block.imag), strict=False):
            for number, column in enumerate(part.T):
                self._file.seek(start + (number * self._rows + row) * self._size)
                self._file.write(column.tobytes())


def write_mat(table: ReadingTable, path: Path) -> None:
    store, run, link = table.store, table.run, table.link
    small: dict[str, Any] = {
        "info": run_attributes(store, run),
        "units": {name: unit for name, (unit, _, _) in VARIABLES.items() if unit},
    }
    if (channel := stored_channel(store, run)) is not None:
        small["channel"] = channel
    for name, _, values in own_variables(table):
        small[name] = (values.astype(object) if values.dtype.kind == "U" else values)[:, None]
    statement = "SELECT coalesce(max(length(purpose)), 0) FROM readings WHERE run = ?"
    purpose_width = store.database.execute(statement, (run.number,))[0][0]
    matrices: dict[str, _Matrix] = {}
    row = 0
    savemat(str(path), small, appendmat=False)
    with path.open("r+b") as file:
        for block in table.blocks():
            for name, values in _variables(block | table.load_values(block), link, purpose_width):
                if name not in matrices:
                    matrices[name] = _Matrix(file, name, table.count, values)
                matrices[name].fill(row, values)
            row += len(block["reading"])


def _variables(block: Block, link: Link, purpose_width: int) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, values in block.items():
        if values.dtype.kind != "U" and values.shape[1:] != (0,):
            table = values if values.ndim == 2 else values[:, None]
            yield name, table if np.iscomplexobj(table) else table.astype(np.float64)
    yield "purpose", _characters(block["purpose"], purpose_width)
    for side, models in (("tx", link.tx), ("rx", link.rx)):
        for number, model in enumerate(models):
            if model.switch_count and model.switches.kind == "switch":
                coders = block[f"{side}_coders"][:, number]
                yield f"{side}{number}_coder", _characters(coders, model.switch_count)


def _characters(texts: NDArray[np.str_], width: int) -> NDArray[np.uint8]:
    joined = "".join(text.ljust(width)[:width] for text in texts.tolist())
    return np.frombuffer(joined.encode("ascii", "replace"), np.uint8).reshape(len(texts), width)


def _padded(length: int) -> int:
    return -(-length // 8) * 8
