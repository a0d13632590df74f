"""Touchstone 1 and 2 files at one frequency. scikit-rf gets text, so it never unpickles."""

import bisect
import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from models.arrays import Complexes
from models.errors import InputError, ValidityWarning
from models.files.units import format_quantity
from models.formats.lines import Lines
from models.formats.touchstone_layout import FrequencyBlock, Layout

# Relative. It forgives rounding only: any larger difference is interpolated.
_SAME_FREQUENCY = 1e-6
# A resonance that moves S by this much between two points is about 1 % off a straight line.
_COARSE_STEP = 0.2


@dataclass(frozen=True, eq=False)
class SParameters:
    """A network at one frequency. `s` is (N, N), against the N `reference_ohm`.

    `between_hz` names the two frequencies that it was interpolated from, if any. `references` says
    whether the file states them, leaves them to be assumed, or needs none, as a Z matrix does.
    `solver_ports` holds the solver's own number for each port, if the file gives them.
    """

    path: Path
    frequency_hz: float
    s: Complexes
    reference_ohm: Complexes
    wave_definition: str
    port_names: tuple[str, ...]
    between_hz: tuple[float, ...]
    references: Literal["stated", "assumed", "none"] = "stated"
    solver_ports: tuple[int, ...] = ()

    @property
    def z(self) -> Complexes:
        """The impedance matrix in ohm."""
        from skrf.network import s2z

        if np.linalg.cond(np.eye(len(self.s)) - self.s) > 1e12:
            raise InputError(f"{self.path}: the network has no impedance matrix: is a port open?")
        z = s2z(self.s[None], self.reference_ohm[None].copy(), self.wave_definition)[0]
        return np.asarray(z, dtype=np.complex128)


def read_touchstone(path: Path | str, frequency_hz: float) -> SParameters:
    """The file's network at `frequency_hz`, with S interpolated linearly between its points."""
    return network_at(Layout(Lines(path)), frequency_hz)


def network_at(layout: Layout, frequency_hz: float) -> SParameters:
    """`read_touchstone` for a file that is already open."""
    path, points, ports = layout.lines.path, layout.points, range(1, layout.ports + 1)
    s, references, between_hz = interpolated(
        path,
        [point.frequency_hz for point in points],
        frequency_hz,
        lambda place: _matrices(layout, points[place]),
    )
    # HFSS, the one solver that writes complex references, uses travelling waves.
    definition = layout.wave_definition or "traveling"
    names = tuple(layout.port_names.get(port, "") for port in ports)
    numbers = tuple(layout.solver_ports[port] for port in ports if port in layout.solver_ports)
    return SParameters(
        path, frequency_hz, s, references, definition, names, between_hz, "stated", numbers
    )


def interpolated(
    path: Path,
    frequencies_hz: list[float],
    frequency_hz: float,
    matrices: Callable[[int], tuple[Complexes, Complexes]],
) -> tuple[Complexes, Complexes, tuple[float, ...]]:
    """S and the references at `frequency_hz`, and the frequencies around it if it is not listed.

    `matrices` gives S and the references at a place in the rising `frequencies_hz`.
    """
    nearest = int(np.abs(np.array(frequencies_hz) - frequency_hz).argmin())
    if math.isclose(frequencies_hz[nearest], frequency_hz, rel_tol=_SAME_FREQUENCY):
        return *matrices(nearest), ()
    above = bisect.bisect(frequencies_hz, frequency_hz)
    if above in (0, len(frequencies_hz)):
        ends = " to ".join(dict.fromkeys(map(_hertz, (frequencies_hz[0], frequencies_hz[-1]))))
        raise InputError(f"{path}: the file covers {ends}, not {_hertz(frequency_hz)}")
    low, high = frequencies_hz[above - 1 : above + 1]
    s, references = map(np.array, zip(matrices(above - 1), matrices(above), strict=True))
    if (step := np.abs(s[1] - s[0]).max()) > _COARSE_STEP:
        warnings.warn(
            f"{path}: S changes by {step:.2f} between {_hertz(low)} and {_hertz(high)}, too "
            f"much to interpolate well: export the network at {_hertz(frequency_hz)}",
            ValidityWarning,
            stacklevel=3,
        )
    weights = np.array([high - frequency_hz, frequency_hz - low]) / (high - low)
    return np.tensordot(weights, s, 1).astype(np.complex128), weights @ references, (low, high)


def _matrices(layout: Layout, point: FrequencyBlock) -> tuple[Complexes, Complexes]:
    """S and the references of one point, from a small clean file that scikit-rf reads."""
    from skrf.io.touchstone import Touchstone

    lines, references = layout.lines, _references(layout, point)
    numbers = [
        number
        for index in point.indices
        for number in lines.numbers(index, text=lines.text[index].partition("!")[0])
    ]
    # Version 1 gives Z and Y normalised, which is the same as a reference of 1 ohm.
    stated = references.real if layout.version_2 else np.ones(layout.ports)
    order = layout.two_port_order if layout.matrix_format == "full" else "12_21"
    clean = io.StringIO(
        f"[Version] 2.0\n# Hz {layout.parameter} {layout.number_format} R 50\n"
        f"[Number of Ports] {layout.ports}\n[Two-Port Data Order] {order}\n"
        f"[Matrix Format] {layout.matrix_format}\n[Reference] {' '.join(map(str, stated))}\n"
        f"[Network Data]\n{' '.join(map(str, numbers))}\n[End]\n"
    )
    clean.name = "network.ts"
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            s = np.asarray(Touchstone(clean).s[0], dtype=np.complex128)
    except (ValueError, FloatingPointError) as error:
        raise lines.error(point.indices[0], f"these data are not a network ({error})") from error
    if not np.all(np.abs(s) < 1e6):
        raise lines.error(point.indices[0], "these values are far too large for a network")
    return s, references


def _references(layout: Layout, point: FrequencyBlock) -> Complexes:
    ports, noted = layout.ports, point.port_impedances
    if layout.parameter != "s" or not (noted or layout.points[0].port_impedances):
        return np.broadcast_to(layout.references, ports).astype(np.complex128)
    if len(noted) not in (2 * ports, 2 * ports**2):
        raise layout.lines.error(
            point.indices[-1], f"{ports} port impedances must follow; is the file cut short?"
        )
    values = np.array(noted).view(np.complex128)
    references = values if len(values) == ports else values[:: ports + 1]
    if not np.all(references):
        raise layout.lines.error(point.indices[-1], "a port impedance after this line is 0")
    return references


def _hertz(frequency_hz: float) -> str:
    return format_quantity(frequency_hz, "Hz", 7)
