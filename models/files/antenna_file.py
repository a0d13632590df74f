"""The antenna file: a .npz or .mat with `z`, `e_oc` and, optionally, bases, sphere and layout."""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.antenna import Antenna, AntennaBand, Sphere, azimuth_cut, weighted_patterns
from models.antenna_band import MAX_FREQUENCIES, joined
from models.arrays import Complexes, Reals
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError, ValidityWarning
from models.files.antenna_names import DATA, antenna_path
from models.files.array_file import Arrays, read_arrays, write_arrays
from models.files.azimuth_rows import directions_in_order, ends_on_its_start
from models.files.units import format_quantity

# A file of one frequency is still written as format 1, which every release reads.
FORMAT_VERSION = 2
# Well above real pixel antennas. Solving one coder costs the cube of the port count.
MAX_PORTS = 1024
# Names for the angles of the cut. Those that give no unit may be in degrees or in radians.
_PHI_KEYS = ("phi_deg", "azimuth_deg", "phi_rad", "phi", "azimuth")
# Other arrays with such names may say what the arrays that are read mean.
_TELLING_NAME = re.compile(
    r"freq|^f[c0]?(_|$)|theta|phi|^az|^el(ev|_|$)|angle|port|feed|order|unit|scale|basis|sphere"
)
_KEYS = (
    *(*_PHI_KEYS, "theta_deg"),
    *("format_version", "z", "e_oc", "basis", "frequency_hz", "port_pixels"),
    *("sphere_theta_deg", "sphere_phi_deg", "sphere_e_oc", "sphere_basis"),
    *("nominal_frequency_hz", "basis_share"),
)


def load_antenna(path: Path | str, *, verbatim: bool = False) -> Antenna:
    """Read and check an antenna file, or a bundled one by its name. A missing basis is computed.

    A file of several frequencies gives the antenna at its nominal one; `at` gives the others.
    `verbatim` leaves the azimuth cut as it is, for a run's copy of the antenna that it used.
    """
    file = _Content(path, *read_arrays(antenna_path(path), _KEYS), verbatim=verbatim)
    version = file.scalar("format_version")
    if version is not None and version > FORMAT_VERSION:
        raise file.error(
            f"antenna format {version:g} is newer than this release reads ({FORMAT_VERSION}): "
            "upgrade pixel-wpt-hil"
        )
    several = file.has("frequency_hz") and file.arrays["frequency_hz"].size > 1
    share = file.scalar("basis_share")
    if share is not None and not 0 < share <= 1:
        raise file.error("basis_share must be above 0 and at most 1, such as 0.998")
    file = replace(file, share=share or DEFAULT_POWER_SHARE)
    antenna = _of_several_frequencies(file) if several else _of_one_frequency(file)
    _warn_of_unused(file)
    return antenna


def _warn_of_unused(file: "_Content") -> None:
    unread = (name for name in file.names if name.lower() not in _KEYS)
    if telling := [name for name in unread if _TELLING_NAME.search(name.lower())]:
        file.warn(
            f"not used: {', '.join(telling[:8])!s:.200}. The feed is taken to be the first port, "
            "and the frequency and the angles come only from frequency_hz and phi_deg"
        )
    if file.has("theta_deg") and not np.any(np.isclose(file.reals("theta_deg"), 90)):
        file.warn("theta_deg is not 90, but e_oc is taken as the azimuth cut at theta = 90")


def _of_one_frequency(file: "_Content") -> Antenna:
    z = _impedances(file)
    e_oc = file.patterns("e_oc", len(z))
    frequency_hz = file.scalar("frequency_hz")
    if frequency_hz is not None and frequency_hz < 1e6:
        raise file.error(f"frequency_hz is {frequency_hz:g}: give it in hertz, such as 2.4e9")
    pixels = file.reals("port_pixels") if file.has("port_pixels") else None
    if pixels is not None and (pixels.shape != (len(z), 2, 2) or np.abs(pixels).max() > MAX_PORTS):
        raise file.error(f"port_pixels must hold columns and rows in shape ({len(z)}, 2, 2)")
    sphere = _sphere(file, len(z))
    directions = None if file.verbatim else _directions(file, e_oc, sphere)
    if directions is None or np.array_equal(directions, np.arange(len(e_oc) // 2)):
        return Antenna(z, e_oc, file.basis("basis", e_oc), sphere, frequency_hz, pixels)
    rows = np.concatenate([directions, directions + len(e_oc) // 2])
    if file.has("basis"):
        # The nearest orthonormal columns: without a repeated row they are no longer quite so.
        left, _, right = np.linalg.svd(file.basis("basis", e_oc)[rows], full_matrices=False)
        basis = left @ right
    else:
        basis = file.basis("basis", e_oc[rows])
    return Antenna(z, e_oc[rows], basis, sphere, frequency_hz, pixels)


def _directions(
    file: "_Content", e_oc: Complexes, sphere: Sphere | None
) -> NDArray[np.intp] | None:
    """The cut's directions from phi = 0, by what the file says of them; None if it says nothing."""
    count = len(e_oc) // 2
    if (angles := _stated_angles(file, count) or _angles_of_sphere(e_oc, sphere)) is not None:
        try:
            return directions_in_order(*angles, e_oc)
        except InputError as error:
            raise file.error(str(error)) from error
    if not ends_on_its_start(e_oc):
        return None
    file.warn(
        "the last direction of e_oc repeats the first, so phi is taken to run from 0 to 360. "
        "Save the angles as phi_deg to confirm that, or if they run from -180"
    )
    return np.arange(count - 1)


def _stated_angles(file: "_Content", count: int) -> tuple[str, Reals] | None:
    for key in filter(file.has, _PHI_KEYS):
        angles, unitless = file.reals(key).ravel(), "_" not in key
        if unitless and len(angles) != count:  # A saved workspace may use the name otherwise.
            file.warn(f"{key} is not used: it has {len(angles)} angles, and e_oc has {count}")
            continue
        radians = np.abs(angles).max() < 7 if unitless else key.endswith("_rad")
        return key, np.degrees(angles) if radians else angles
    return None


def _angles_of_sphere(e_oc: Complexes, sphere: Sphere | None) -> tuple[str, Reals] | None:
    """A cut that is the equator of a sphere from -180 degrees runs from there too."""
    if sphere is None or sphere.phi_deg[0] > -1 or 2 * len(sphere.phi_deg) != len(e_oc):
        return None
    field = sphere.e_oc.reshape(2, len(sphere.theta_deg), len(sphere.phi_deg), -1)
    equator = azimuth_cut(sphere.theta_deg, field).reshape(e_oc.shape)
    same = np.linalg.norm(equator - e_oc) < 1e-3 * np.linalg.norm(e_oc)
    return ("sphere_phi_deg", sphere.phi_deg) if same else None


def _of_several_frequencies(file: "_Content") -> Antenna:
    frequencies = file.reals("frequency_hz").ravel()
    if (count := len(frequencies)) > MAX_FREQUENCIES:
        raise file.error(f"frequency_hz has {count} values, and the limit is {MAX_FREQUENCIES}")
    nominal_hz = file.scalar("nominal_frequency_hz")
    if nominal_hz is not None and not frequencies.min() <= nominal_hz <= frequencies.max():
        raise file.error("nominal_frequency_hz must lie within frequency_hz")
    if file.has("basis") or file.has("sphere_basis"):
        raise file.error("with several frequencies the bases are computed: give only basis_share")
    axis = _frequency_axis(file.array("z"))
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
        solved.append(_of_one_frequency(replace(file, path=path, arrays=arrays, quiet=index > 0)))
    try:
        return joined(solved, file.share, nominal_hz)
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
    return load_antenna(DATA / "grid5.npz")


@dataclass(frozen=True)
class _Content:
    path: Path | str
    arrays: Arrays
    names: list[str]
    share: float = DEFAULT_POWER_SHARE
    verbatim: bool = False
    quiet: bool = False

    def warn(self, doubt: str) -> None:
        if not self.quiet:
            warnings.warn(f"{self.path}: {doubt}", ValidityWarning, stacklevel=2)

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
