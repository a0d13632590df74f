"""The pattern files that a folder or a wildcard stands for."""

import fnmatch
import re
from itertools import islice
from pathlib import Path

from models.errors import InputError
from models.formats import hfss_report, openems
from models.formats.element_index import is_index
from models.formats.lines import HEADER_WITHIN_LINES, Lines

PATTERN_SUFFIXES = (".ffs", ".ffd", ".ffe", ".cut")


def expanded(argument: Path, network: Path) -> list[Path]:
    """The files that `argument` means. `network` may lie among them, and is left out."""
    paths = _matches(argument)
    if paths == [argument] and not argument.is_dir():
        # A shell expands run_1/*.h5 to the near-field dumps as well.
        recording = re.search(r"_[EH](_\w+)?\.h5$", argument.name)
        return [] if recording and openems.is_field_dump(argument) else paths
    folders = [path for path in paths if path.is_dir()]
    found = [path for path in paths if path.is_file() and not openems.is_field_dump(path)]
    if not found:
        found = [path for folder in folders for path in _patterns_in(folder, network)]
    if not found and paths == [argument]:
        # openEMS gives each port's run a folder of its own.
        found = [path for run in _children(argument) for path in _far_fields(listed(run))]
    if not found:
        raise InputError(f"{argument}: no pattern files are there")
    return found


def listed(folder: Path) -> list[Path]:
    """A folder's visible files, port_2 before port_10."""
    return [path for path in _children(folder) if path.is_file()]


def _children(folder: Path) -> list[Path]:
    paths = [path for path in folder.glob("*") if not path.name.startswith(".")]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))


def _matches(argument: Path) -> list[Path]:
    """Windows shells leave wildcards to the program. CST's square brackets are not wildcards."""
    if argument.exists() or not re.search(r"[*?]", str(argument)):
        return [argument]
    wildcard = argument.name.lower().replace("[", "[[]")
    paths = (path for folder in _matches(argument.parent) for path in _children(folder))
    return [path for path in paths if fnmatch.fnmatch(path.name.lower(), wildcard)]


def _patterns_in(folder: Path, network: Path) -> list[Path]:
    """The files of the likeliest kind, since notes and other results may lie beside them."""
    files = [path for path in listed(folder) if path.absolute() != network.absolute()]

    def ending(*suffixes: str) -> list[Path]:
        return [path for path in files if path.suffix.lower() in suffixes]

    return (
        ending(".ffs", ".ffd", ".ffe")
        or ending(".cut")
        or _far_fields(files)
        or [path for path in ending(".csv", ".tab", ".tsv") if _is_report(path)]
        or [path for path in ending(".json", ".xml") if is_index(path)]
        or ending(".txt")
    )


def _far_fields(files: list[Path]) -> list[Path]:
    return [path for path in files if path.suffix == ".h5" and not openems.is_field_dump(path)]


def _is_report(path: Path) -> bool:
    try:
        lines = Lines(path, hfss_report.LIMIT_BYTES)
    except InputError:
        return False
    head = islice(lines.content(), HEADER_WITHIN_LINES)
    return any(hfss_report.is_header(lines.text[index]) for index in head)
