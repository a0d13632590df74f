"""Reading settings from a CSV file with the columns of our own export."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from pathlib import Path

from hil.runs.settings_columns import settings_from_rows
from hil.runs.settings_headings import KEY, heading_key
from hil.runs.settings_table import MAX_ROWS, SettingsTable
from models.errors import InputError
from models.files.csv_rows import DELIMITERS, Row, is_comment, rows_under, split_rows
from models.files.text import MEGABYTE, read_text
from models.link import Link

# MAX_ROWS of an export of four antennas at each end.
_MAX_BYTES = 400 * MEGABYTE
_HEADER_WITHIN_ROWS = 100
# Enough to find a header whose every heading is a little wrong, and say what is wrong with it.
_NEARLY_A_KEY = re.compile(r"(tx|rx)\d*_\w+|backoff\w*")


def read_settings(path: Path | str, link: Link) -> SettingsTable:
    """The whole file, checked against the link. An error names the row and the column."""
    text = read_text(path, _MAX_BYTES)
    delimiter, header = _header(path, text)
    for line, cells in takewhile(lambda row: row != header, split_rows(path, text, delimiter)):
        if _is_header(cells[:1]) and not is_comment(cells) and _holds_value(cells[1:2]):
            raise InputError(f"{path}, line {line}: give {cells[0]} as a column, under the header")
    body = rows_under(path, header, split_rows(path, text, delimiter), _is_header)
    rows = list(islice((row for row in body if not _is_comment(row[1])), MAX_ROWS + 2))
    if rows and _gives_units(header[1], rows[0][1]):
        del rows[0]
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(f"{path}, line {header[0]}: 1 to {MAX_ROWS:,} rows must follow the header")
    if not _is_header(header[1][:1]):
        _check_no_remarks(path, text.split("\n"), delimiter, rows)
    return settings_from_rows(str(path), (f"{path}, row {header[0]}", header[1]), rows, link)


def _is_header(cells: list[str]) -> bool:
    return any(KEY.fullmatch(heading_key(cell)) for cell in cells)


def _gives_units(headings: list[str], cells: list[str]) -> bool:
    pairs = zip(headings, cells, strict=False)
    under_keys = [cell for heading, cell in pairs if cell and _is_header([heading])]
    units = all(re.fullmatch(r"(?i)[(\[]?(dB|V|-)[)\]]?", cell) for cell in under_keys)
    return bool(under_keys) and units and not _holds_value(cells)


def _check_no_remarks(path: Path | str, lines: list[str], delimiter: str, rows: list[Row]) -> None:
    """Where labels come first, a remark would be a row of defaults, and so of full power."""
    for line, cells in rows:
        alone = len(cells) == 1 and delimiter not in lines[line - 1]
        if alone or (line == rows[-1][0] and re.fullmatch(r"(?i)(grand )?totals?:?", cells[0])):
            raise InputError(
                f"{path}, row {line}: {cells[0]!r:.60} is a remark or a total, not a setting. "
                "Delete the row; if it is a setting, give it its cells and another label"
            )


def _header(path: Path | str, text: str) -> tuple[str, Row]:
    """The delimiter, and the first row that names the most parts of a setting."""
    start = "\n".join(text.split("\n", 2 * _HEADER_WITHIN_ROWS)[: 2 * _HEADER_WITHIN_ROWS])
    best: tuple[tuple[int, int, int], str, Row] = (0, 0, 0), ",", (1, [])
    faults = []
    # In a file of one column any delimiter fits the header, and a comma is the likeliest.
    for delimiter in "," + DELIMITERS.replace(",", ""):
        try:
            for row in islice(split_rows(path, start, delimiter), _HEADER_WITHIN_ROWS):
                keys = {heading_key(cell): cell for cell in row[1] if not cell[:1].isdigit()}
                named = [key for key in keys if _NEARLY_A_KEY.fullmatch(key)]
                unsplit = sum(bool(re.search("[,;|\t]", keys[key])) for key in named)
                score = sum(bool(KEY.fullmatch(key)) for key in named), len(named), -unsplit
                if score > best[0]:
                    best = score, delimiter, row
        except InputError as error:
            # Quotes that pair up under the right delimiter need not do so under a wrong one.
            faults.append(error)
    (exact, near, _), delimiter, header = best
    if faults and near and not exact:
        raise faults[0]
    if not near:
        first = text.lstrip().partition("\n")[0]
        raise InputError(
            f"{path}: no column is headed as in `hil runs export`, such as tx0_coder or "
            f"tx0_weight_re; the first line holds {first!r:.200}"
            + "".join(f". The search ended at {fault}" for fault in faults[:1])
        )
    return delimiter, header


def _holds_value(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"(?=.*\d)[bB'\[]?[-+.,\deE ]+(\]|dB)?", cell) for cell in cells)


def _is_comment(cells: Sequence[str]) -> bool:
    """A row that only starts with a label such as "#3" is still a setting."""
    return (
        cells[0].startswith("#")
        and not _holds_value(cells[1:])
        and not re.fullmatch(r"#[^\sa-z]+", cells[0])
    )
