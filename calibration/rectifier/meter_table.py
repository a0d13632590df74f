"""Which column of a power meter's table is which: by its name, or else by its unit."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from models.errors import InputError
from models.files.csv_rows import DELIMITERS, is_comment, split_rows
from models.files.csv_table import Column, CsvTable, read_csv_table
from models.files.text import read_text
from models.files.units import parse_number, parse_quantity, split_quantity

# Lower frequencies are bandwidths, sample rates and a sensor's 50 MHz reference.
LOWEST_CARRIER_HZ = 100e6
_POWER = Column("power", "dBm", ("RF power", "input power", "power meter", "P in", "P RF", "RF"))
_VOLTS = Column(
    "voltage", "V", ("DC voltage", "output voltage", "volts", "V DC", "V out", "DC"), False
)
_GAIN = Column("gain", "dB", ("TX gain", "hardware gain"), False)
_RECTIFIER = Column("rectifier", "", ("rx",), False)
_FREQUENCY = Column(
    "frequency",
    "Hz",
    ("freq", "f", "carrier", "carrier frequency", "RF frequency", "RF freq", "TX frequency"),
    required=False,
    carried_down=True,
)
_LOAD = Column(
    "load", "ohm", ("load resistance", "R load", "R L"), required=False, carried_down=True
)
_COLUMNS = (_POWER, _VOLTS, _GAIN, _RECTIFIER, _FREQUENCY, _LOAD)
# Names that count only where no column has one of those above, and then need no unit.
_VAGUE_NAMES = {
    _POWER: ("level", "rflevel", "inputlevel", "powerlevel"),
    _LOAD: ("resistance", "resistor", "loadresistor", "r"),
}
# Headings that have the right unit, and say that they are something else.
_OTHER_THINGS = {
    _POWER: r"(?<![a-z])p?dc",
    _VOLTS: r"supply|vcc|vdd|bias|target|noise|offset|(?<![a-z])v?(rf|ref)(?![a-z])",
    _LOAD: r"(?<![a-z])z|imped|source|series|ref",
}
_HEADER_WITHIN_ROWS = 100


@dataclass(frozen=True)
class _Heading:
    """`unit` is the one in the `text`, and `unit_below` that in a row of units or a cell."""

    text: str
    unit: str
    unit_below: str
    first_number: str

    @property
    def stem(self) -> str:
        """The name before the unit, or nothing if the heading is built in another way."""
        unit = rf"[\W_]+(?:in\W+)?{re.escape(self.unit)}\W*" if self.unit else ""
        match = re.fullmatch(rf"[#\s]*(.+?){unit}", self.text[:200], re.DOTALL)
        return match[1] if match else ""

    def value(self, column: Column) -> float | None:
        """The first row's in the unit of `column`, if the table gives a unit of that kind."""
        with suppress(InputError):
            if unit := self.unit or self.unit_below:
                return parse_quantity(f"{parse_number(self.first_number, '.')} {unit}", column.unit)
        return None

    def is_called(self, column: Column, names: tuple[str, ...]) -> bool:
        if (self.unit or self.unit_below) and not _is_unit(self.unit or self.unit_below, column):
            return False
        unit = _letters(self.unit)
        return any(
            _letters(self.text) in (name, name + unit, f"{name}in{unit}")
            for name in map(_letters, names)
        )


def read_meter_table(path: Path | str, gain_serves: bool) -> CsvTable:
    """The columns power, voltage, gain, rectifier, frequency and load, of those that it has.

    `gain_serves` says that a gain can stand for the voltage, which then need not be sought.
    """
    headings = max(_readings_of_header(path), key=_units_shown, default=[])
    named = {c for c in _COLUMNS for h in headings if h.is_called(c, (c.name, *c.aliases))}
    sought = [_POWER, _FREQUENCY, _LOAD] + [_VOLTS] * (not (gain_serves and _GAIN in named))
    found = {c: h for c in sought if c not in named and (h := _by_unit(path, c, headings))}
    asked = {c: _asked(c, found[c], headings) if c in found else c for c in _COLUMNS}
    table = read_csv_table(path, list(asked.values()))
    for column, heading in found.items():
        if column.name not in table.columns:
            if heading.first_number:
                raise InputError(f'{path}: head the column {heading.text!r:.60} "{column.name}"')
        elif asked[column].unit != column.unit:
            texts = (f"{value:.15e} {heading.unit}" for value in table[column.name])
            try:
                table.columns[column.name][:] = [parse_quantity(t, column.unit) for t in texts]
            except InputError as error:
                raise InputError(f"{path}, {heading.text!r:.60}: {error}") from error
    return table


def _asked(column: Column, heading: _Heading, headings: list[_Heading]) -> Column:
    """The table's reader knows a unit only after a name of its own. Others give bare numbers."""
    if heading.stem and sum(other.stem == heading.stem for other in headings) == 1:
        return replace(column, aliases=(heading.stem,))
    return replace(column, aliases=(heading.text,), unit="" if heading.unit else column.unit)


def _by_unit(path: Path | str, column: Column, headings: list[_Heading]) -> _Heading | None:
    """The one heading that can be `column`."""
    values = {
        heading: heading.value(column) or 0.0
        for heading in headings
        if _is_unit(heading.unit or heading.unit_below, column)
        or heading.is_called(column, _VAGUE_NAMES.get(column, ()))
        if not re.search(_OTHER_THINGS.get(column, "^$"), heading.text.lower())
    }
    fitting = [h for h in values if column != _FREQUENCY or values[h] > LOWEST_CARRIER_HZ]
    in_dbm = [h for h in fitting if (h.unit or h.unit_below).lower() == "dbm"]
    # Beside a level in dBm, a smaller power in watts is what the rectifier put out.
    if len(in_dbm) == 1 and max(fitting, key=values.__getitem__) in in_dbm:
        fitting = in_dbm
    if len(fitting) > 1:
        names = " and ".join(repr(heading.text[:60]) for heading in fitting[:8])
        raise InputError(
            f"{path}: {names} could each be the rectifier's {column.name}. Head the right one as "
            f'in "{column.name} ({fitting[0].unit or fitting[0].unit_below or column.unit})"'
        )
    return fitting[0] if fitting else None


def _readings_of_header(path: Path | str) -> Iterator[list[_Heading]]:
    """Under each delimiter, every row that is followed by numbers, or by units and numbers."""
    text = read_text(path)
    for delimiter in DELIMITERS:
        above: list[list[str]] = []
        with suppress(InputError):
            for _, cells in islice(split_rows(path, text, delimiter), _HEADER_WITHIN_ROWS):
                if is_comment(cells) or sum(bool(_quantity(cell)[0]) for cell in cells) < 2:
                    above.append(cells)
                    continue
                under = [row for row in above if not is_comment(row)][-1:]
                for header in reversed(above):
                    units = under[0] if under and _is_row_of_units(under[0], header) else []
                    rows = zip_longest(header, units, cells, fillvalue="")
                    yield [_heading(*column) for column in rows if column[0]]
                above = []


def _is_row_of_units(row: list[str], header: list[str]) -> bool:
    return row is not header and any(_is_any_unit(cell.strip("()[] ").lower()) for cell in row)


def _heading(text: str, below: str, cell: str) -> _Heading:
    number, own_unit = _quantity(cell)
    bracketed = re.findall(r"[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]", text[:200])
    words = re.findall(r"[^\W_]+", text[:200])
    # A lone letter, as in V_buffer, is a unit only at the end.
    spelt = bracketed or [word for word in words[:-1] if len(word) > 1] + words[-1:]
    # In capitals or title case, MV and Mv are millivolts, while a load can be in megohms.
    units = [
        u.lower() if (text.isupper() or u.istitle()) and not re.search("(?i)ohm|\u03c9", u) else u
        for u in spelt
    ]
    units = [unit for unit in units if _is_any_unit(unit)]
    # Two units make a ratio.
    unit = units[0] if len(units) == 1 else ""
    unit_below = own_unit if _is_any_unit(own_unit.lower()) else below.strip("()[] -")
    return _Heading(text, unit, unit_below.lower() if text.isupper() else unit_below, number)


def _units_shown(headings: list[_Heading]) -> int:
    return sum(
        _is_unit(h.unit or h.unit_below, c) + h.is_called(c, (c.name, *c.aliases))
        for h in headings
        if h.first_number
        for c in _COLUMNS
    )


def _quantity(cell: str) -> tuple[str, str]:
    """A cell's number, near enough to compare, and its unit. Both are empty for text."""
    try:
        number, unit = split_quantity(cell)
    except InputError:
        return "", ""
    return number.replace(",", "" if "." in number else "."), unit


def _is_any_unit(unit: str) -> bool:
    return any(_is_unit(unit, column) for column in _COLUMNS)


def _is_unit(unit: str, column: Column) -> bool:
    """A bare prefix, such as the k of 5k, says nothing of the kind."""
    with suppress(InputError):
        if column.unit and re.fullmatch(
            r"\D*(?i:v|volts?|vdc|w|watts?|dbm?|hz|ohms?|\u03c9)", unit
        ):
            parse_quantity(f"1 {unit}", column.unit)
            return True
    return False


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text[:200]).lower()
