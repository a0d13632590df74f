"""Users' channels H_C, from arrays and from .npy, .npz, .mat and CSV files, never unpickled."""

import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.optimize.solve import check_channel
from models.arrays import Complexes
from models.errors import InputError, ValidityWarning
from models.files.array_file import LIMIT_BYTES, is_array_file, read_arrays
from models.files.matrix_text import read_matrix
from models.files.text import check_file
from models.link import Link

_NAMES = ("channel", "h_c", "hc", "h")
# The strongest entry times the power level; outside this, DC power leaves the range of floats.
_LEVELS_DBM = -250, 90


def load_channel(path: str | os.PathLike[str], link: Link, power_w: float) -> Complexes:
    """A .npy or text file's matrix, or an archive's only one or one called channel, H_C or H."""
    file = Path(path)
    check_file(file, LIMIT_BYTES)
    with file.open("rb") as stream:
        head = stream.read(6)
    if head == b"\x93NUMPY" or file.suffix.lower() == ".npy":
        array = _read_npy(file)
    else:
        array = _read_named(file) if is_array_file(file) else _read_text(file, link)
    try:
        return checked_channel(array, link, power_w)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def checked_channel(channel: ArrayLike, link: Link, power_w: float) -> Complexes:
    """The channel as a complex matrix that fits `link`."""
    try:
        array = np.asarray(channel)
    except ValueError as error:
        raise InputError("the channel's rows differ in length") from error
    if array.dtype.kind not in "iufc":
        raise InputError(f"the channel must hold numbers, not {array.dtype}")
    if array.ndim < 2 and 1 in link.channel_shape and array.size == math.prod(link.channel_shape):
        array = array.reshape(link.channel_shape)
    try:
        check_channel(link, array)
    except InputError as error:
        raise InputError(f"{error}{_hint(array.shape, link)}") from error
    matrix = np.array(array, dtype=np.complex128, order="C")
    level_dbm = 20 * math.log10(np.abs(matrix).max()) + 10 * math.log10(power_w) + 30
    if not _LEVELS_DBM[0] <= level_dbm <= _LEVELS_DBM[1]:
        raise InputError(
            f"the channel's largest entry would deliver {level_dbm:.0f} dBm, outside "
            f"{_LEVELS_DBM[0]} to {_LEVELS_DBM[1]} dBm: H_C has entries of about 1, and the power "
            "level holds the path loss"
        )
    return matrix


def _hint(shape: tuple[int, ...], link: Link) -> str:
    if shape == link.channel_shape:
        return ""
    if len(shape) != 2:
        return "; give one complex matrix"
    modes = max(model.n_eff for model in link.antennas)
    if shape[0] % modes == 0 and shape[1] % modes == 0 and 0 not in shape:
        flipped = ", or be transposed" if shape[::-1] == link.channel_shape else ""
        return f"; it would fit --tx {shape[1] // modes} --rx {shape[0] // modes}{flipped}"
    return (
        f"; a pixel antenna has {modes} rows or columns here: see --antenna, --environment, "
        "--fixed-tx and --fixed-rx, or take the link from --bench or --run"
    )


def _read_npy(file: Path) -> NDArray[Any]:
    """Mapped, so that a wrong shape is refused before the data is read."""
    try:
        return np.lib.format.open_memmap(file, mode="r")
    except Exception as error:  # NumPy fails on a damaged header in many ways.
        raise InputError(
            f"{file}: not a .npy file of numbers, or cut short ({error!s:.120})"
        ) from error


def _read_text(file: Path, link: Link) -> Complexes:
    matrix = read_matrix(file)
    if not matrix.imag.any():
        _warn(
            f"{file}: no entry has an imaginary part. Magnitudes, or real and imaginary parts in "
            "cells of their own, are not a channel: write each entry as one cell, such as 1.5-2j"
        )
    # Text cannot tell a vector from a matrix of one row or one column.
    return matrix.ravel() if 1 in matrix.shape and 1 in link.channel_shape else matrix


def _read_named(file: Path) -> NDArray[Any]:
    arrays, names = read_arrays(file, _NAMES)
    if not arrays and len(names) == 1:
        arrays = read_arrays(file, [names[0].lower()])[0]
    if not arrays:
        held = ", ".join(map(repr, names[:12])) or "nothing"
        raise InputError(f"{file}: no array is called channel, H_C or H; the file holds {held}")
    rivals = [name for name in names if name.lower() in _NAMES]
    key, array = next(iter(arrays.items()))
    if len(rivals) > 1:
        used = key if key in names else next(name for name in rivals if name.lower() == key)
        _warn(f"{file}: of the arrays {' and '.join(rivals)}, {used} is taken as the channel")
    return array


def _warn(message: str) -> None:
    warnings.warn(message, ValidityWarning, stacklevel=3)
