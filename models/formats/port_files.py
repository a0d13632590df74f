"""Which pattern file belongs to which port."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.files.units import format_quantity
from models.formats.element_index import Element, is_index, read_index
from models.formats.far_field import SAME_FREQUENCY, Samples, StatedPowers
from models.formats.pattern_file import named_for_another
from models.formats.pattern_paths import expanded, listed
from models.formats.touchstone import SParameters

# HFSS's XML rounds positions to this, and its text index does not.
_SAME_POSITION_M = 1e-6


@dataclass(frozen=True, eq=False)
class PortFile:
    """A pattern file, with what an index says of it, if one does."""

    path: Path
    element: Element | None = None
    index: Path | None = None

    @property
    def position_m(self) -> Reals:
        return self.element.position_m if self.element else np.zeros(3)

    def with_powers(self, samples: Samples, frequency_hz: float) -> Samples:
        """`samples`, with the powers that the index states at `frequency_hz`."""
        if not self.element or not (powers := self.element.powers):
            return samples
        nearest = min(powers, key=lambda hertz: abs(hertz - frequency_hz))
        stated = powers.get(0, StatedPowers())
        if math.isclose(nearest, frequency_hz, rel_tol=SAME_FREQUENCY):
            incident_w = powers[nearest].incident_w or stated.incident_w
            stated = dataclasses.replace(powers[nearest], incident_w=incident_w)
        elif nearest and samples.frequency_hz is None:
            raise InputError(
                f"{self.index}: {self.path.name} is for {format_quantity(nearest, 'Hz', 7)}, "
                f"not {format_quantity(frequency_hz, 'Hz', 7)}"
            )
        return dataclasses.replace(samples, powers=stated)


def files_by_port(
    arguments: Sequence[Path], network: SParameters, *, in_order: bool
) -> list[PortFile]:
    """The files, folders, wildcards and indexes in `arguments`, as one file for each port.

    A lone FEKO file is returned as it is, since it may hold all ports.
    """
    paths = [path for argument in arguments for path in expanded(argument, network.path)]
    paths = [path for path in paths if path.absolute() != network.path.absolute()]
    named = [path for path in paths if is_index(path)]
    paths = [path for path in paths if path not in named]
    # CST exports a file for each port and frequency, into one folder.
    here = [path for path in paths if not named_for_another(path, network.frequency_hz)]
    paths = here if len(here) >= len(network.s) else paths
    # Without its index an element export would import, with every phase wrong.
    indexes = named or _indexes_beside(paths)
    known = _listed_files(indexes)
    paths = paths or [file.path for file in known.values()]
    if not paths:
        raise InputError("no pattern files were given")
    files = [
        dataclasses.replace(known.get(path.resolve(), PortFile(path)), path=path) for path in paths
    ]
    unlisted = [file.path for file in files if not file.index]
    # An index whose own files are gone is likely to be for these, under other names.
    renamed = len(known) == len(paths) and not any(path.exists() for path in known)
    if unlisted and (named or renamed or len(unlisted) < len(files)):
        raise InputError(
            f"{unlisted[0]}: the index {indexes[0]} does not list it. Keep the names that the "
            "solver gave, or move away an index that is for other patterns"
        )
    ports = len(network.s)
    if len(files) == 1 and (ports == 1 or paths[0].suffix.lower() == ".ffe"):
        return files
    if in_order and len(files) != ports:
        raise InputError(f"{network.path} has {ports} ports, but {len(files)} patterns were given")
    if in_order:
        return files
    order = _order_by_name(files, network.port_names)
    return [files[n] for n in order or order_by_number([str(path) for path in paths], network)]


def order_doubt(files: Sequence[PortFile], network: SParameters) -> str | None:
    """A warning if files were ordered by number, and the network's port names speak against it."""
    names = network.port_names
    if len(files) < 2 or not any(names) or _order_by_name(files, names):
        return None
    shuffled = any(c != sorted(c) and _is_whole(c, len(c)) for c in _numberings(names))
    if not shuffled and not files[0].index:
        return None
    other = f"those in {files[0].index}" if files[0].index else "numbered in their order"
    return (
        f"the port names in {network.path} ({', '.join(names):.60}) are not {other}, so the "
        "patterns were ordered by the numbers in their file names: check which became which port"
    )


def order_by_number(names: Sequence[str], network: SParameters) -> list[int]:
    """For each port, the place in `names` of the one that carries its number.

    That is the number in square brackets, or else the one that differs from name to name.
    Numbers run from 1, or all from 0.
    """
    ports, candidates = len(network.s), _numberings(names)
    whole = {tuple(np.argsort(c).tolist()) for c in candidates if _is_whole(c, ports)}
    # CST names a pattern by its own port number, which need not be the Touchstone file's.
    if len(set(own := network.solver_ports)) == ports:
        whole = {tuple(map(c.index, own)) for c in candidates if sorted(c) == sorted(own)} or whole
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
        absent = ", ".join(map(str, missing[:10])) + (", ..." if len(missing) > 10 else "")
        raise InputError(f"{problem}: there is none for port {absent}")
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


def _order_by_name(files: Sequence[PortFile], port_names: Sequence[str]) -> list[int]:
    """HFSS need not list ports in the same order in the index and in the Touchstone file.

    Without an index, files that are named just as the ports are count too.
    """
    sources = [file.element.name if file.element else file.path.stem for file in files]
    places = {_plain_name(name): place for place, name in enumerate(sources)}
    wanted = [_plain_name(name) for name in port_names]
    alike = len(places) == len(sources) and sorted(places) == sorted(wanted)
    return [places[name] for name in wanted] if alike else []


def _plain_name(name: str) -> str:
    """Without the number of the first mode, which only some exports add."""
    return name.strip().removesuffix(":1").casefold()


def _indexes_beside(paths: list[Path]) -> list[Path]:
    """The indexes in the folders of .ffd files, or else one folder up, where HFSS may put them."""
    indexes = []
    for folder in dict.fromkeys(path.parent for path in paths if path.suffix.lower() == ".ffd"):
        found = [path for path in listed(folder) if is_index(path)]
        indexes += found or [path for path in listed(folder.resolve().parent) if is_index(path)]
    return indexes


def _listed_files(indexes: list[Path]) -> dict[Path, PortFile]:
    """PyAEDT leaves its JSON beside the index that it was made from, so several may agree."""
    files: dict[Path, PortFile] = {}
    for index in dict.fromkeys(indexes):
        for element in read_index(index):
            key, file = element.path.resolve(), PortFile(element.path, element, index)
            earlier = files.setdefault(key, file)
            if earlier.element and (what := _disagreement(earlier.element, element)):
                raise InputError(
                    f"{earlier.index} and {index} give two {what} for {element.path.name}: "
                    "name the right index among the patterns"
                )
            if earlier.element and len(element.powers) > len(earlier.element.powers):
                files[key] = file
    return files


def _disagreement(a: Element, b: Element) -> str | None:
    if np.abs(a.position_m - b.position_m).max() > _SAME_POSITION_M:
        return "positions"
    if _plain_name(a.name) != _plain_name(b.name):
        return "port names"
    drives = [(a.powers[f].incident_w, b.powers[f].incident_w) for f in a.powers.keys() & b.powers]
    differ = any(x and y and not math.isclose(x, y, rel_tol=1e-3) for x, y in drives)
    return "drive powers" if differ else None
