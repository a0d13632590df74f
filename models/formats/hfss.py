"""HFSS's far-field data (.ffd)."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from models.arrays import Reals
from models.formats.far_field import Samples, components
from models.formats.lines import Lines

_KEYWORD = re.compile(r"\W*(frequenc(?:y|ies))(.*)", re.IGNORECASE)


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
