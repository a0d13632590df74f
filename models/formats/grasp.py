"""Spherical far-field cuts (.cut), as TICRA's GRASP defines them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from models.antenna import FREE_SPACE_OHM
from models.arrays import Complexes, Reals
from models.files.units import parse_quantity
from models.formats.far_field import Samples, components
from models.formats.lines import Lines

# V_INI V_INC V_NUM C ICOMP ICUT NCOMP
CUT_HEADER = re.compile(
    r"[\s\"]*(?:[-+.\d][-+.,\dEeDd]{0,30}[\s;,\"]+){4}-?\d(?:[\s;,\"]+\d){2}\W*$"
)
_ROW = re.compile(r"[\s\"]*(?:[-+.\d][-+.,\dEeDd]{0,30}(?:[\s;,\"]+|$)){4}$")
_FREQUENCY = re.compile(r"\bf(?:req\w*)?\W{1,5}(\d{1,12}(?:\.\d{1,12})? ?[kmg]?hz)", re.IGNORECASE)
# Fortran may write D for E, and leaves out the letter before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)(?:[dD](?=[-+]\d)|(?=[-+]\d{3}\b))")
_THETA_PHI, _CIRCULAR, _LUDWIG_3 = 1, 2, 3


@dataclass(frozen=True, eq=False)
class _Cut:
    place: tuple[float, ...]
    frequency_hz: float | None
    indices: list[int]
    theta_deg: Reals
    phi_deg: Reals
    field: Complexes


def read_cut(lines: Lines) -> Iterator[Samples]:
    """One pattern for each set of cuts. GRASP starts the cuts again for each frequency."""
    found: dict[tuple[float, ...], _Cut] = {}
    for cut in _cuts(lines):
        stated = next((other.frequency_hz for other in found.values()), None)
        if found and (cut.place in found or cut.frequency_hz not in (None, stated)):
            yield _joined(lines, list(found.values()))
            found = {}
        found[cut.place] = cut
    if not found:
        raise lines.ended("its first cut, V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    yield _joined(lines, list(found.values()))


def _cuts(lines: Lines) -> Iterator[_Cut]:
    content, title = lines.content(), None
    for index in content:
        if CUT_HEADER.match(lines.text[index]):
            yield _cut(lines, title or "", index, content)
            title = None
        elif _ROW.match(lines.text[index]):
            raise lines.error(index, "no cut's header announces this row")
        else:
            title = lines.text[index][:1000]
    if title is not None:
        raise lines.ended("the header of a cut, V_INI V_INC V_NUM C ICOMP ICUT NCOMP")


def _cut(lines: Lines, title: str, header: int, content: Iterator[int]) -> _Cut:
    numbers = lines.numbers(header, 7, _FORTRAN_EXPONENT.sub("E", lines.text[header]))
    start, step, count, constant, basis, kind, parts = numbers
    if parts != 2:
        raise lines.error(header, f"NCOMP is {parts:g}, a near field: export the far field")
    if basis not in (_THETA_PHI, _CIRCULAR, _LUDWIG_3):
        what = "in another frame" if basis < 0 else "ratios, axes or powers, not fields"
        raise lines.error(header, f"ICOMP {basis:g} is {what}: export theta and phi components")
    if kind not in (1, 2):
        raise lines.error(header, f"ICUT must be 1 (polar) or 2 (conical), not {kind:g}")
    rows = lines.count(header, count, "V_NUM")
    for index in (indices := list(islice(content, rows))):
        lines.text[index] = _FORTRAN_EXPONENT.sub("E", lines.text[index])
    field = components(lines.table(indices, 4, rows))
    swept, fixed = start + step * np.arange(rows), np.full(rows, constant)
    theta, phi = (swept, fixed) if kind == 1 else (fixed, swept)
    named = _FREQUENCY.search(title)
    frequency_hz = parse_quantity(named[1].upper().replace("HZ", "Hz"), "Hz") if named else None
    steady = np.abs(field.T - field[:, 0]).max() <= 1e-6 * np.abs(field).max()
    if (kind, constant, basis) == (2, 0, _THETA_PHI) and steady:
        # Around the pole GRASP keeps the unit vectors of phi 0, which are Ludwig's.
        basis = _LUDWIG_3
    # The squared field is watts per steradian.
    volts = np.sqrt(2 * FREE_SPACE_OHM) * _spherical(field, basis, np.radians(phi))
    return _Cut((kind, constant, start), frequency_hz, indices, theta, phi, volts)


def _spherical(field: Complexes, basis: float, phi: Reals) -> Complexes:
    if basis == _THETA_PHI:
        return field
    co, cross = field
    if basis == _CIRCULAR:
        right, left = field / np.sqrt(2)
        co, cross = right + left, -1j * (right - left)
    cos, sin = np.cos(phi), np.sin(phi)
    return np.array([co * cos + cross * sin, cross * cos - co * sin])


def _joined(lines: Lines, cuts: list[_Cut]) -> Samples:
    return Samples(
        str(lines.path),
        [index for cut in cuts for index in cut.indices],
        np.concatenate([cut.theta_deg for cut in cuts]),
        np.concatenate([cut.phi_deg for cut in cuts]),
        np.hstack([cut.field for cut in cuts]),
        cuts[0].frequency_hz,
    )
