"""Reading settings from a CSV file with the columns of our own export."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

from hil.runs.settings_table import MAX_ROWS, SettingsTable
from models.coder import to_bits
from models.errors import InputError, ValidityWarning
from models.files.csv_rows import DELIMITERS, Row, split_rows
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import suggest
from models.files.units import parse_number
from models.link import Link
from models.pattern import PatternModel
from models.setting import Setting

_Value = TypeVar("_Value")

# MAX_ROWS of an export of four antennas at each end.
_MAX_BYTES = 400 * MEGABYTE
_MAX_COLUMNS = 1000
_HEADER_WITHIN_ROWS = 100
# A spreadsheet keeps this many digits of a number, and makes the rest zeros.
_KEPT_DIGITS = 15
# Weights whose sizes are in this ratio count as equal. Higher would warn of a rounded cell.
_EVEN = 0.9
# A heading like these is meant as part of a setting, so it must be one that this bench takes.
_SETTING_LIKE = re.compile(
    r"(tx|rx)\d*_(coder|weight|code|phase|amplitude|state|bias|biase)s?(_\w*)?|back_?off\w*"
)
# These could be labels, but their author may expect the bench to follow them.
_BENCH_LIKE = re.compile(
    r"(rf_|carrier_)?freq\w*|(tx\d*_)?(gain|atten\w*)(_db)?|tx\d*_power\w*|repeats?"
    r"|(settling|dwell|delay)\w*|(tx|rx)\d+_(sw|switch)_?\d+"
)
# What an export says of its own readings. In the next export these get another name.
_EXPORTED = re.compile(r"reading|utc|(unix_)?time_s|purpose|(predicted_)?p_dc_w|rectifier\d+_\w+")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_AS_NUMBER = (
    "a spreadsheet has turned this coder into a number, which loses bits. Write each coder with "
    "a b in front, as in b0101, from the original list"
)


def read_settings(path: Path | str, link: Link) -> SettingsTable:
    """The whole file, checked against the link. An error names the row and the column."""
    header, rows = _table(path, read_text(path, _MAX_BYTES))
    columns = _Columns(path, header, rows)
    tx, rx = (
        [columns.coders(f"{end}{n}_coder", model) for n, model in enumerate(models)]
        for end, models in (("tx", link.tx), ("rx", link.rx))
    )
    steered = len(link.rx) * (link.combining == "analog")
    weights = columns.weights("tx", len(link.tx)), columns.weights("rx", steered)
    backoffs_db = columns.parsed("backoff_db", columns.backoff_db) or [0.0] * len(rows)
    settings = [
        Setting(tx_coders, rx_coders, tx_weights or None, rx_weights, backoff_db)
        for tx_coders, rx_coders, tx_weights, rx_weights, backoff_db in zip(
            zip(*tx, strict=True), zip(*rx, strict=True), *weights, backoffs_db, strict=True
        )
    ]
    others = columns.others()
    if idle := [name for name in others if _BENCH_LIKE.fullmatch(_key(name))]:
        warnings.warn(
            f"{path}: kept as labels, and not applied to the bench: {', '.join(idle):.200}. "
            "A row sets only coders, weights and backoff_db",
            ValidityWarning,
            stacklevel=2,
        )
    if uneven := [n for n, rx_weights in enumerate(weights[1]) if _is_uneven(rx_weights)]:
        warnings.warn(
            f"{path}, row {rows[uneven[0]][0]}: the receive weights differ in size, but phase "
            "shifters apply only their phases, so every antenna stays in the sum",
            ValidityWarning,
            stacklevel=2,
        )
    return SettingsTable(settings, others)


def _is_uneven(weights: Sequence[complex]) -> bool:
    sizes = list(map(abs, weights))
    return bool(sizes) and min(sizes) < _EVEN * max(sizes)


def _key(heading: str) -> str:
    """The export's spelling of a heading such as "TX 0 Coder" or "Backoff (dB)"."""
    words = "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading[:200]).lower()))
    words = re.sub(r"^(tx|rx)_?(\d+)_?(?=[a-z])", r"\1\2_", words)
    return re.sub(r"^((tx|rx)\d+)_(states|biases(_v)?)$", r"\1_coder", words)


def _table(path: Path | str, text: str) -> tuple[Row, list[Row]]:
    """The first row that names the most parts of a setting is the header."""
    start = "\n".join(text.split("\n", 2 * _HEADER_WITHIN_ROWS)[: 2 * _HEADER_WITHIN_ROWS])
    best: tuple[tuple[int, int], str, Row] = (0, 0), ",", (1, [])
    # In a file of one column any delimiter fits the header, and a comma is the likeliest.
    for delimiter in "," + DELIMITERS.replace(",", ""):
        # Quotes that pair up under the right delimiter need not do so under a wrong one.
        with suppress(InputError):
            for row in islice(split_rows(path, start, delimiter), _HEADER_WITHIN_ROWS):
                named = [c for c in row[1] if _SETTING_LIKE.fullmatch(_key(c))]
                score = len(named), -sum(bool(re.search("[,;|\t]", cell)) for cell in named)
                if named and score > best[0]:
                    best = score, delimiter, row
    (named_count, _), delimiter, header = best
    if not named_count:
        first = text.lstrip().partition("\n")[0]
        raise InputError(
            f"{path}: no column is headed as in `hil runs export`, such as tx0_coder or "
            f"tx0_weight_re; the first line holds {first!r:.200}"
        )
    if len(header[1]) > _MAX_COLUMNS:
        raise InputError(f"{path}, line {header[0]}: the limit is {_MAX_COLUMNS:,} columns")
    body = (row for row in split_rows(path, text, delimiter) if row[0] > header[0])
    rows = list(islice((row for row in body if not _is_comment(row[1])), MAX_ROWS + 1))
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(f"{path}, line {header[0]}: 1 to {MAX_ROWS:,} rows must follow the header")
    return header, rows


def _is_comment(cells: Sequence[str]) -> bool:
    """A row that only starts with a label such as "#3" is still a setting."""
    holds_value = any(re.fullmatch(r"[bB']?[-+.,\deE]+", cell) for cell in cells[1:])
    return (
        cells[0].startswith("#") and not holds_value and not re.fullmatch(r"#[^\sa-z]+", cells[0])
    )


class _Columns:
    """A table's cells by heading. It remembers which were read, and the rest are the user's."""

    def __init__(self, path: Path | str, header: Row, rows: list[Row]) -> None:
        self._path, (self._header_line, self._headings), self._rows = path, header, rows
        self._keys = list(map(_key, self._headings))
        self._asked: list[str] = []
        for number, (_, cells) in enumerate(rows):
            if len(cells) > len(self._headings):
                raise InputError(
                    f"{self._place(number)}: {len(cells)} cells under {len(self._headings)} "
                    "headings; with decimal commas, separate the cells by semicolons"
                )
            cells += [""] * (len(self._headings) - len(cells))

    def parsed(self, key: str, parse: Callable[[str], _Value]) -> list[_Value]:
        """Empty if the column is absent."""
        values: list[_Value] = []
        try:
            for cell in self._cells(key):
                values.append(parse(cell))
        except _CellError as error:
            raise self._error(len(values), key, str(error)) from error
        return values

    def coders(self, key: str, model: PatternModel) -> list[str]:
        cells, switches = self._cells(key), model.switch_count
        if not cells and switches:
            listed = ", ".join(self._headings)
            raise self._header_error(f"the column {key} is missing; the line holds {listed!r:.200}")
        if model.switches.kind != "switch":
            return self.parsed(key, partial(_values_coder, model))
        # Any coder that a number could not hold shows that the column has stayed text.
        stayed_text = any(
            len(c) == switches and c.isdigit() and not _may_be_rounded(c) for c in cells
        )

        def parse(cell: str) -> str:
            marked = re.fullmatch(r"""(?:[bB']|=")([01]*)"?""", cell)
            coder = marked[1] if marked else cell
            if not switches and coder:
                raise _CellError("this antenna has no switches, so leave the cell empty")
            if switches and not cell:
                raise _CellError("the cell is empty")
            if not marked and _is_number(cell, switches, stayed_text):
                raise _CellError(f"{cell!r:.60}: {_AS_NUMBER}")
            if len(coder) != switches or coder.strip("01"):
                try:
                    to_bits(re.sub("^[bB]", "", coder) or coder, switches)
                except InputError as error:
                    raise _CellError(f"{error!s:.200}") from error
            return coder

        return self.parsed(key, parse) or [""] * len(self._rows)

    def weights(self, end: str, count: int) -> list[tuple[complex, ...]]:
        """Each row's weights, or none where all its cells are empty or the columns are absent."""
        keys = [f"{end}{n}_weight_{part}" for n in range(count) for part in ("re", "im")]
        parts = {key: found for key in keys if (found := self.parsed(key, self._number))}
        if not parts:
            return [()] * len(self._rows)
        if missing := [key for key in keys[::2] if key not in parts]:
            self.others()  # A misspelt heading is the likelier cause.
            raise self._header_error(f"give {missing[0]} too, or no {end} weights for equal ones")
        rows: list[tuple[complex, ...]] = []
        for number, values in enumerate(zip(*parts.values(), strict=True)):
            given = {k: value for k, value in zip(parts, values, strict=True) if value is not None}
            if given and len(given) < len(parts):
                empty = next(key for key in parts if key not in given)
                raise self._error(number, empty, "the cell is empty, but other weights are given")
            pairs = zip(keys[::2], keys[1::2], strict=True) if given else ()
            rows.append(tuple([complex(given[re_], given.get(im, 0.0)) for re_, im in pairs]))
        return rows

    def backoff_db(self, cell: str) -> float:
        backoff_db = self._number(re.sub(r"(?i)\s*dB$", "", cell)) or 0.0
        if backoff_db < 0:
            raise _CellError("a backoff is decibels below the bench's gain, and never negative")
        return backoff_db

    def others(self) -> dict[str, list[str]]:
        """The user's own columns, under headings that are distinct and none of an export's."""
        found: dict[str, list[str]] = {}
        for place, (heading, key) in enumerate(zip(self._headings, self._keys, strict=True)):
            if key in self._asked:
                continue
            if _SETTING_LIKE.fullmatch(key):
                raise self._header_error(
                    f"this bench's settings have no part {heading!r:.60}; "
                    f"{suggest(key, self._asked)}. To keep it as a label, give it another heading"
                )
            name = " ".join(heading.split()) or f"column{place + 1}"
            while _EXPORTED.fullmatch(name.lower()) or name in found:
                name = f"source_{name}"
            found[name] = [cells[place] for _, cells in self._rows]
        return found

    def _cells(self, key: str) -> list[str]:
        self._asked.append(key)
        places = [place for place, found in enumerate(self._keys) if found == key]
        if len(places) > 1:
            raise self._header_error(f"{len(places)} columns are headed {key}")
        return [cells[place] for place in places for _, cells in self._rows]

    def _number(self, cell: str) -> float | None:
        if not cell:
            return None
        if _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        try:
            # No weight or backoff reaches a thousand, so either mark is a decimal one.
            return parse_number(cell, "," if "," in cell else ".")
        except InputError as error:
            raise _CellError(str(error)) from error

    def _place(self, number: int) -> str:
        """A spreadsheet's row numbers are the file's lines."""
        return f"{self._path}, row {self._rows[number][0]}"

    def _error(self, number: int, key: str, problem: str) -> InputError:
        heading = self._headings[self._keys.index(key)]
        return InputError(f"{self._place(number)}, column {heading}: {problem}")

    def _header_error(self, problem: str) -> InputError:
        return InputError(f"{self._path}, row {self._header_line}: {problem}")


class _CellError(Exception):
    """What is wrong with a cell, before its place is added."""


def _values_coder(model: PatternModel, cell: str) -> str:
    """A state or a bias for each port, with spaces between them, or as Python prints a list."""
    words = re.sub(r"[,;]\s", " ", cell.strip("[]() ")).split()
    if len(words) == 1 < model.switch_count:
        if re.fullmatch(r"[\d.,]+[eE]\+\d+", cell) or (cell.isdigit() and _may_be_rounded(cell)):
            raise _CellError(f"{cell!r:.60} may have lost digits: put spaces between the values")
        words = re.split("[,;]", words[0].lstrip("bB"))
    try:
        return model.canonical(" ".join(words).replace(",", "."))
    except InputError as error:
        raise _CellError(f"{error!s:.200}") from error


def _may_be_rounded(digits: str) -> bool:
    return digits[0] != "0" and len(digits) > _KEPT_DIGITS and not digits[_KEPT_DIGITS:].strip("0")


def _is_number(cell: str, switches: int, stayed_text: bool) -> bool:
    """Whether a bare coder has lost its leading zeros or its last bits."""
    if re.fullmatch("[01]+", cell):
        shortened = len(cell) < switches and (cell[0] == "1" or cell == "0")
        return shortened or (_may_be_rounded(cell) and not stayed_text)
    return bool(
        re.fullmatch(r"[\d.,' ]*\d[eE]\+?\d+|[01]+[.,]0+|[01]{1,3}([,. ']\d{3})+|\d{16,}", cell)
    )
