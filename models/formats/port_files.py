"""Which pattern file belongs to which port."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.formats import hfss
from models.formats.pattern_file import PATTERN_SUFFIXES, named_for_another
from models.formats.touchstone import Network


@dataclass(frozen=True, eq=False)
class PortFile:
    """A pattern file, with its phase origin and the index that gave it, if there is one."""

    path: Path
    position_m: Reals
    index: Path | None = None


def files_by_port(arguments: Sequence[Path], network: Network, *, in_order: bool) -> list[PortFile]:
    """The files, folders, wildcards and HFSS indexes in `arguments`, as one file for each port.

    A lone FEKO file is returned as it is, since it may hold all ports.
    """
    paths = [path for argument in arguments for path in _expanded(argument)]
    paths = [path for path in paths if path.absolute() != network.path.absolute()]
    indexes = [path for path in paths if hfss.is_index(path)]
    paths = [path for path in paths if path not in indexes]
    # CST exports a file for each port and frequency, into one folder.
    here = [path for path in paths if not named_for_another(path, network.frequency_hz)]
    paths = here if len(here) >= len(network.s) else paths
    folders = dict.fromkeys(path.parent for path in paths if path.suffix.lower() == ".ffd")
    # Without its index an element export would import, with every phase wrong.
    indexes = indexes or [p for folder in folders for p in _listed(folder) if hfss.is_index(p)]
    elements = _elements(indexes)
    paths = paths or [element.path for _, element in elements.values()]
    if not paths:
        raise InputError("no pattern files were given")
    entries = [elements.get(path.resolve()) for path in paths]
    if any(entries) and None in entries:
        raise InputError(f"{paths[entries.index(None)]}: the index {indexes[0]} does not list it")
    files = [
        PortFile(path, entry[1].position_m, entry[0]) if entry else PortFile(path, np.zeros(3))
        for path, entry in zip(paths, entries, strict=True)
    ]
    ports = len(network.s)
    if len(files) == 1 and (ports == 1 or paths[0].suffix.lower() == ".ffe"):
        return files
    if in_order and len(files) != ports:
        raise InputError(f"{network.path} has {ports} ports, but {len(files)} patterns were given")
    if in_order:
        return files
    order = _order_by_name([entry[1].name for entry in entries if entry], network.port_names)
    return [files[n] for n in order or order_by_number([str(path) for path in paths], network)]


def order_by_number(names: Sequence[str], network: Network) -> list[int]:
    """For each port, the place in `names` of the one that carries its number.

    That is the number in square brackets, or else the one that differs from name to name.
    Numbers run from 1, or all from 0.
    """
    ports, candidates = len(network.s), _numberings(names)
    whole = {tuple(np.argsort(c).tolist()) for c in candidates if _is_whole(c, ports)}
    if len(whole) == 1:
        return list(whole.pop())
    remedy = "number the names, or list the files port by port and add --in-order"
    if whole:
        raise InputError(f"{names[0]}: more than one number could be the port's: {remedy}")
    problem = f"{network.path} has {ports} ports and {len(names)} patterns were given"
    if not candidates:
        raise InputError(f"{problem}, but their names do not all carry a port number: {remedy}")
    numbers = max(candidates, key=lambda candidate: len(set(candidate)))
    repeated, times = Counter(numbers).most_common(1)[0]
    if times > 1:
        first, second, *_ = (name for name, n in zip(names, numbers, strict=True) if n == repeated)
        raise InputError(f"{first} and {second} are both for port {repeated}: give only one")
    base = 0 if 0 in numbers else 1
    if missing := sorted(set(range(base, base + ports)) - set(numbers)):
        listed = ", ".join(map(str, missing[:10])) + (", ..." if len(missing) > 10 else "")
        raise InputError(f"{problem}: there is none for port {listed}")
    raise InputError(f"{problem}: {names[int(np.argmax(numbers))]} has no port")


def _numberings(names: Sequence[str]) -> list[list[int]]:
    bracketed = [re.findall(r"\[(\d{1,9})(?:\(\d+\))?\][^/\\]*$", name) for name in names]
    if all(bracketed) and len({found[0] for found in bracketed}) > 1:
        return [[int(found[0]) for found in bracketed]]
    numbers = [[int(digits) for digits in re.findall(r"\d{1,18}", name)] for name in names]
    depth = min(map(len, numbers))
    # Names may differ in how many numbers they hold, so count from both ends.
    columns = [[found[place] for found in numbers] for place in range(-depth, depth)]
    return [column for column in columns if len(set(column)) > 1 or len(names) == 1]


def _is_whole(numbers: list[int], ports: int) -> bool:
    return sorted(numbers) in (list(range(ports)), list(range(1, ports + 1)))


def _order_by_name(sources: list[str], port_names: Sequence[str]) -> list[int]:
    """HFSS need not list ports in the same order in the index and in the Touchstone file."""
    places = {name.removesuffix(":1"): place for place, name in enumerate(sources)}
    wanted = [name.removesuffix(":1") for name in port_names]
    alike = len(places) == len(sources) and sorted(places) == sorted(wanted)
    return [places[name] for name in wanted] if alike else []


def _elements(indexes: list[Path]) -> dict[Path, tuple[Path, hfss.Element]]:
    elements: dict[Path, tuple[Path, hfss.Element]] = {}
    for index in dict.fromkeys(indexes):
        for element in hfss.read_index(index):
            other, known = elements.setdefault(element.path.resolve(), (index, element))
            if not np.array_equal(known.position_m, element.position_m):
                raise InputError(
                    f"{other} and {index} give two positions for {element.path.name}: "
                    "name the right index among the patterns"
                )
    return elements


def _expanded(argument: Path) -> list[Path]:
    if argument.is_dir():
        files = _listed(argument)
        found = [path for path in files if path.suffix.lower() in PATTERN_SUFFIXES]
        found = found or [path for path in files if path.suffix.lower() == ".txt"]
    elif not argument.exists() and re.search(r"[*?]", argument.name):
        # Windows shells leave wildcards to the program. CST's square brackets are not wildcards.
        wildcard = argument.name.lower().replace("[", "[[]")
        found = [p for p in _listed(argument.parent) if fnmatch.fnmatch(p.name.lower(), wildcard)]
    else:
        return [argument]
    if not found:
        raise InputError(f"{argument}: no pattern files are there")
    return found


def _listed(folder: Path) -> list[Path]:
    """A folder's visible files, port_2 before port_10."""
    files = [p for p in folder.glob("*") if p.is_file() and not p.name.startswith(".")]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))
