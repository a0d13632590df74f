"""A far-field report that HFSS exported as a table.

A long table has a column for each sweep. A wide one has a column for the first sweep only, and
names the others in its headings: `re(rETheta) [mV] - Freq='2.4GHz' Phi='0deg'`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.arrays import Complexes, Integers, Reals
from models.errors import InputError
from models.files.csv_rows import decimal_mark, is_comment, split_rows
from models.files.matrix_text import is_complex, parse_complex
from models.files.text import MEGABYTE, check_file
from models.files.units import parse_number, parse_quantity
from models.formats.far_field import Samples
from models.formats.lines import LARGEST, Lines

# Room for a sphere in 1 degree steps at ten frequencies. Every cell is held in memory as text.
LIMIT_BYTES = 100 * MEGABYTE
_QUANTITY = r"\b(?:rE|(?:Realized)?Gain|Dir)(?:Theta|Phi|Total|[XYZ]|[LR]HCP|L3[XY])\b"
_RESULT = re.compile(rf"{_QUANTITY}[\s)]*\[|\(\s*{_QUANTITY}\s*\)", re.IGNORECASE)
_HEADING = re.compile(r"([^\[]*)(?:\[([^\]]*)\])?(.*)", re.DOTALL)
_CONDITION = re.compile(r"(?<![\w$])([\w$]+)\s*=\s*'([^']*)'")
_FIELD = re.compile(r"(?:(\w+)\()?re(theta|phi)\)?(?:_\d+)?")
_SWEEPS = {"theta": "deg", "phi": "deg", "freq": "Hz"}
_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "mag": "mag", "abs": "mag", None: ""}
_PARTS |= {f"{c}ang{unit}": "phase" for c in ("", "c") for unit in ("", "_deg", "_rad")}
# HFSS spells megavolts "megV", so case does not matter.
_VOLTS = {"kv": 1e3, "v": 1.0, "mv": 1e-3, "nv": 1e-9, "pv": 1e-12, "fv": 1e-15}
_VOLTS |= dict.fromkeys(("uv", "\u00b5v", "\u03bcv"), 1e-6)
_REMEDY = "export re and im, or mag and ang_deg, of both rETheta and rEPhi"


@dataclass(frozen=True)
class _Column:
    """`name` is in lower case. `conditions` holds the sweeps' values that the heading names."""

    place: int
    heading: str
    name: str
    unit: str
    conditions: tuple[tuple[str, str], ...]


def is_header(line: str) -> bool:
    """Whether `line` holds a report's headings: a sweep and a far-field quantity."""
    start = line[:10_000]
    swept = re.search(r"\b(theta|phi|freq\w*)\s*[\[(]", start, re.IGNORECASE)
    return bool(swept and _RESULT.search(start)) and not start.lstrip().startswith(("//", "**"))


def read_report(lines: Lines, header: int) -> Iterator[Samples]:
    """One pattern for each frequency of the table under the headings at line `header`."""
    check_file(lines.path, LIMIT_BYTES)
    table = _Table(lines, header)
    traces: dict[tuple[tuple[str, str], ...], list[_Column]] = {}
    for column in table.columns:
        if (match := _FIELD.fullmatch(column.name)) and match[1] in _PARTS:
            traces.setdefault(column.conditions, []).append(column)
    if not traces:
        raise table.error(f"the columns are {table.listed(table.columns)}: {_REMEDY}")
    others = {pair for conditions in traces for pair in conditions if pair[0] not in _SWEEPS}
    if len(dict(others)) < len(others):
        name = min(name for name, _ in others - dict(sorted(others)).items())
        raise table.error(f"the report holds several values of {name}: export one variation")
    field = np.hstack([table.field(columns) for columns in traces.values()])
    theta, phi, hertz = (
        np.concatenate([table.sweep(name, dict(conditions)) for conditions in traces])
        for name in _SWEEPS
    )
    indices = np.tile(table.indices, len(traces))
    order = np.argsort(hertz, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(hertz[order])) + 1):
        samples = Samples(
            str(lines.path),
            indices[rows].tolist(),
            theta[rows],
            phi[rows],
            field[:, rows],
            float(hertz[rows[0]]) or None,
        )
        table.check_one_variation(samples, rows % len(table.indices))
        yield samples


class _Table:
    def __init__(self, lines: Lines, header: int) -> None:
        self.lines, self.header = lines, header
        headings, rows = _cells(lines, header)
        self.columns = [_column(place, heading) for place, heading in enumerate(headings)]
        self._sweeps = [column for column in self.columns if column.name in _SWEEPS]
        if not rows:
            raise lines.ended("its data")
        for index, cells in rows:
            if len(cells) != len(headings):
                hint = "; is the file cut short?" if index == rows[-1][0] else ""
                raise lines.error(index, f"{len(cells)} cells under {len(headings)} headings{hint}")
        self.indices = [index for index, _ in rows]
        self.cells = list(zip(*(cells for _, cells in rows), strict=True))
        self.decimal = decimal_mark([cell for _, cells in rows[:100] for cell in cells[:100]])
        lines.check_last_number(self.indices)

    def error(self, problem: str) -> InputError:
        return self.lines.error(self.header, problem)

    def listed(self, columns: list[_Column]) -> str:
        return f"{', '.join(dict.fromkeys(column.heading for column in columns)):.200}"

    def sweep(self, name: str, conditions: dict[str, str]) -> Reals:
        """Degrees or hertz for each row. A frequency that is not stated is 0."""
        columns = [column for column in self._sweeps if column.name == name]
        if len(columns) + (name in conditions) > 1:
            raise self.error(f"{name} is given more than once")
        if columns:
            return self._values(columns[0]).real * self._quantity(f"1 {columns[0].unit}", name)
        if name not in conditions and name != "freq":
            raise self.error(f"no column or heading gives {name}: export all of Theta and Phi")
        return np.full(len(self.indices), self._quantity(conditions.get(name, "0 Hz"), name))

    def field(self, columns: list[_Column]) -> Complexes:
        """r E in volts, (2, rows), from the columns of one trace."""
        parts: dict[str, dict[str, _Column]] = {"theta": {}, "phi": {}}
        for column in columns:
            function, component = _FIELD.findall(column.name)[0]
            first = parts[component].setdefault(_PARTS[function or None], column)
            if first is not column and _FIELD.findall(first.name)[0][0] == function:
                raise self.error(f"{column.heading!r:.80} stands twice: export one port to a file")
        return np.array([self._component(found, columns) for found in parts.values()])

    def check_one_variation(self, samples: Samples, rows: Integers) -> None:
        """Refuse a direction that stands twice with two fields, and name the swept variable."""
        directions = samples.theta_deg + 1j * samples.phi_deg
        _, first, inverse = np.unique(directions, return_index=True, return_inverse=True)
        if (
            repeats := np.flatnonzero((samples.field != samples.field[:, first[inverse]]).any(0))
        ).size:
            a, b = rows[repeats[0]], rows[first[inverse[repeats[0]]]]
            variables = [
                column
                for column in self.columns
                if not _RESULT.search(column.heading)
                and self.cells[column.place][a] != self.cells[column.place][b]
            ]
            cause = f"values of {self.listed(variables)}" if variables else "patterns"
            raise samples.error(repeats[0], f"the report holds several {cause}: export only one")

    def _component(self, parts: dict[str, _Column], columns: list[_Column]) -> Complexes:
        if "re" in parts and "im" in parts:
            return self._volts(parts["re"]) + 1j * self._volts(parts["im"])
        if "" in parts and any(map(is_complex, self.cells[parts[""].place])):
            return self._volts(parts[""])
        if "phase" in parts and (size := parts.get("mag") or parts.get("")):
            phase = parts["phase"]
            unit = phase.unit or next((u for u in ("deg", "rad") if f"_{u}(" in phase.name), "")
            radians = np.radians(self._values(phase).real * self._quantity(f"1 {unit}", "phi"))
            return (self._volts(size) * np.exp(1j * radians)).astype(np.complex128)
        raise self.error(f"the fields are {self.listed(columns)}: {_REMEDY}")

    def _volts(self, column: _Column) -> Complexes:
        if column.unit.lower() not in _VOLTS:
            raise self.error(f"{column.heading!r:.80} needs a unit such as [V] or [mV]")
        return _VOLTS[column.unit.lower()] * self._values(column)

    def _quantity(self, text: str, sweep: str) -> float:
        try:
            if not re.search("[a-zA-Z°]$", text.strip()):
                raise InputError(f"no unit is given, such as [{_SWEEPS[sweep]}]")
            # No report is in millihertz, whatever case it was saved in.
            return parse_quantity(re.sub("(?i)mhz", "MHz", text), _SWEEPS[sweep])
        except InputError as error:
            what = "a frequency" if sweep == "freq" else "an angle"
            raise self.error(f"for {what}, {error}") from error

    def _values(self, column: _Column) -> Complexes:
        cells = self.cells[column.place]
        try:
            values = np.array(cells, dtype=np.float64)
            if np.all(np.abs(values) <= LARGEST):
                return values.astype(np.complex128)
        except ValueError:
            pass
        whole = column.name in ("retheta", "rephi")
        parsed = []
        for index, cell in zip(self.indices, cells, strict=True):
            try:
                parsed.append((parse_complex if whole else parse_number)(cell, self.decimal))
                if abs(parsed[-1]) > LARGEST:
                    raise InputError(f"{cell!r:.40} is not a usable number")
            except InputError as error:
                raise self.lines.error(index, f"under {column.heading!r:.80}, {error}") from error
        return np.array(parsed, dtype=np.complex128)


def _cells(lines: Lines, header: int) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The headings, and each row's line and cells."""
    line = lines.text[header]
    bare = re.sub(r"'[^']*'|\([^()]*\)", "", line)
    delimiter = next((mark for mark in "\t;,|" if mark in bare), " ")
    # Blank lines stand in for those above the table, so that rows keep their line numbers.
    text = "\n" * header + "\n".join(lines.text[header:])
    rows = [(number - 1, cells) for number, cells in split_rows(lines.path, text, delimiter)]
    headings = rows[0][1] if delimiter != " " or '"' in line else re.split(r"\s{2,}", line.strip())
    body = [row for row in rows[1:] if not is_comment(row[1]) and "".join(row[1]).strip("-=")]
    return headings, body


def _column(place: int, heading: str) -> _Column:
    title, _, tail = heading[:10_000].partition(" - ")
    name, unit, _ = _HEADING.findall(title)[0]
    name = re.sub(r"[\s#]", "", name).lower()
    if sweep := re.fullmatch(r"(theta|phi|freq)(?:uency)?(?:\((\w+)\))?", name):
        name, unit = sweep[1], unit or sweep[2] or ""
    conditions = sorted((key.lower(), value) for key, value in _CONDITION.findall(tail))
    return _Column(place, heading, name, unit.strip(), tuple(conditions))
