"""HFSS's far-field data (.ffd), and the index that it writes beside an element export."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path, PureWindowsPath

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.files.text import MEGABYTE, read_text
from models.formats.far_field import Samples, components
from models.formats.lines import Lines

_KEYWORD = re.compile(r"\W*(frequenc(?:y|ies))(.*)", re.IGNORECASE)
_INDEX_HEADER = re.compile(r"^\W*source\s+name\W+file\s+name", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Element:
    """A row of the index: the port's name, its pattern file and that pattern's phase origin."""

    name: str
    path: Path
    position_m: Reals


def read_ffd(lines: Lines) -> Iterator[Samples]:
    """One pattern for each frequency, or a single one if the file names none."""
    content = lines.content()
    start = list(islice(content, 3))
    if len(start) < 3:
        raise lines.ended("its data")
    thetas, phis = (_angles(lines, index) for index in start[:2])
    count, keyword = 1, _KEYWORD.match(lines.text[start[2]])
    if keyword and keyword[1].lower() == "frequencies":
        stated = lines.numbers(start[2], 1, keyword[2])[0]
        count = lines.count(start[2], stated, "the frequency count")
    else:
        content = chain(start[2:], content)
    for _ in range(count):
        frequency_hz = _frequency(lines, next(content, None)) if keyword else None
        indices = list(islice(content, len(thetas) * len(phis)))
        field = components(lines.table(indices, 4, len(thetas) * len(phis)))
        theta, phi = np.repeat(thetas, len(phis)), np.tile(phis, len(thetas))
        yield Samples(str(lines.path), indices, theta, phi, field, frequency_hz)
    if (extra := next(content, None)) is not None:
        raise lines.error(extra, "there are more rows than the header announces")


def is_index(path: Path) -> bool:
    """Whether `path` is an element index. HFSS's own name for one counts even if it is damaged."""
    if path.suffix.lower() != ".txt" or not path.is_file():
        return False
    if path.stem.lower().endswith("exportelement"):
        return True
    try:
        return bool(_INDEX_HEADER.search(read_text(path, MEGABYTE)[:2000]))
    except InputError:
        return False


def read_index(path: Path) -> list[Element]:
    """The index's rows. Their files are looked for in its own folder only."""
    lines = Lines(path)
    header = next((i for i in lines.content() if _INDEX_HEADER.match(lines.text[i])), None)
    if header is None:
        raise lines.error(0, 'an HFSS index starts with "Source Name  File Name": export it again')
    on_disk = {file.name.lower(): file for file in path.parent.iterdir()}
    elements = []
    for index in (indices := list(lines.content(start=header + 1))):
        text = lines.text[index].strip()
        words = re.split(r"\s*[\t;]\s*", text)
        words = words if len(words) == 5 else text.rsplit(maxsplit=4)
        if len(words) != 5:
            raise lines.error(index, "expected a source name, a file name, and x, y, z in metres")
        name = PureWindowsPath(words[1]).name
        name += "" if name.lower().endswith(".ffd") else ".ffd"
        position = np.array(lines.numbers(index, 3, " ".join(words[2:])))
        elements.append(Element(words[0], on_disk.get(name.lower(), path.parent / name), position))
    if not elements:
        raise lines.ended("its first element")
    lines.check_last_number(indices)
    return elements


def _angles(lines: Lines, index: int) -> Reals:
    first, last, count = lines.numbers(index, 3)
    return np.linspace(first, last, lines.count(index, count, "a sample count"))


def _frequency(lines: Lines, index: int | None) -> float:
    if index is None:
        raise lines.ended("its next frequency")
    keyword = _KEYWORD.match(lines.text[index])
    if not keyword:
        raise lines.error(index, 'expected "Frequency" and a number in hertz')
    return lines.numbers(index, 1, keyword[2])[0]
