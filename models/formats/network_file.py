"""Any file of a network: Touchstone, CST's S-parameter text, or a plain impedance matrix."""

import re
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from models.antenna_checks import scattering
from models.arrays import Complexes
from models.errors import InputError
from models.files.antenna_file import MAX_PORTS
from models.files.matrix_text import read_matrix
from models.formats import cst_network, hfss_report
from models.formats.lines import HEADER_WITHIN_LINES, Lines
from models.formats.pattern_paths import PATTERN_SUFFIXES
from models.formats.touchstone import SParameters, interpolated, network_at
from models.formats.touchstone_layout import Layout
from models.network import SOURCE_OHM

# No antenna's impedances are all this small, and no entry of a passive S or of a usual Y is larger.
_LEAST_OHM = 1.5


def network_kind(lines: Lines) -> Literal["touchstone", "cst", "matrix"] | None:
    """What the content or the name shows the file to be, if it is a network."""
    head = [lines.text[i][:1000] for i in islice(lines.content("!"), HEADER_WITHIN_LINES)]
    if any(cst_network.LABELS.match(line) for line in head):
        return "cst"
    option_line = r'[\s"]*(\[version\]|#\s*([kmg]?hz|[syz]\s+(ri|ma|db))\b)'
    named = re.search(r"\.([sygzh]\d+p|ts)(\.txt)?$", lines.path.name.lower())
    if named or any(re.match(option_line, line.lower()) for line in head):
        return "touchstone"
    if any(map(hfss_report.is_header, head)) or lines.path.suffix.lower() in PATTERN_SUFFIXES:
        return None
    complex_cell = any(re.search(r"\d ?[ij]\b|[-+] ?[ij]\*?\d", line.lower()) for line in head)
    return "matrix" if complex_cell else None


def read_network(path: Path | str, frequency_hz: float) -> SParameters:
    """The file's network at `frequency_hz`. A plain matrix is taken to be at that frequency."""
    lines = Lines(path)
    kind = network_kind(lines)
    if kind == "touchstone":
        return network_at(Layout(lines), frequency_hz)
    if kind == "cst":
        return _from_curves(cst_network.CstCurves(lines), frequency_hz)
    if kind == "matrix":
        return _from_matrix(lines.path, frequency_hz)
    raise InputError(
        f"{path}: not Touchstone (.sNp or .ts), CST's S-parameter text, or a matrix of complex "
        "impedances with each entry as one cell, such as 73+42.5j. The network comes first, "
        "before the patterns"
    )


def _from_curves(curves: cst_network.CstCurves, frequency_hz: float) -> SParameters:
    stated = curves.reference_ohm
    references = np.full(curves.s.shape[:2], SOURCE_OHM + 0j) if stated is None else stated
    path, frequencies_hz = curves.lines.path, curves.frequencies_hz.tolist()
    if not np.all(np.abs(curves.s) < 1e6):
        raise InputError(f"{path}: these values are far too large for a network")
    s, ohm, between_hz = interpolated(
        path, frequencies_hz, frequency_hz, lambda n: (curves.s[n], references[n])
    )
    return SParameters(
        path,
        frequency_hz,
        s,
        ohm,
        "power",
        (),
        between_hz,
        references="assumed" if stated is None else "stated",
    )


def impedance_matrix(path: Path) -> Complexes:
    """A plain matrix, checked to be one of impedances in ohm."""
    z = read_matrix(path)
    if len(z) != z.shape[1] or len(z) > MAX_PORTS:
        raise InputError(
            f"{path}: an impedance matrix is square, of up to {MAX_PORTS} ports, but this has "
            f"{len(z)} rows and {z.shape[1]} columns"
        )
    if not _LEAST_OHM < (largest := np.abs(z).max()) < 1e12:
        raise InputError(
            f"{path}: the largest entry is {largest:.3g}, so these are not impedances in ohm: "
            "save Z, or give S or Y as Touchstone"
        )
    if np.linalg.cond(z + SOURCE_OHM * np.eye(len(z))) > 1e12:
        raise InputError(f"{path}: these impedances are not those of a passive network")
    return z


def _from_matrix(path: Path, frequency_hz: float) -> SParameters:
    z = impedance_matrix(path)
    references = np.full(len(z), SOURCE_OHM + 0j)
    return SParameters(
        path, frequency_hz, scattering(z), references, "power", (), (), references="none"
    )
