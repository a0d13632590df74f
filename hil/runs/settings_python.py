"""Settings that a program gives: `Setting`s, or a table with the columns of a settings file."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from hil.runs.settings_columns import settings_from_rows
from hil.runs.settings_table import MAX_ROWS, SettingsTable
from models.errors import InputError
from models.link import Link
from models.setting import Setting, coder_text

_SOURCE = "the table of settings"


def given_settings(given: Any, link: Link) -> SettingsTable:
    """A table is a data frame, a dictionary of columns, or a dictionary for each row."""
    if hasattr(given, "columns") and hasattr(given, "isna"):
        frame = given.reset_index() if any(given.index.names) else given
        cells = frame.astype(object).where(frame.notna(), None)
        return _table(frame.columns, cells.itertuples(index=False, name=None), link)
    if isinstance(given, Mapping):
        return _table(given, _rows_of_columns(given), link)
    items = _listed(given if isinstance(given, Iterable) else [given])
    if all(isinstance(item, Mapping) for item in items):
        headings = dict.fromkeys(heading for item in items for heading in item)
        return _table(headings, (map(item.get, headings) for item in items), link)
    return SettingsTable([_checked(number, item, link) for number, item in enumerate(items)])


def _checked(number: int, setting: Setting, link: Link) -> Setting:
    try:
        return link.checked(setting)
    except InputError as error:
        raise InputError(f"settings[{number}]: {error}") from error


def _listed(rows: Iterable[Any]) -> list[Any]:
    listed = list(islice(rows, MAX_ROWS + 1))
    if not 0 < len(listed) <= MAX_ROWS:
        raise InputError(f"give 1 to {MAX_ROWS:,} settings to measure")
    return listed


def _rows_of_columns(table: Mapping[Any, Any]) -> Iterable[list[Any]]:
    """A single value holds for every row."""
    columns = {
        heading: _listed(cells.values() if isinstance(cells, Mapping) else cells)
        for heading, cells in table.items()
        if isinstance(cells, Iterable) and not isinstance(cells, str)
    }
    lengths = {len(cells): heading for heading, cells in columns.items()}
    if len(lengths) > 1:
        listed = ", ".join(f"{heading} has {length}" for length, heading in lengths.items())
        raise InputError(f"{_SOURCE}: its columns differ in length: {listed}")
    for row in range(max(lengths, default=1)):
        yield [columns[name][row] if name in columns else table[name] for name in table]


def _table(headings: Iterable[Any], rows: Iterable[Iterable[Any]], link: Link) -> SettingsTable:
    """Rows count from 0, as in Python."""
    names = list(map(str, headings))
    if not names:
        raise InputError(f"{_SOURCE} has no columns")
    cells = [(number, list(map(_text, row))) for number, row in enumerate(_listed(rows))]
    return settings_from_rows(_SOURCE, (_SOURCE, names), cells, link)


def _text(cell: Any) -> str:
    """As a file would hold it. NaN is how a data frame leaves a cell empty."""
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    if isinstance(cell, list | tuple):
        cell = [value.tolist() if hasattr(value, "tolist") else value for value in cell]
        if cell and all(isinstance(value, bool) for value in cell):
            return f"b{coder_text(cell)}"
    return "" if cell is None or cell != cell else str(cell).strip()
