"""What HFSS and PyAEDT write beside an element export: each pattern's port, origin and powers.

It comes as a text table, as XML (HFSS 2024.1 and later), or as PyAEDT's JSON.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.files.text import MEGABYTE, read_text
from models.files.units import parse_quantity
from models.formats.far_field import StatedPowers
from models.formats.lines import Lines

# Room for 1,024 ports at 100 frequencies.
LIMIT_BYTES = 32 * MEGABYTE
_TEXT_HEADER = re.compile(r"^\W*source\s+name\W+file\s+name", re.IGNORECASE | re.MULTILINE)
# For each suffix: the name that its writer gives an index, and what any other must hold.
_SIGNS = {
    ".txt": (
        "exportelement",
        re.compile(rf"\A(?s:.){{0,2000}}?{_TEXT_HEADER.pattern}", re.I | re.M),
    ),
    ".json": ("antenna_metadata", re.compile(r"element_pattern\W\s*:")),
    ".xml": ("antenna_metadata", re.compile(r"<(\w+:)?ElementPatterns\b")),
}
_POWERS = ("incident", "accepted", "radiated")


@dataclass(frozen=True, eq=False)
class Element:
    """A port's name, its pattern file and that pattern's phase origin.

    `powers` is keyed by hertz, or by 0 for powers that are stated without a frequency.
    """

    name: str
    path: Path
    position_m: Reals
    powers: dict[float, StatedPowers] = field(default_factory=dict)


def is_index(path: Path) -> bool:
    """Whether `path` is an element index. Its writer's own name counts even if it is damaged."""
    if path.suffix.lower() not in _SIGNS or not path.is_file():
        return False
    name, sign = _SIGNS[path.suffix.lower()]
    # HFSS's XML has no fixed name, so an empty one could be a failed copy of it.
    emptied = path.suffix.lower() == ".xml" and not path.stat().st_size
    if emptied or path.stem.lower().endswith(name):
        return True
    try:
        limit_bytes = MEGABYTE if path.suffix.lower() == ".txt" else LIMIT_BYTES
        return bool(sign.search(read_text(path, limit_bytes)))
    except InputError:
        return False


def read_index(path: Path) -> list[Element]:
    """The index's elements. Their files are looked for in its own folder and below it only."""
    reader = {".json": _from_json, ".xml": _from_xml}.get(path.suffix.lower(), _from_text)
    elements = list(reader(path, _locator(path)))
    if not elements:
        raise InputError(f"{path}: the index lists no element; is it cut short?")
    return elements


_Locator = Callable[[str], Path]


def _locator(index: Path) -> _Locator:
    on_disk = {file.name.lower(): file for file in index.parent.iterdir()}

    def locate(written: str) -> Path:
        *folders, name = PureWindowsPath(written).parts or ("",)
        name += "" if name.lower().endswith(".ffd") else ".ffd"
        below = index.parent / folders[-1] / name if folders and folders[-1] != ".." else None
        if below and folders[-1].lower() in on_disk and below.is_file():
            return below
        if name.lower() in on_disk:
            return on_disk[name.lower()]
        # HFSS may put the patterns in a subfolder, and not say which.
        found = [file for file in index.parent.glob("*/*.ffd") if file.name == name]
        if len(found) > 1:
            raise InputError(
                f"{index}: it could mean {found[0]} or {found[1]}; move it beside its patterns"
            )
        return found[0] if found else index.parent / name

    return locate


def _from_text(path: Path, locate: _Locator) -> Iterator[Element]:
    lines = Lines(path, LIMIT_BYTES)
    header = next((i for i in lines.content() if _TEXT_HEADER.match(lines.text[i])), None)
    if header is None:
        raise lines.error(0, 'an HFSS index starts with "Source Name  File Name": export it again')
    rest = _TEXT_HEADER.sub("", lines.text[header]).lower()
    if "".join(re.findall(r"\w", re.sub(r"[(\[]m[)\]]", "", rest))) not in ("", "xyz"):
        raise lines.error(header, f"expected X, Y and Z in metres, not {rest.strip()!r:.60}")
    for index in (indices := list(lines.content(start=header + 1))):
        text = lines.text[index].strip()
        words = re.split(r"\s*[\t;]\s*", text)
        words = words if len(words) == 5 else text.rsplit(maxsplit=4)
        if len(words) != 5:
            raise lines.error(index, "expected a source name, a file name, and x, y, z in metres")
        position = np.array(lines.numbers(index, 3, " ".join(words[2:])))
        yield Element(words[0], locate(words[1]), position)
    if indices:
        lines.check_last_number(indices)


def _from_json(path: Path, locate: _Locator) -> Iterator[Element]:
    text = read_text(path, LIMIT_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the JSON is damaged or cut short ({error!s:.100})") from error
    entries = content.get("element_pattern") if isinstance(content, dict) else None
    if not isinstance(entries, dict) or not all(isinstance(e, dict) for e in entries.values()):
        raise InputError(f'{path}: "element_pattern" must map each port\'s name to its entry')
    for name, entry in entries.items():
        stated = [entry.get(f"{kind}_power") for kind in _POWERS]
        powers = [watts if isinstance(watts, dict) else {0: watts} for watts in stated]
        yield _element(path, locate, name, entry.get("file_name"), entry.get("location"), powers)


def _from_xml(path: Path, locate: _Locator) -> Iterator[Element]:
    text = read_text(path, LIMIT_BYTES).lstrip()
    if "<!ENTITY" in text:  # Entities can swell a small file until it fills the memory.
        raise InputError(f"{path}: an HFSS index declares no entities: export it again")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: the XML is damaged or cut short ({error})") from error
    for source in root.iterfind(".//{*}ElementPatterns/{*}Source"):
        powers = [
            {
                power.get("Freq", "0"): power.findtext(f"{{*}}{kind.title()}Power", "").strip()
                for power in source.iterfind("{*}PowerInfo/{*}Power")
            }
            for kind in _POWERS
        ]
        file, location = source.findtext("{*}Filename"), source.findtext("{*}ReferenceLocation")
        yield _element(path, locate, source.get("name", ""), file, location, powers)


def _element(
    path: Path,
    locate: _Locator,
    name: str,
    file: object,
    location: object,
    powers: list[dict[Any, Any]],
) -> Element:
    """`powers` holds a mapping from frequency to watts for each of `_POWERS`."""
    location = location.split(",") if isinstance(location, str) else location
    by_hertz: dict[float, dict[str, float]] = {}
    try:
        if not isinstance(file, str) or not file.strip() or "\0" in file or len(file) > 250:
            raise InputError("it names no pattern file")
        if not isinstance(location, list) or len(location) != 3:
            raise InputError("its location must be x, y and z in metres")
        position_m = np.array([parse_quantity(part, "m") for part in location])
        for kind, stated in zip(_POWERS, powers, strict=True):
            for frequency, watts in stated.items():
                if watts not in (None, ""):
                    found = by_hertz.setdefault(parse_quantity(frequency, "Hz"), {})
                    found[f"{kind}_w"] = parse_quantity(watts, "W")
    except InputError as error:
        raise InputError(f"{path}, element {name!r:.80}: {error}") from error
    stated_powers = {hertz: StatedPowers.positive(**found) for hertz, found in by_hertz.items()}
    return Element(name.strip(), locate(file.strip()), position_m, stated_powers)
