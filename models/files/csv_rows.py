"""The rows and cells of a table as text, however a spreadsheet or an instrument saved it."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from models.errors import InputError

DELIMITERS = "\t;,| "
# Its line in the file, and its cells without the empty ones at its end.
Row: TypeAlias = tuple[int, list[str]]


def split_rows(path: Path | str, text: str, delimiter: str) -> Iterator[Row]:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [re.sub(r"[ \t]+(?=[(\[])", "", line.strip()).replace("\t", " ") for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error


def is_comment(cells: list[str]) -> bool:
    """A row that starts with #, unless as a spreadsheet's #N/A, #DIV/0! or ##### does."""
    failed = len(cells) > 1 and re.fullmatch(r"#[^\sa-z]+", cells[0])
    return cells[0].startswith("#") and not failed


def decimal_mark(cells: list[str]) -> str | None:
    """The mark that the table shows beyond doubt, as 0,5 or 1.25 do and 1,250 does not."""
    certain = r"(?<![\d.,])(?:0?|\d{4,})([.,])\d|([.,])(?:\d{1,2}|\d{4,}|\d{3}[eE].*)(?![\d.,])"
    marks = {a or b for cell in cells for a, b in re.findall(certain, cell[:100])}
    return marks.pop() if len(marks) == 1 else None
