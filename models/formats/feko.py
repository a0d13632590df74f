"""FEKO's far-field export (.ffe)."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from models.arrays import Reals
from models.formats.cst import frame
from models.formats.far_field import Samples, components
from models.formats.lines import Lines

_WANTED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")


def read_ffe(lines: Lines) -> Iterator[Samples]:
    """One pattern for each block: a frequency of a configuration."""
    header: list[int] = []
    runs = groupby(lines.content("**"), key=lambda i: lines.text[i].lstrip().startswith("#"))
    for is_header, run in runs:
        if is_header:
            header = list(run)
        elif not header:
            raise lines.error(next(run), "not a FEKO far-field file: its header is missing")
        else:
            yield _Block(lines, header).samples(list(run))
            header = []
    if header:
        raise lines.ended("its data")


class _Block:
    def __init__(self, lines: Lines, header: list[int]) -> None:
        self.lines, self.header = lines, header
        parts = ((index, *lines.text[index].strip("# \t").partition(":")) for index in header)
        self.keys = {key.lower(): (index, value.strip()) for index, key, _, value in parts}

    def samples(self, indices: list[int]) -> Samples:
        self._expect("file type", "far field")
        self._expect("coordinate system", "spherical")
        self._expect("result type", "gain", "directivity", "realised gain", "realized gain")
        for key in ("incident wave direction", "characteristic mode index"):
            if key in self.keys:
                problem = f"the header gives the {key}: export the field of a driven port"
                raise self.lines.error(self.keys[key][0], problem)
        names, places = self._columns()
        rows = self._count("no. of theta samples") * self._count("no. of phi samples")
        table = self.lines.table(indices, len(names), rows)[:, places]
        u, v = self._vector("u-vector", 1, 0, 0), self._vector("v-vector", 0, 1, 0)
        return Samples(
            str(self.lines.path),
            indices,
            theta_deg=table[:, 0],
            phi_deg=table[:, 1],
            field=components(table[:, 2:]),
            frequency_hz=self._number("frequency"),
            origin_m=self._vector("origin", 0, 0, 0),
            axes=frame(self.lines, self.header[0], u, v),
            name=self.keys.get("configuration name", (0, ""))[1],
        )

    def _expect(self, key: str, *allowed: str) -> None:
        index, value = self.keys.get(key, (0, allowed[0]))
        if value.lower() not in (*allowed, "far field values"):
            raise self.lines.error(index, f"the {key} is {value!r:.40}: export it as {allowed[0]}")

    def _columns(self) -> tuple[list[str], list[int]]:
        for index in self.header:
            text = self.lines.text[index].lower().strip("# \t")
            names = re.findall(r'"([^"]*)"', text) or text.split()
            names = [name.strip("' ") for name in names]
            if set(_WANTED) <= set(names):
                return names, [names.index(name) for name in _WANTED]
        raise self.lines.error(
            self.header[-1], "the columns must hold Theta, Phi, and Re and Im of Etheta and Ephi"
        )

    def _number(self, key: str) -> float:
        if key not in self.keys:
            raise self.lines.error(self.header[-1], f'the header above has no "#{key}" line')
        index, value = self.keys[key]
        return self.lines.numbers(index, 1, value)[0]

    def _count(self, key: str) -> int:
        number = self._number(key)
        return self.lines.count(self.keys[key][0], number, key)

    def _vector(self, key: str, *default: float) -> Reals:
        if key not in self.keys:
            return np.array(default, dtype=np.float64)
        index, value = self.keys[key]
        return np.array(self.lines.numbers(index, 3, value.strip("() ")))
