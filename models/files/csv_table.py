"""Numeric tables as spreadsheets and instruments save them, with units in the header or cells."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from models.arrays import Reals
from models.errors import InputError, ValidityWarning
from models.files.csv_rows import DELIMITERS, Row, decimal_mark, is_comment, rows_under, split_rows
from models.files.text import read_text
from models.files.units import parse_number, parse_quantity, split_quantity

# Far above a measured curve, so that a wrong file is refused quickly.
MAX_ROWS = 100_000
# Room for an instrument's preamble. These rows are parsed once for each possible delimiter.
_HEADER_WITHIN_ROWS = 100
_BOOKKEEPING = re.compile(r"(?i)|#|(index|no|n|row|point|date|time\w*|utc|notes?|unnamed)\b.*")
_BRACKETED = re.compile(r"[(\[][^)\]]*[)\]]?")


@dataclass(frozen=True)
class Column:
    """A column to read, in `unit` (see `parse_quantity`), under `name` or one of its `aliases`.

    Case, spaces and punctuation in a heading do not matter. Bare numbers are taken to be in `unit`,
    except for powers: those could be watts or dBm, so the file must say which. In a column that is
    `carried_down`, an empty cell has the value above it, as under a spreadsheet's merged cells.
    """

    name: str
    unit: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    carried_down: bool = False


@dataclass(frozen=True, eq=False)
class CsvTable:
    """The columns that were found, by name, and each row's line in the file.

    What was passed over is kept for the caller to judge: the cells of the `other` columns by their
    headings, and the `remarks`, which are titles and comments, by their lines.
    """

    columns: dict[str, Reals]
    lines: tuple[int, ...]
    other: dict[str, list[str]]
    remarks: dict[int, str]

    def __getitem__(self, name: str) -> Reals:
        return self.columns[name]

    def warn_of_others(self, path: Path | str, consequence: str) -> None:
        """Name other columns of numbers, such as a cable's loss, which may be meant to count."""
        numeric = [
            repr(heading[:40])
            for heading, cells in self.other.items()
            if not _BOOKKEEPING.fullmatch(heading) and re.match(r"[-+]?[.,]?\d", cells[0])
        ]
        if numeric:
            message = f"{path}: not used: {', '.join(numeric[:8])}. {consequence}"
            warnings.warn(message, ValidityWarning, stacklevel=3)


def read_csv_table(path: Path | str, columns: Sequence[Column]) -> CsvTable:
    """Read the `columns`. Blank rows are passed over."""
    text = read_text(path)
    (header_line, header), rows = _find_header(path, text, columns)
    found = {}
    for column in columns:
        places = _places(header, column)
        if len(places) > 1:
            names = " and ".join(repr(header[place]) for place in places)
            raise InputError(f"{path}, line {header_line}: {names} are both {column.name}")
        if places:
            found[column] = places.popitem()
    body = list(islice(rows, MAX_ROWS + 2))
    if body and not re.search(r"\d", "".join(body[0][1])):
        found = _with_units_row(path, body.pop(0), header, found)
    if not 0 < len(body) <= MAX_ROWS:
        raise InputError(f"{path}, line {header_line}: 1 to {MAX_ROWS} rows must follow the header")
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} headings; with "
                "decimal commas, separate the cells by semicolons"
            )
        cells += [""] * (len(header) - len(cells))
    for column, (place, _) in list(found.items()):
        if column.carried_down and not _carry_down(body, place):
            del found[column]
    decimal = decimal_mark([cells[place] for _, cells in body for place, _ in found.values()])
    values: dict[str, list[float]] = {column.name: [] for column in found}
    for line, cells in body:
        for column, (place, unit) in found.items():
            try:
                value = _value(cells[place], unit, header[place], column, decimal)
                values[column.name].append(value)
            except InputError as error:
                raise InputError(f"{path}, line {line}, {header[place]!r}: {error}") from error
    lines = tuple(line for line, _ in body)
    unread = sorted(set(range(len(header))) - {place for place, _ in found.values()})
    other = {header[place]: [cells[place] for _, cells in body] for place in unread}
    remarks = {
        line: remark
        for line, remark in enumerate(text.split("\n", lines[-1])[: lines[-1]], 1)
        if line < header_line or (line > header_line and remark.lstrip('" \t').startswith("#"))
    }
    arrays = {name: np.array(numbers) for name, numbers in values.items()}
    return CsvTable(arrays, lines, other, remarks)


def _carry_down(body: list[Row], place: int) -> bool:
    """Fill the column's empty cells from above, and say whether it holds anything."""
    above = ""
    for _, cells in body:
        above = cells[place] = cells[place] or above
    return bool(above)


def _find_header(
    path: Path | str, text: str, columns: Sequence[Column]
) -> tuple[Row, Iterator[Row]]:
    """The delimiter and row that show the most columns, since a title can look like a heading."""
    needed = [column for column in columns if column.required]
    best = (0, 0), DELIMITERS[0], (1, [text.partition("\n")[0]])
    faults: dict[str, InputError] = {}
    for delimiter in DELIMITERS:
        headed = False
        try:
            for row in islice(split_rows(path, text, delimiter), _HEADER_WITHIN_ROWS):
                if headed and re.match(r"[-+]?[\d.,]+(\s|$)", row[1][0]):
                    break
                shown = [column for column in columns if _places(row[1], column)]
                score = sum(column.required for column in shown), len(shown)
                headed |= score[0] == len(needed)
                best = max(best, (score, delimiter, row), key=lambda candidate: candidate[0])
        except InputError as error:
            # Quotes that pair up under the right delimiter need not do so under a wrong one.
            faults[delimiter] = error
    (matched, named), delimiter, header = best
    line, cells = header
    if matched == len(needed):

        def is_header(row: list[str]) -> bool:
            """One known word, such as "Frequency", may as well stand in a title or a comment."""
            return sum(bool(_places(row, column)) for column in columns) >= min(named, 2)

        rows = rows_under(path, header, split_rows(path, text, delimiter), is_header)
        body = (row for row in rows if not is_comment(row[1]))
        return (header, body) if delimiter != " " else _aligned(path, header, body)
    if delimiter in faults or (faults and not matched):
        raise faults.get(delimiter) or next(iter(faults.values()))
    missing = next(column for column in needed if not _places(cells, column))
    names = " or ".join(f'"{name}"' for name in (missing.name, *missing.aliases))
    raise InputError(
        f"{path}, line {line}: no column is headed {names} with a unit such as "
        f"{missing.unit or 'none'}; the line holds {', '.join(cells)!r:.200}"
    )


def _aligned(path: Path | str, header: Row, body: Iterator[Row]) -> tuple[Row, Iterator[Row]]:
    """Between spaces, a heading of two words or an empty cell would shift the columns."""
    headings = header[1][1:] if header[1][0] == "#" else header[1]
    rows = list(islice(body, MAX_ROWS + 2))
    for line, cells in rows:
        if len(cells) != len(headings):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(headings)} headings; "
                "separate them by commas, semicolons or tabs"
            )
    return (header[0], headings), iter(rows)


def _places(header: list[str], column: Column) -> dict[int, str]:
    """Where `column` stands in `header`, with the unit that its heading gives."""
    places = {}
    for place, cell in enumerate(header):
        heading = unicodedata.normalize("NFKC", cell[:200])
        for name in (column.name, *column.aliases):
            words = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", name)))
            match = re.fullmatch(rf"#?\s*{words}(?:([\W_].*))?", heading, re.IGNORECASE)
            rest = (match[1] or "") if match else ""
            unit = re.sub(r"^in\b", "", rest.strip(" _/,:()[]\n")).strip(" _()[]")
            unit = _uncapitalised(unit, heading, column)
            # In brackets it is meant as a unit, and a wrong one must be reported.
            if match and (_BRACKETED.fullmatch(rest.strip()) or _is_unit(unit, column)):
                places[place] = unit
    return places


def _uncapitalised(unit: str, heading: str, column: Column) -> str:
    """Under a heading all in capitals, case says nothing: MV is millivolts, and MHZ megahertz."""
    return unit.lower() if heading.isupper() and unit.isupper() and column.unit != "ohm" else unit


def _is_unit(unit: str, column: Column) -> bool:
    try:
        parse_quantity(f"1 {unit}", column.unit)
    except InputError:
        return False
    return not re.search(r"\d", unit)


def _with_units_row(
    path: Path | str, row: Row, header: list[str], found: dict[Column, tuple[int, str]]
) -> dict[Column, tuple[int, str]]:
    line, cells = row
    merged = {}
    for column, (place, unit) in found.items():
        below = cells[place].strip("()[] -") if place < len(cells) else ""
        below = _uncapitalised(below, header[place], column)
        if not _is_unit(below, column) or (unit and below and unit != below):
            raise InputError(f"{path}, line {line}: {below!r:.40} does not fit {column.name}")
        merged[column] = place, unit or below
    return merged


def _value(
    cell: str, heading_unit: str, heading: str, column: Column, decimal: str | None
) -> float:
    if not cell:
        raise InputError("the cell is empty")
    if column.unit == "ohm" and re.fullmatch(r"\d+[kKMR]\d*", cell):
        return parse_quantity(cell, "ohm")  # 4k7, as on a parts list
    number, unit = split_quantity(cell)
    unit = _uncapitalised(unit, heading, column) or heading_unit
    if not unit and column.unit in ("W", "dBm"):
        raise InputError(f'no unit is given: head the column as in "{column.name} (dBm)"')
    if decimal and re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[^\d{decimal} ]\d{{3}}", number):
        raise InputError(
            f'{number!r} could mark decimals or thousands: other cells use "{decimal}" for decimals'
        )
    return parse_quantity(f"{parse_number(number, decimal)!r} {unit}", column.unit)
