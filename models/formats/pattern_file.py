"""Any far-field export: which solver wrote it, and its patterns at the working frequency."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from models.errors import InputError
from models.files.units import format_quantity
from models.formats import cst, feko, grasp, hfss, hfss_report, openems
from models.formats.far_field import SAME_FREQUENCY, Samples
from models.formats.lines import HEADER_WITHIN_LINES, Lines


def read_patterns(path: Path, distance_m: float = 1.0) -> tuple[str, Iterator[Samples]]:
    """The format's name, and every pattern in the file. Content counts before the suffix."""
    if openems.is_hdf5(path):
        return "openEMS nf2ff", openems.read_nf2ff(path)
    lines = Lines(path)
    head = list(islice(lines.content(), HEADER_WITHIN_LINES))
    if not head:
        raise InputError(f"{path}: the file is empty")
    first, suffix = lines.text[head[0]].strip(), path.suffix.lower()
    for index in head:
        if hfss_report.is_header(lines.text[index]):
            return "HFSS report", hfss_report.read_report(lines, index)
        if cst.ASCII_HEADER.match(lines.text[index][:1000]):
            return "CST ASCII", cst.read_ascii(lines, index, distance_m)
    if first.startswith("//"):
        return "CST .ffs", cst.read_ffs(lines)
    if first.startswith(("##", "**")) or suffix == ".ffe":
        return "FEKO .ffe", feko.read_ffe(lines)
    if suffix == ".ffs":
        return "CST .ffs", cst.read_ffs(lines)
    if suffix == ".ffd":
        return "HFSS .ffd", hfss.read_ffd(lines)
    if suffix == ".cut" or any(grasp.CUT_HEADER.match(lines.text[i]) for i in head[:2]):
        return "GRASP .cut", grasp.read_cut(lines)
    if suffix == ".grd":
        raise lines.error(head[0], "a GRASP grid cannot be read: export spherical cuts, as .cut")
    raise lines.error(
        head[0],
        "not a far-field export: expected CST .ffs or ASCII, HFSS .ffd or a report of rETheta and "
        "rEPhi, FEKO .ffe, GRASP .cut or openEMS .h5",
    )


def patterns_at(path: Path, frequency_hz: float, distance_m: float = 1.0) -> list[Samples]:
    """The file's patterns at `frequency_hz`: one, unless it holds several FEKO configurations."""
    kept, others = [], {}
    for samples in read_patterns(path, distance_m)[1]:
        if samples.frequency_hz is None:
            _check_name(path, frequency_hz)
            kept.append(samples)
        elif math.isclose(samples.frequency_hz, frequency_hz, rel_tol=SAME_FREQUENCY):
            kept.append(samples)
        else:
            others[samples.frequency_hz] = (
                f", line {samples.indices[0] + 1}" if samples.indices else ""
            )
    if not others and not kept:
        raise InputError(f"{path}: the file holds no pattern")
    if not kept:
        nearest = sorted(others, key=lambda hertz: abs(hertz - frequency_hz))[:6]
        held = ", ".join(format_quantity(hertz, "Hz", 7) for hertz in sorted(nearest))
        raise InputError(
            f"{path}{others[nearest[0]]}: there is no pattern at "
            f"{format_quantity(frequency_hz, 'Hz', 7)}; the nearest are at {held}"
        )
    # In a fine sweep the neighbours of the working frequency are within the tolerance too.
    closest = min(kept, key=lambda samples: abs((samples.frequency_hz or 0) - frequency_hz))
    return [samples for samples in kept if samples.frequency_hz == closest.frequency_hz]


def named_for_another(path: Path, frequency_hz: float) -> str | None:
    """The frequency in the file's name, if that is not `frequency_hz`.

    CST names a file "farfield (f=2.4) [7]", in whatever unit the project uses.
    """
    if named := re.search(r"\(f=(\d+(?:[.,]\d+)?)\)", path.name):
        number = float(named[1].replace(",", "."))
        meanings = (number * unit for unit in (1, 1e3, 1e6, 1e9))
        if not any(math.isclose(f, frequency_hz, rel_tol=SAME_FREQUENCY) for f in meanings):
            return named[1]
    return None


def _check_name(path: Path, frequency_hz: float) -> None:
    if named := named_for_another(path, frequency_hz):
        raise InputError(
            f"{path}: the name says f={named}, but the working frequency is "
            f"{format_quantity(frequency_hz, 'Hz', 7)}"
        )
