"""The rows and cells of a table as text, however a spreadsheet or an instrument saved it."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from models.errors import InputError

DELIMITERS = "\t;,| "
# Its line in the file, and its cells without the empty ones at its end.
Row: TypeAlias = tuple[int, list[str]]
# A number with any short unit, a complex number, or a coder of any kind.
_VALUE = re.compile(r"[bB'(\[]?[-+\u2212]?[.,]?\d[-+\d.,eEij )\]]{0,2000}+\w{0,3}")


def split_rows(path: Path | str, text: str, delimiter: str) -> Iterator[Row]:
    """A quoted cell may hold line breaks, but not the rows after it."""
    lines = text.removesuffix("\n").split("\n")
    if delimiter == " ":
        lines = [re.sub(r"[ \t]+(?=[(\[])", "", line.strip()).replace("\t", " ") for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num > done + 1 and _merges(
                lines[done : reader.line_num], cells, delimiter
            ):
                raise InputError(
                    f'{path}, line {done + 1}: a quote (") joins the lines up to {reader.line_num} '
                    'into one row. Remove it, or write "" for it within a cell in quotes'
                )
            done = reader.line_num
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield done, cells
    except csv.Error as error:
        raise InputError(f'{path}, line {done + 1}: {error}; is a quote (") left open?') from error


def _merges(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Whether the lines that gave one row's `cells` were meant as several rows."""
    if sum(bool(line.strip()) for line in lines) < 2:
        return False
    try:
        next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # Two stray quotes pair up, as ditto marks and inches do. Only the content tells.
    bare = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
    if places := _value_places(cells):
        return sum(_has_values_at(places, row) for row in bare) > 1
    shapes = [(len(row), _value_places(row)) for row in bare]
    return any(
        values and (width == len(cells) or 2 * len(values) > width or (width, values) == shapes[0])
        for width, values in shapes[1:]
    )


def rows_under(
    path: Path | str, header: Row, rows: Iterator[Row], is_header: Callable[[list[str]], bool]
) -> Iterator[Row]:
    """Those of a file's `rows` that follow its header, with their comments.

    Data above the header and a second header are refused. `is_header` knows the reader's columns.
    """
    above: list[Row] = []
    for line, cells in rows:
        if line < header[0] and not is_comment(cells):
            above.append((line, cells))
        if line <= header[0]:
            continue
        if any(map(_VALUE.fullmatch, cells)):
            if above:
                _check_titles(path, header, above, _value_places(cells), is_header)
                above = []
        elif is_header(cells) and not (is_comment(cells) and _words(cells) == _words(header[1])):
            raise second_header(path, header[0], line)
        yield line, cells


def second_header(path: Path | str, first: int, second: int) -> InputError:
    return InputError(
        f"{path}, line {second}: a second header, after that of line {first}. Put all rows under "
        "one header, or each table in a file of its own"
    )


def _check_titles(
    path: Path | str,
    header: Row,
    above: list[Row],
    places: list[int],
    is_header: Callable[[list[str]], bool],
) -> None:
    """The table has its values at `places`. An instrument's "Points,201" is a title."""
    for (earlier, before), (line, cells) in pairwise([(0, []), *above]):
        values = _value_places(cells)
        if values and not _value_places(before) and is_header(before):
            raise second_header(path, earlier, header[0])
        like_a_row = _has_values_at(places, cells) and (len(values) > 1 or len(header[1]) == 1)
        if like_a_row or (len(values) > 1 and _is_all_values(cells)):
            raise InputError(
                f"{path}, line {line}: data above the header of line {header[0]}. Move it under "
                "the header, or put # before it if it is a title"
            )


def _value_places(cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if _VALUE.fullmatch(cell)]


def _is_all_values(cells: list[str]) -> bool:
    return all(_VALUE.fullmatch(cell) for cell in cells if cell)


def _has_values_at(places: list[int], cells: list[str]) -> bool:
    """At most of them. An empty cell counts neither way."""
    found = [cells[place] if place < len(cells) else "missing" for place in places]
    return 2 * len(_value_places(found)) > sum(map(bool, found))


def _words(cells: list[str]) -> list[str]:
    return re.findall(r"\w+", " ".join(cells))


def is_comment(cells: list[str]) -> bool:
    """A row that starts with #, unless as a spreadsheet's #N/A, #DIV/0! or ##### does."""
    failed = len(cells) > 1 and re.fullmatch(r"#[^\sa-z]+", cells[0])
    return cells[0].startswith("#") and not failed


def decimal_mark(cells: list[str]) -> str | None:
    """The mark that the table shows beyond doubt, as 0,5 or 1.25 do and 1,250 does not."""
    certain = r"(?<![\d.,])(?:0?|\d{4,})([.,])\d|([.,])(?:\d{1,2}|\d{4,}|\d{3}[eE].*)(?![\d.,])"
    marks = {a or b for cell in cells for a, b in re.findall(certain, cell[:100])}
    return marks.pop() if len(marks) == 1 else None
