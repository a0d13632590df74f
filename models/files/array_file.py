"""Named numeric arrays in NumPy (.npz) and MATLAB (.mat) files. Nothing is ever unpickled."""

import math
import re
import struct
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.errors import InputError
from models.files.atomic import atomic_path
from models.files.text import MEGABYTE, check_file

# Bounds a file and each array unpacked from it, so that a wrong shape cannot fill memory.
LIMIT_BYTES = 2000 * MEGABYTE
_HDF5_MARK = b"\x89HDF"
_MATLAB_NUMBERS = {"double", "single", "logical"}
_MATLAB_NUMBERS |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# Codes of the level 5 MAT-file format.
_MAT_MATRIX, _MAT_COMPRESSED, _MAT_COMPLEX = 14, 15, 0x800
_MAT_NUMBER_TYPES, _MAT_NUMBER_CLASSES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, range(6, 16)

Arrays = dict[str, NDArray[Any]]
_Reader = Callable[[Path | str, Collection[str]], tuple[Arrays, list[str]]]


def read_arrays(path: Path | str, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    """The `wanted` arrays that the file holds, and the names of everything in it.

    Names match in any case where the exact one is absent. The content decides the format.
    """
    check_file(path, LIMIT_BYTES)
    try:
        if (read := _reader(path)) is None:
            raise InputError(f"{path}: not a NumPy .npz or MATLAB .mat file")
        arrays, names = read(path, wanted)
    except InputError:
        raise
    except Exception as error:  # The three libraries fail on damaged files in many ways.
        raise InputError(f"{path}: the file is damaged or cut short ({error!s:.120})") from error
    for key, array in arrays.items():
        for name in names if array.dtype.kind != "c" else ():
            if re.fullmatch(rf"{re.escape(key)}_?im(ag)?", name, re.IGNORECASE):
                raise InputError(
                    f"{path}: {key} is real, and {name} lies beside it: save one complex array"
                )
    return arrays, names


def is_array_file(path: Path | str) -> bool:
    """Whether the file is meant for `read_arrays`, by its content or its suffix."""
    return _reader(path) is not None or Path(path).suffix.lower() == ".npz"


def write_arrays(path: Path | str, arrays: Mapping[str, Any]) -> None:
    """Write a .npz or a .mat file, as the suffix says."""
    check_array_suffix(path)
    with atomic_path(path) as scratch:
        if Path(path).suffix.lower() == ".npz":
            with scratch.open("wb") as file:  # Given a name, NumPy would make it .NPZ.npz.
                np.savez_compressed(file, **arrays)
        else:
            from scipy.io import savemat

            savemat(str(scratch), dict(arrays), appendmat=False, do_compression=True)


def check_array_suffix(path: Path | str) -> None:
    """Refuse an output name that `write_arrays` would, before any long work is done."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: the name must end in .npz or .mat")


def _reader(path: Path | str) -> _Reader | None:
    with Path(path).open("rb") as file:
        head = file.read(516)
    if head.startswith(b"PK"):
        return _read_npz
    if _HDF5_MARK in (head[:4], head[512:]):
        return _read_hdf5
    if head[126:128] in (b"IM", b"MI") or Path(path).suffix.lower() == ".mat":
        return _read_mat
    return None


def _read_npz(path: Path | str, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        for key, name in _matches(path, members, wanted).items():
            with archive.open(members[name]) as file:
                if np.lib.format.read_magic(file) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(file)
                _check_array(path, name, shape, numeric=dtype.kind in "biufc")
                file.seek(0)
                arrays[key] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays, list(members)


def _read_mat(path: Path | str, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    from scipy.io import loadmat, whosmat

    _check_mat_tags(memoryview(Path(path).read_bytes()))
    listing = {name: (shape, kind) for name, shape, kind in whosmat(str(path), appendmat=False)}
    names = _matches(path, listing, wanted)
    for name in names.values():
        shape, kind = listing[name]
        _check_array(path, name, shape, numeric=kind in _MATLAB_NUMBERS)
    content = loadmat(str(path), appendmat=False, variable_names=list(names.values()))
    return {key: np.asarray(content[name]) for key, name in names.items()}, list(listing)


def _check_mat_tags(data: memoryview) -> None:
    """SciPy crashes the process on an uncompressed matrix whose parts have a damaged type."""
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[126:128]))

    def elements(body: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(body) >= 8:
            kind, size = struct.unpack_from(f"{order}II", body)
            if kind >> 16:  # A short element packs its size into its type.
                kind, size = kind & 0xFFFF, 0
            yield kind, body[8 : 8 + size]
            body = body[8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8) :]

    for kind, matrix in elements(data[128:]) if order else ():
        if kind == _MAT_MATRIX and len(matrix) >= 16:
            (flags,) = struct.unpack_from(f"{order}I", matrix, 8)
            parts = [kind for kind, _ in elements(matrix[16:])][2:]
            complete = (
                len(parts) == 1 + bool(flags & _MAT_COMPLEX) and set(parts) <= _MAT_NUMBER_TYPES
            )
            if flags & 0xFF in _MAT_NUMBER_CLASSES and not complete:
                raise ValueError("a matrix lacks its numbers")


def _read_hdf5(path: Path | str, wanted: Collection[str]) -> tuple[Arrays, list[str]]:
    import h5py

    arrays = {}
    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        for key, name in _matches(path, names, wanted).items():
            # Links and external storage would let the file make us read other files.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            stored = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
            if item is None or not stored:
                raise _not_numeric(path, name)
            paired = item.dtype.names == ("real", "imag")
            is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
            numeric = (paired or item.dtype.kind in "biufc") and not is_text
            _check_array(path, name, item.shape, numeric=numeric)
            values: Any = np.zeros(0) if item.attrs.get("MATLAB_empty") else np.asarray(item[()])
            # MATLAB writes column by column, so HDF5 sees the transpose.
            arrays[key] = (values["real"] + 1j * values["imag"] if paired else values).T
    return arrays, names


def _matches(path: Path | str, names: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    matches = {}
    for key in wanted:
        alike = [key] if key in names else [name for name in names if name.lower() == key]
        if len(alike) > 1:
            raise InputError(f"{path}: {alike[0]} and {alike[1]} could both be {key}: keep one")
        if alike:
            matches[key] = alike[0]
    return matches


def _check_array(path: Path | str, name: str, shape: tuple[int, ...], *, numeric: bool) -> None:
    if not numeric:
        raise _not_numeric(path, name)
    if 16 * math.prod(shape) > LIMIT_BYTES:
        raise InputError(
            f"{path}: {name} has shape {shape}, over the limit of {LIMIT_BYTES // MEGABYTE} MB"
        )


def _not_numeric(path: Path | str, name: str) -> InputError:
    return InputError(
        f"{path}: {name} must be a plain numeric array, not text, a cell, a struct or an object"
    )
