"""A solver's text export as numbered lines, and the numbers in them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from models.arrays import Reals
from models.errors import InputError
from models.files.text import MEGABYTE, read_text

# Room for a fine sphere at many frequencies. The whole text is held in memory.
LIMIT_BYTES = 500 * MEGABYTE
# No field, impedance or frequency is this large, and the squares of smaller ones stay finite.
LARGEST = 1e50
# Lines searched to tell the format. Fewer could end inside a long preamble.
HEADER_WITHIN_LINES = 50
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_CELL_MARKS = str.maketrans(';"', "  ")


class Lines:
    """A file's lines, indexed from 0. Its errors name the file and the line."""

    def __init__(self, path: Path | str, limit_bytes: int = LIMIT_BYTES) -> None:
        self.path = Path(path)
        self.text = read_text(path, limit_bytes).split("\n")

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {index + 1}: {problem}")

    def ended(self, missing: str) -> InputError:
        """The error for a file that stops before `missing`."""
        last = next((i for i in reversed(range(len(self.text))) if self.text[i].strip()), 0)
        return self.error(last, f"the file ends before {missing}; is it cut short?")

    def content(self, comment: str | tuple[str, ...] = (), start: int = 0) -> Iterator[int]:
        """The indices of the lines that are neither blank nor comments."""
        for index in range(start, len(self.text)):
            line = self.text[index].strip(' \t;,"')
            if line and not line.startswith(comment):
                yield index

    def numbers(self, index: int, count: int | None = None, text: str | None = None) -> list[float]:
        """The `count` numbers on a line, or in `text`, a part of it."""
        text = self.text[index] if text is None else text
        words = _plain(text).split()
        if count == 2 and len(words) == 1:  # 73,37 is then two numbers, not one.
            words = _plain(text.replace(",", " ")).split()
        for word in words:
            if not _NUMBER.fullmatch(word) or abs(float(word)) > LARGEST:
                raise self.error(index, f"{word[:30]!r} is not a usable number")
        if count is not None and len(words) != count:
            at_end = next(self.content(start=index + 1), None) is None and len(words) < count
            hint = "; is the file cut short?" if at_end else ""
            raise self.error(index, f"expected {count} numbers but found {len(words)}{hint}")
        return [float(word) for word in words]

    def count(self, index: int, value: float, what: str) -> int:
        """`value` as a count of things in this file, each of which takes a line or more."""
        if value < 1 or value != math.floor(value):
            raise self.error(index, f"{what} must be a whole number above 0, not {value:g}")
        if value > len(self.text):
            raise self.error(index, f"{what} is {value:.0f}, more than the file holds; cut short?")
        return int(value)

    def table(self, indices: list[int], columns: int, rows: int | None = None) -> Reals:
        """The lines as an array (rows, columns)."""
        if not indices:
            raise self.ended("its data")
        texts = [self.text[index] for index in indices]
        if any(mark in texts[0] for mark in ',;"'):
            texts = [_plain(text) for text in texts]
        try:
            table = np.loadtxt(texts, comments=None, ndmin=2)
        except ValueError:
            table = np.empty((0, 0))
        if table.shape != (len(indices), columns) or not np.all(np.abs(table) <= LARGEST):
            table = np.array([self.numbers(index, columns) for index in indices])
        if rows is not None and len(table) != rows:
            hint = "; is the file cut short?" if len(table) < rows else ""
            raise self.error(indices[-1], f"expected {rows} rows but found {len(table)}{hint}")
        self.check_last_number(indices)
        return table

    def check_last_number(self, indices: list[int]) -> None:
        """Refuse a file that stops inside its last number: 1.5e-03 cut to 1.5 still parses.

        The sign is a last line with no line end, whose last number is shorter than its like.
        """
        if indices[-1] != len(self.text) - 1 or self.text[-1] != self.text[-1].rstrip():
            return
        words = [_plain(self.text[i].partition("!")[0]).split()[-1:] for i in indices[-30:]]
        *others, last = [_shape(word[0]) for word in words if word]
        if len(others) < 3:
            return
        fixed_width = len(set(others)) == 1 and last < others[0]
        if fixed_width or last[0] < min(exponent for exponent, _ in others):
            raise self.error(indices[-1], "the last number is incomplete; is the file cut short?")


def _shape(word: str) -> tuple[int, int]:
    """The lengths of a number's exponent and of its fraction."""
    mantissa, _, exponent = word.lower().partition("e")
    return len(exponent), len(mantissa.partition(".")[2])


def _plain(text: str) -> str:
    """Numbers with decimal points and only spaces between them."""
    text = text.translate(_CELL_MARKS).replace("\u2212", "-")
    # A decimal comma stands inside a number, once at most, and in a line with no decimal point.
    if "." not in text and not re.search(r",[^\s,]*,|,(?!\d)|(?<!\d),", text):
        return text.replace(",", ".")
    return text.replace(",", " ")
