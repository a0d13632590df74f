"""The antenna file: a .npz or .mat with `z`, `e_oc` and, optionally, bases, sphere and layout."""

from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.antenna import Antenna, Sphere, weighted_patterns
from models.antenna_band import MAX_FREQUENCIES, AntennaBand, joined
from models.arrays import Complexes, Reals
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError
from models.files.array_file import Arrays, read_arrays, write_arrays
from models.files.units import format_quantity

# A file of one frequency is still written as format 1, which every release reads.
FORMAT_VERSION = 2
# Well above real pixel antennas. Solving one coder costs the cube of the port count.
MAX_PORTS = 1024
_KEYS = (
    *("format_version", "z", "e_oc", "basis", "frequency_hz", "port_pixels"),
    *("sphere_theta_deg", "sphere_phi_deg", "sphere_e_oc", "sphere_basis"),
    *("nominal_frequency_hz", "basis_share"),
)


def load_antenna(path: Path | str) -> Antenna:
    """Read and check an antenna file. A basis that it lacks is computed.

    A file of several frequencies gives the antenna at its nominal one; `at` gives the others.
    """
    file = _Content(path, *read_arrays(path, _KEYS))
    version = file.scalar("format_version")
    if version is not None and version > FORMAT_VERSION:
        raise file.error(
            f"antenna format {version:g} is newer than this release reads ({FORMAT_VERSION}): "
            "upgrade pixel-wpt-hil"
        )
    several = file.has("frequency_hz") and file.arrays["frequency_hz"].size > 1
    return _of_several_frequencies(file) if several else _of_one_frequency(file)


def _of_one_frequency(file: "_Content") -> Antenna:
    z = _impedances(file)
    e_oc = file.patterns("e_oc", len(z))
    frequency_hz = file.scalar("frequency_hz")
    if frequency_hz is not None and frequency_hz < 1e6:
        raise file.error(f"frequency_hz is {frequency_hz:g}: give it in hertz, such as 2.4e9")
    pixels = file.reals("port_pixels") if file.has("port_pixels") else None
    if pixels is not None and (pixels.shape != (len(z), 2, 2) or np.abs(pixels).max() > MAX_PORTS):
        raise file.error(f"port_pixels must hold columns and rows in shape ({len(z)}, 2, 2)")
    return Antenna(z, e_oc, file.basis("basis", e_oc), _sphere(file, len(z)), frequency_hz, pixels)


def _of_several_frequencies(file: "_Content") -> Antenna:
    frequencies = file.reals("frequency_hz").ravel()
    if (count := len(frequencies)) > MAX_FREQUENCIES:
        raise file.error(f"frequency_hz has {count} values, and the limit is {MAX_FREQUENCIES}")
    share, nominal_hz = file.scalar("basis_share"), file.scalar("nominal_frequency_hz")
    if share is not None and not 0 < share <= 1:
        raise file.error("basis_share must be above 0 and at most 1, such as 0.998")
    if nominal_hz is not None and not frequencies.min() <= nominal_hz <= frequencies.max():
        raise file.error("nominal_frequency_hz must lie within frequency_hz")
    if file.has("basis") or file.has("sphere_basis"):
        raise file.error("with several frequencies the bases are computed: give only basis_share")
    share, axis = share or DEFAULT_POWER_SHARE, _frequency_axis(file.array("z"))
    stacks = {}
    for key in ("z", "e_oc", *["sphere_e_oc"] * file.has("sphere_e_oc")):
        if (array := file.array(key)).ndim != 3 or array.shape[axis] != count:
            raise file.error(
                f"{key} must hold a matrix for each of the {count} values of frequency_hz, along "
                f"its {'last' if axis else 'first'} axis, not shape {array.shape}"
            )
        stacks[key] = np.moveaxis(array, axis, 0)
    solved = []
    for index, frequency_hz in enumerate(frequencies):
        arrays = file.arrays | {key: stack[index] for key, stack in stacks.items()}
        arrays["frequency_hz"] = np.array(frequency_hz)
        path = f"{file.path}, at {frequency_hz:g} Hz"
        solved.append(_of_one_frequency(replace(file, path=path, arrays=arrays, share=share)))
    try:
        return joined(solved, share, nominal_hz)
    except InputError as error:
        raise file.error(str(error)) from error


def _frequency_axis(z: NDArray[Any]) -> int:
    """First, as in scikit-rf, or last, as in MATLAB. In a cube, reciprocity tells which."""
    if z.ndim != 3 or z.shape[0] != z.shape[1]:
        return 0
    if z.shape[1] != z.shape[2]:
        return -1
    return 0 if np.abs(z - z.swapaxes(1, 2)).sum() <= np.abs(z - z.swapaxes(0, 1)).sum() else -1


def _band_arrays(band: AntennaBand) -> dict[str, Any]:
    spheres = [antenna.sphere.e_oc for antenna in band.solved if antenna.sphere]
    return {
        "format_version": FORMAT_VERSION,
        "frequency_hz": np.array(band.frequencies_hz),
        "nominal_frequency_hz": band.nominal_hz,
        "z": np.array([antenna.z for antenna in band.solved]),
        "e_oc": np.array([antenna.e_oc for antenna in band.solved]),
        "sphere_e_oc": np.array(spheres) if spheres else None,
        "basis_share": band.power_share,
        "basis": None,
        "sphere_basis": None,
    }


def save_antenna(antenna: Antenna, path: Path | str) -> None:
    """Write a .npz or .mat file, whole or not at all."""
    arrays: dict[str, Any] = {
        "format_version": 1,
        "z": antenna.z,
        "e_oc": antenna.e_oc,
        "basis": antenna.basis,
        "frequency_hz": antenna.frequency_hz,
        "port_pixels": antenna.port_pixels,
    }
    if antenna.sphere is not None:
        arrays |= {f"sphere_{name}": value for name, value in vars(antenna.sphere).items()}
    if antenna.band is not None:
        arrays |= _band_arrays(antenna.band)
    write_arrays(path, {name: value for name, value in arrays.items() if value is not None})


def solved_text(antenna: Antenna) -> str:
    """Such as "2.4 GHz", or "915 MHz and 2.3 GHz to 2.5 GHz"."""
    if antenna.band is None:
        return format_quantity(antenna.frequency_hz or 0.0, "Hz", 5)
    texts = [format_quantity(f, "Hz", 5) for f in antenna.band.frequencies_hz]
    ends = (dict.fromkeys((texts[span[0]], texts[span[-1]])) for span in antenna.band.spans)
    return " and ".join(" to ".join(pair) for pair in ends)


@cache
def bundled_antenna() -> Antenna:
    """The 39-switch wire antenna at 2.4 GHz that `hil antenna build` makes by default."""
    with resources.as_file(resources.files("models") / "data" / "grid5.npz") as path:
        return load_antenna(path)


@dataclass(frozen=True)
class _Content:
    path: Path | str
    arrays: Arrays
    names: list[str]
    share: float = DEFAULT_POWER_SHARE

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def has(self, key: str) -> bool:
        return key in self.arrays and self.arrays[key].size > 0

    def array(self, key: str) -> NDArray[Any]:
        if not self.has(key):
            held = ", ".join(map(repr, self.names[:12])) or "nothing"
            raise self.error(f"{key} is missing or empty; the file holds {held}")
        if not np.isfinite(self.arrays[key]).all():
            raise self.error(f"{key} holds NaN or infinity")
        return self.arrays[key]

    def reals(self, key: str) -> Reals:
        if np.any(self.array(key).imag):
            raise self.error(f"{key} must be real")
        return np.array(self.array(key).real, dtype=np.float64)

    def scalar(self, key: str) -> float | None:
        if self.has(key) and self.arrays[key].size != 1:
            raise self.error(f"{key} must be one number")
        return float(self.reals(key).item()) if self.has(key) else None

    def matrix(self, key: str) -> Complexes:
        array = self.array(key)
        if array.ndim != 2:
            raise self.error(
                f"{key} must be a matrix, at one frequency, not shape {array.shape}; for several "
                "frequencies, list them in frequency_hz"
            )
        return np.ascontiguousarray(array, dtype=np.complex128)

    def patterns(self, key: str, ports: int) -> Complexes:
        e_oc = self.matrix(key)
        rows, columns = e_oc.shape
        if columns != ports or rows % 2:
            hint = "; transpose it" if rows == ports != columns else ""
            raise self.error(
                f"{key} is {rows} x {columns} but must be 2K x {ports}: K theta components and "
                f"then K phi components, for each port of z{hint}"
            )
        if not 1e-100 < np.abs(e_oc).max() < 1e100:
            raise self.error(f"{key} is all zeros or out of range; it is r*E in volts per ampere")
        return e_oc

    def basis(self, key: str, patterns: Complexes) -> Complexes:
        if not self.has(key):
            return leading_basis(patterns, self.share)
        basis = self.matrix(key)
        if len(basis) != len(patterns) or basis.shape[1] > min(len(basis), MAX_PORTS):
            raise self.error(f"{key} must be {len(patterns)} x N_eff, not shape {basis.shape}")
        if not np.allclose(basis.conj().T @ basis, np.eye(basis.shape[1]), atol=1e-3):
            raise self.error(f"the columns of {key} are not orthonormal")
        return basis


def _impedances(file: _Content) -> Complexes:
    z = file.matrix("z")
    if z.shape[0] != z.shape[1] or len(z) > MAX_PORTS:
        raise file.error(f"z must be square, with at most {MAX_PORTS} ports, not shape {z.shape}")
    if np.linalg.norm(z, 2) < 1.1:
        raise file.error("z is so small that it looks like S or Y parameters: give Z in ohm")
    if np.any(z.diagonal().real < -0.02 * np.abs(z.diagonal())):
        raise file.error("z has a negative resistance on its diagonal, which no antenna has")
    if np.linalg.slogdet(z[1:, 1:])[0] == 0:
        raise file.error("z is singular with all switches closed: is a port empty or repeated?")
    return z


def _sphere(file: _Content, ports: int) -> Sphere | None:
    if not file.has("sphere_e_oc"):
        return None
    theta, phi = file.reals("sphere_theta_deg").ravel(), file.reals("sphere_phi_deg").ravel()
    e_oc = file.patterns("sphere_e_oc", ports)
    if np.any(np.diff(theta) <= 0) or theta[0] < 0 or not 90 <= theta[-1] <= 180:
        raise file.error("sphere_theta_deg must rise, in degrees, within 0 to 180")
    if not np.allclose(np.diff(phi), 360 / len(phi), atol=1e-2):
        raise file.error("sphere_phi_deg must go once round in even steps, without 360")
    if len(e_oc) != 2 * len(theta) * len(phi):
        raise file.error(f"sphere_e_oc must have 2 x {len(theta)} x {len(phi)} rows")
    return Sphere(theta, phi, e_oc, file.basis("sphere_basis", weighted_patterns(theta, phi, e_oc)))
