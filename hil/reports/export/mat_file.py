"""A MATLAB level 5 file.

SciPy writes the small arrays of numbers. It cannot write an array in pieces, so those with a row
per reading are laid out here first and then filled block by block. Text is written here too: SciPy
gives it as UTF-8 with a length in characters, which Octave cuts short and MATLAB may refuse.
"""

import struct
import sys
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
_INT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX = 1, 5, 6, 9, 12, 14
_UTF8, _UTF16, _UTF32 = 16, 17, 18
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _INT64_CLASS = 1, 2, 4, 6, 14
_COMPLEX_FLAG = 0x800
# The limit of one variable in a level 5 file.
_LARGEST_BYTES = 2**31 - 1


class _Matrix:
    """Space for one variable at the end of the file, shaped after its first block."""

    def __init__(self, file: BinaryIO, name: str, rows: int, sample: NDArray[Any]) -> None:
        self._file, self._rows, self._size = file, rows, sample.real.itemsize
        text, parts = sample.dtype == np.uint8, 1 + np.iscomplexobj(sample)
        length = rows * sample.shape[1] * self._size
        flags = _CHAR_CLASS if text else _DOUBLE_CLASS | _COMPLEX_FLAG * (parts - 1)
        head = _head(name, flags, rows, sample.shape[1])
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
    own = list(own_variables(table))
    headings = {"headings": {name: heading for name, heading, _ in own}} if own else {}
    texts: dict[str, Any] = {
        "info": run_attributes(store, run) | headings,
        "units": {name: unit for name, (unit, _, _) in VARIABLES.items() if unit},
    }
    texts |= {name: values.tolist() for name, _, values in own if values.dtype.kind == "U"}
    small = {name: values[:, None] for name, _, values in own if name not in texts}
    if (channel := stored_channel(store, run)) is not None:
        small["channel"] = channel
    statement = "SELECT coalesce(max(length(purpose)), 0) FROM readings WHERE run = ?"
    purpose_width = store.database.execute(statement, (run.number,))[0][0]
    matrices: dict[str, _Matrix] = {}
    row = 0
    savemat(str(path), small, appendmat=False)
    with path.open("r+b") as file:
        file.seek(0, 2)
        file.writelines(_variable(value, name) for name, value in texts.items())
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
            if model.switch_count and model.load.on_off:
                coders = block[f"{side}_coders"][:, number]
                yield f"{side}{number}_coder", _characters(coders, model.switch_count)


def _characters(texts: NDArray[np.str_], width: int) -> NDArray[np.uint8]:
    joined = "".join(text.ljust(width)[:width] for text in texts.tolist())
    return np.frombuffer(joined.encode("ascii", "replace"), np.uint8).reshape(len(texts), width)


def _variable(value: dict[str, Any] | list[str] | str | float, name: str = "") -> bytes:
    """A struct, a column of cells, a text or a number, with all that it holds."""
    if isinstance(value, dict):
        width = 1 + max(map(len, value))
        names = b"".join(field.encode().ljust(width, b"\0") for field in value)
        # The format has this one number packed into its tag.
        body = struct.pack("=Ii", 4 << 16 | _INT32, width) + _element(_INT8, names)
        parts = [_head(name, _STRUCT_CLASS, 1, 1), body, *map(_variable, value.values())]
    elif isinstance(value, list):
        parts = [_head(name, _CELL_CLASS, len(value), 1), *map(_variable, value)]
    elif isinstance(value, str):
        parts = [_head(name, _CHAR_CLASS, int(bool(value)), len(value)), _text(value)]
    elif isinstance(value, int):
        parts = [_head(name, _INT64_CLASS, 1, 1), _element(_INT64, struct.pack("=q", value))]
    else:
        parts = [_head(name, _DOUBLE_CLASS, 1, 1), _element(_DOUBLE, struct.pack("=d", value))]
    return _element(_MATRIX, b"".join(parts))


def _text(text: str) -> bytes:
    """In the narrowest encoding that has one unit for each character.

    SciPy takes a text's length to count characters, and MATLAB and Octave to count units.
    """
    if text.isascii():
        return _element(_UTF8, text.encode())
    kind, bits = (_UTF16, 16) if max(text) <= "\uffff" else (_UTF32, 32)
    return _element(kind, text.encode(f"utf-{bits}-{sys.byteorder[0]}e", "replace"))


def _head(name: str, flags: int, rows: int, columns: int) -> bytes:
    return (
        _element(_UINT32, struct.pack("=2I", flags, 0))
        + _element(_INT32, struct.pack("=2i", rows, columns))
        + _element(_INT8, name.encode())
    )


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=2I", kind, len(content)) + content.ljust(_padded(len(content)), b"\0")


def _padded(length: int) -> int:
    return -(-length // 8) * 8
