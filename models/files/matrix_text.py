"""A plain matrix of complex numbers, as NumPy, MATLAB, pandas or a spreadsheet saves it."""

import cmath
import re
from contextlib import suppress
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from models.arrays import Complexes
from models.errors import InputError
from models.files.csv_rows import DELIMITERS, Row, decimal_mark, is_comment, split_rows
from models.files.text import MEGABYTE, read_text
from models.files.units import parse_number

# Room for 700 x 700 cells at NumPy's full precision, which take a few seconds to read.
LIMIT_BYTES = 32 * MEGABYTE
MAX_CELLS = 500_000
_LONGEST_CELL = 120
_NUMBER = r"(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d{1,3})?"
# NumPy before 1.15 writes a negative imaginary part as "+-".
_CELL = re.compile(
    rf"([+-]?{_NUMBER}(?=[+-]|$))?(?:(\+?-|\+?)(?:({_NUMBER})?\*?[ij]|[ij]\*?({_NUMBER})))?",
    re.ASCII,
)
_PLAIN_CELL = re.compile(r"\(?[-+]?\d[-+.\deE]{0,100}[ij]?\)?", re.ASCII)
_LABEL = re.compile(r"(\D*)(\d{1,9})(\D*)")
# A label that gives a unit, or says that its cells are not whole entries.
_MEANING = re.compile(r"[(\[]|(?<![a-z])(re|im|real|imag\w*|mag\w*|abs|phase|ang\w*|db)(?![a-z])")


def read_matrix(path: Path | str) -> Complexes:
    """The file's cells, such as 1.5-2i or (1.5e+00-2.0e+00j), with shape (rows, columns).

    Titles and comments are passed over, and so are labels that count rows or columns from 0 or 1.
    """
    rows = _rows(path, read_text(path, LIMIT_BYTES))
    if not rows:
        raise InputError(f"{path}: the file holds no numbers")
    rows = list(dropwhile(lambda row: _is_title(row[1], len(rows[-1][1])), rows))
    if sum(len(cells) for _, cells in rows) > MAX_CELLS:
        raise InputError(f"{path}: the matrix is over the limit of {MAX_CELLS} cells")
    for line, cells in rows[1:]:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, but line {rows[0][0]} has "
                f"{len(rows[0][1])}; write each entry as one cell, such as 1.5-2j"
            )
    rows = _without_labels(path, rows)
    decimal = decimal_mark([cell for _, cells in rows[:20] for cell in cells])
    matrix = np.empty((len(rows), len(rows[0][1])), dtype=np.complex128)
    for row, (line, cells) in enumerate(rows):
        try:
            matrix[row] = [parse_complex(cell, decimal) for cell in cells]
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from error
    if np.all(matrix.imag.ravel()[:-1]) and matrix.size > 1 and not is_complex(rows[-1][1][-1]):
        raise InputError(
            f"{path}, line {rows[-1][0]}: the last cell alone has no imaginary part; "
            "is the file cut short? If not, add +0j"
        )
    return matrix


def _rows(path: Path | str, text: str) -> list[Row]:
    """The rows, under the delimiter that makes numbers of the largest share of their cells."""
    text = re.sub(r"(?m)^[ \t\"]*(?:[%!]|# |sep=).*", "", text)

    def share(delimiter: str) -> float:
        try:
            rows = _split(path, text[:100_000], delimiter)[:5]
        except InputError:  # A stray quote is best reported under the right delimiter.
            rows = _split(path, text[:100_000].replace('"', ""), delimiter)[:5]
        cells = [cell for _, cells in rows[len(rows) > 1 :] for cell in cells]
        return sum(_match(cell) is not None for cell in cells) / max(len(cells), 1)

    present = [mark for mark in DELIMITERS if mark in text or mark == ","]
    return _split(path, text, max(present, key=share))


def _split(path: Path | str, text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # MATLAB shows 1.5 - 2i, and NumPy puts each cell in brackets.
        text = re.sub(r" ([+-]) +", r"\1", re.sub(r"[()\[\]]", " ", text))
    rows = islice(split_rows(path, text, delimiter), MAX_CELLS + 1)
    return [row for row in rows if not is_comment(row[1])]


def _is_title(cells: list[str], columns: int) -> bool:
    """One cell of words, above a matrix that is wider."""
    return len(cells) == 1 < columns and not _match(cells[0])


def _without_labels(path: Path | str, rows: list[Row]) -> list[Row]:
    line, head = rows[0]
    below = [cells for _, cells in rows[1:]]
    if not below:
        return rows
    # A bare 0, 1, 2 is a label only where it is the exception among complex cells.
    complex_body = all(is_complex(cell) for cell in below[0][1:] or below[0])
    counted = complex_body and len(head) > 1 and all(cell.isdecimal() for cell in head[1:])
    if counted or not any(_match(cell) for cell in head):
        first = [cells[0] for cells in below]
        indexed = len(head) > 1 and not any(map(is_complex, first))
        indexed &= not _LABEL.fullmatch(head[0]) or not any(map(_match, first))
        _check_labels(path, line, head[indexed:], "columns")
        rows = rows[1:]
    else:
        indexed = len(head) > 1 and not any(_match(cells[0]) for _, cells in rows)
    if indexed:
        _check_labels(path, rows[0][0], [cells[0] for _, cells in rows], "rows")
    return [(line, cells[indexed:]) for line, cells in rows]


def _check_labels(path: Path | str, line: int, labels: list[str], what: str) -> None:
    """Labels that say more than their place does must not be passed over."""
    found = [match for label in labels if (match := _LABEL.fullmatch(label[:_LONGEST_CELL]))]
    numbers = [int(match[2]) for match in found]
    counting = numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))
    words = {f"{match[1]} {match[3]}".lower().strip() for match in found}
    if not counting or len(words) > 1 or _MEANING.search(words.pop()):
        raise InputError(
            f"{path}, line {line}: the {what} are labelled {', '.join(labels)!r:.80}. Save the "
            "matrix alone, in order, with each entry as one cell, such as 1.5-2j"
        )


def _match(cell: str) -> re.Match[str] | None:
    text = cell[: _LONGEST_CELL + 1].lower().replace("\u2212", "-").strip("()[] ")
    text = re.sub(r" *([+*ij-]) *", r"\1", text)
    return _CELL.fullmatch(text) if re.search(r"\d", text) and len(cell) <= _LONGEST_CELL else None


def is_complex(cell: str) -> bool:
    """Whether the cell is a number with an imaginary part."""
    return (match := _match(cell)) is not None and match[2] is not None


def parse_complex(cell: str, decimal: str | None) -> complex:
    """One cell. `decimal` is "." or "," where the file's decimal mark is known."""
    if decimal != "," and _PLAIN_CELL.fullmatch(cell):
        with suppress(ValueError):  # Python's own parser is much faster.
            if cmath.isfinite(value := complex(cell.replace("i", "j"))):
                return value
    if not (match := _match(cell)):
        raise InputError(f"{cell!r:.40} is not a complex number such as 1.5-2j")
    real, sign, before, after = match.groups()
    imaginary = 0.0 if sign is None else parse_number(before or after or "1", decimal)
    return complex(
        parse_number(real or "0", decimal), -imaginary if "-" in (sign or "") else imaginary
    )
