"""The far field that openEMS's `nf2ff` writes as HDF5."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.antenna import LIGHT_M_PER_S
from models.arrays import Complexes
from models.errors import InputError
from models.files.text import MEGABYTE, check_file
from models.formats.far_field import Samples
from models.formats.lines import LARGEST, LIMIT_BYTES

_MARK = b"\x89HDF"


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(len(_MARK)) == _MARK
    except (OSError, ValueError):
        return False


def is_field_dump(path: Path) -> bool:
    """Whether `path` is one of the near-field recordings that lie beside each far field."""
    import h5py

    if not is_hdf5(path):
        return False
    try:
        with h5py.File(path, "r") as file:
            return "FieldData" in list(file)
    except Exception:  # The reader reports a damaged file.
        return False


def read_nf2ff(path: Path) -> Iterator[Samples]:
    """One pattern for each frequency."""
    import h5py

    check_file(path, LIMIT_BYTES)
    try:
        with h5py.File(path, "r") as file:
            yield from _patterns(path, file)
    except InputError:
        raise
    except Exception as error:  # HDF5 fails on damaged files in many ways.
        raise InputError(f"{path}: the file is damaged or cut short ({error!s:.120})") from error


def _patterns(path: Path, file: Any) -> Iterator[Samples]:
    if (group := _stored(file, "nf2ff")) is None:
        kind = "a near-field dump" if "FieldData" in list(file) else "not an openEMS far field"
        raise InputError(f"{path}: this is {kind}: give the file that CalcNF2FF writes")
    for name in ("Eps_r", "Mue_r"):
        if not np.allclose(group.attrs.get(name, 1.0), 1):
            raise InputError(f"{path}: {name} is not 1, so the far field is not in free space")
    theta, phi, radius = (
        _array(path, file, f"Mesh/{name}").astype(np.float64).ravel()
        for name in ("theta", "phi", "r")
    )
    frequencies = np.asarray(group.attrs.get("Frequency", ()), dtype=np.float64).ravel()
    if len(radius) != 1 or radius[0] <= 0:
        raise InputError(f"{path}: Mesh/r must be one distance above 0")
    if not len(frequencies) or not np.all((frequencies > 0) & (frequencies < LARGEST)):
        raise InputError(f"{path}: the attribute Frequency must list frequencies above 0")
    if max(np.abs(theta).max(), np.abs(phi).max()) > 2 * np.pi + 0.2:
        raise InputError(f"{path}: the angles go beyond 2 pi: were degrees given for radians?")
    _check_size(path, 2 * len(theta) * len(phi) * len(frequencies))
    # Single precision leaves 90 degrees a few millionths off.
    angles = np.meshgrid(*(np.degrees(a).round(4) for a in (theta, phi)), indexing="ij")
    for n, frequency_hz in enumerate(frequencies.tolist()):
        field = [
            _component(path, file, f"nf2ff/{name}/FD/f{n}", angles[0].shape).ravel()
            for name in ("E_theta", "E_phi")
        ]
        # The file holds the field at r, with exp(-jkr) / r in it.
        to_volts = radius[0] * np.exp(2j * np.pi * frequency_hz / LIGHT_M_PER_S * radius[0])
        theta_deg, phi_deg = (angle.ravel() for angle in angles)
        yield Samples(str(path), (), theta_deg, phi_deg, to_volts * np.array(field), frequency_hz)


def _component(path: Path, file: Any, name: str, shape: tuple[int, ...]) -> Complexes:
    """With shape (theta, phi), as newer versions store it. Older ones split and transpose it."""
    if _stored(file, name) is not None:
        parts = [_array(path, file, name)]
        if parts[0].dtype.kind != "c":
            raise InputError(f"{path}: {name} has no imaginary part")
    else:
        parts = [_array(path, file, f"{name}_real").T, 1j * _array(path, file, f"{name}_imag").T]
    if any(part.shape != shape for part in parts):
        raise InputError(f"{path}: {name} does not fit {shape[0]} theta and {shape[1]} phi")
    return np.asarray(sum(parts), dtype=np.complex128)


def _stored(file: Any, name: str) -> Any:
    """The item, or None. Links are not followed, since they could lead into other files."""
    import h5py

    for part in name.split("/"):
        if not isinstance(file, h5py.Group):
            return None
        file = file[part] if isinstance(file.get(part, getlink=True), h5py.HardLink) else None
    return file


def _array(path: Path, file: Any, name: str) -> NDArray[Any]:
    import h5py

    item = _stored(file, name)
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        raise InputError(f"{path}: the file holds no {name}")
    _check_size(path, math.prod(item.shape))
    values = np.asarray(item[()]) if item.dtype.kind in "iufc" else np.zeros(0)
    if not values.size or not np.all(np.abs(values).astype(np.float64) < LARGEST):
        raise InputError(f"{path}: {name} must hold finite numbers; did the run diverge?")
    return values


def _check_size(path: Path, numbers: int) -> None:
    if 16 * numbers > LIMIT_BYTES:
        raise InputError(f"{path}: the fields are over the limit of {LIMIT_BYTES // MEGABYTE} MB")
