"""From a table's headings and cells of text to its settings and the user's labels."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from hil.runs.settings_headings import KEY, heading_key, is_export, resemblance
from hil.runs.settings_table import SettingsTable
from models.coder import to_bits
from models.errors import InputError, ValidityWarning
from models.files.csv_rows import Row
from models.files.toml_file import suggest
from models.files.units import parse_number
from models.link import Link
from models.network import Network
from models.setting import Setting, SwitchCoder

_Value = TypeVar("_Value")

_MAX_COLUMNS = 1000
# A spreadsheet keeps this many digits of a number, and makes the rest zeros.
_KEPT_DIGITS = 15
# Weights whose sizes are in this ratio count as equal. Higher would warn of a rounded cell.
_EVEN = 0.9
# What an export says of its own readings. In the next export these get another name.
_EXPORTED = re.compile(r"reading|utc|(unix_)?time_s|purpose|(predicted_)?p_dc_w|rectifier\d+_\w+")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_AS_NUMBER = (
    "a spreadsheet has turned this coder into a number, which loses bits. Write each coder with "
    "a b in front, as in b0101, from the original list"
)


def settings_from_rows(
    source: str, header: tuple[str, list[str]], rows: list[Row], link: Link
) -> SettingsTable:
    """`header` holds its place for errors, and the headings. Rows are named by `source`."""
    columns = _Columns(source, header, rows)
    tx, rx = (
        [columns.coders(f"{end}{n}", model) for n, model in enumerate(models)]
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
    labels = columns.labels()
    if uneven := [n for n, rx_weights in enumerate(weights[1]) if _is_uneven(rx_weights)]:
        _warn(
            f"{columns.place(uneven[0])}: the receive weights differ in size, but phase "
            "shifters apply only their phases, so every antenna stays in the sum"
        )
    return SettingsTable(settings, labels)


def _warn(message: str) -> None:
    warnings.warn(message, ValidityWarning, stacklevel=1)


def _is_uneven(weights: Sequence[complex]) -> bool:
    sizes = list(map(abs, weights))
    return bool(sizes) and min(sizes) < _EVEN * max(sizes)


class _Columns:
    """A table's cells by heading. It remembers which were read, and the rest are the user's."""

    def __init__(self, source: str, header: tuple[str, list[str]], rows: list[Row]) -> None:
        self._source, (self._header_place, self._headings), self._rows = source, header, rows
        if len(self._headings) > _MAX_COLUMNS:
            raise self._header_error(f"the limit is {_MAX_COLUMNS:,} columns")
        self._keys = list(map(heading_key, self._headings))
        self._asked: list[str] = []
        for number, (_, cells) in enumerate(rows):
            if len(cells) > len(self._headings):
                raise InputError(
                    f"{self.place(number)}: {len(cells)} cells under {len(self._headings)} "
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

    def coders(self, antenna: str, model: Network) -> list[str]:
        key, switches = self._coder_key(antenna, model), model.switch_count
        cells = self._cells(key)
        if not cells and switches:
            listed = ", ".join(self._headings)
            raise self._header_error(f"the column {key} is missing; the line holds {listed!r:.200}")
        if switches and not model.load.on_off:
            coders = self.parsed(key, partial(_values_coder, model))
            if key.endswith("coder"):
                self._warn_of_other_loads(key, model, coders)
            return coders
        # Any coder that a number could not hold shows that the column has stayed text.
        stayed_text = any(
            len(c) == switches and c.isdigit() and not _may_be_rounded(c) for c in cells
        )

        def parse(cell: str) -> str:
            if re.fullmatch(r"\[[01](\.0?)?(,? [01](\.0?)?)*\]", cell):  # As Python prints a list.
                cell = "b" + re.sub(r"\.0?|\D", "", cell)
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
            self.labels()  # A misspelt heading is the likelier cause.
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

    def labels(self) -> dict[str, list[str]]:
        """The user's own columns, under headings that are distinct and none of an export's."""
        found: dict[str, list[str]] = {}
        idle = []
        for place, (heading, key) in enumerate(zip(self._headings, self._keys, strict=True)):
            if key in self._asked:
                continue
            name = " ".join(heading.split()) or f"column{place + 1}"
            if self._is_idle(heading, key):
                idle.append(name)
            while _EXPORTED.fullmatch(name.lower()) or name in found:
                name = f"source_{name}"
            found[name] = [cells[place] for _, cells in self._rows]
        if len(found) == len(self._headings):
            raise self._header_error(
                "no column is headed as in `hil runs export`, such as tx0_coder or tx0_weight_re"
            )
        if idle:
            _warn(
                f"{self._source}: kept as labels, and not applied to the bench: {', '.join(idle)}. "
                "A row sets only coders, weights and backoff_db"
            )
        return found

    def _is_idle(self, heading: str, key: str) -> bool:
        """Whether a label looks as if the bench would follow it. One that must be is refused."""
        like = "part" if KEY.fullmatch(key) else resemblance(heading)
        keep = f'To keep it as a label, head it "{heading:.60} label"'
        # In an export it was a label already, and the level that was applied stands beside it.
        if like == "level" and not is_export(self._keys):
            raise self._header_error(
                f"the column {heading!r:.60} would not be applied. A row sets its level by "
                f"backoff_db, in decibels below the bench's transmit gain, and by weights. {keep}"
            )
        weighted = any("_weight_" in key and key in self._asked for key in self._keys)
        if like == "part" or (like == "phase" and not weighted):
            hint = suggest(key, self._asked)
            raise self._header_error(
                f"this bench's settings have no part {heading!r:.60}; "
                f"{hint}{'.' * (not hint.endswith('?'))} {keep}"
            )
        return like is not None

    def _coder_key(self, antenna: str, model: Network) -> str:
        """A heading that says what its values are must fit the antenna's loads."""
        load, keys = model.load, [f"{antenna}_{n}" for n in ("coder", "states", "biases_v")]
        given = [key for key in keys if key in self._keys] or keys[:1]
        if len(given) > 1:
            raise self._header_error(f"{given[0]} and {given[1]} both hold coders: keep one")
        if model.switch_count and given[0] == keys[1 if load.continuous else 2]:
            raise self._header_error(
                f"the column {given[0]} is for another kind of load: {antenna} has "
                f"{load.description}"
            )
        return given[0]

    def _warn_of_other_loads(self, key: str, model: Network, coders: list[str]) -> None:
        """Bits are valid states, and states are valid biases, so only a whole column tells."""
        if (load := model.load).continuous:
            values = {v for coder in coders for v in (coder.split() if " " in coder else coder)}
            doubtful = len(values) > 1 and values == set(map(str, range(len(values))))
        else:
            bits = not "".join(coders).strip("01")
            doubtful = bits and any(load.may_be_bits(c, model.switch_count) for c in coders)
        if doubtful:
            _warn(
                f"{self._source}: {key} looks as if made for another kind of load, but is applied "
                f"to {load.description}. If that is meant, head it "
                f"{key.replace('coder', load.words.key)}"
            )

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

    def place(self, number: int) -> str:
        """A spreadsheet's row numbers are the file's lines."""
        return f"{self._source}, row {self._rows[number][0]}"

    def _error(self, number: int, key: str, problem: str) -> InputError:
        heading = self._headings[self._keys.index(key)]
        return InputError(f"{self.place(number)}, column {heading}: {problem}")

    def _header_error(self, problem: str) -> InputError:
        return InputError(f"{self._header_place}: {problem}")


class _CellError(Exception):
    """What is wrong with a cell, before its place is added."""


def _values_coder(model: Network, cell: str) -> str:
    """A state or a bias for each port, with spaces between them, or as Python prints a list."""
    words = re.sub(r"[,;]\s", " ", cell.strip("[]() ")).split()
    # An export has spaces between biases, so there bare bits are a switches' coder too.
    bits = re.fullmatch(r"""([bB]|'|="|)([01]+)"?""", cell)
    load, ports = model.load, model.switch_count
    try:
        if bits and (bits[1].isalpha() or (load.continuous and load.may_be_bits(bits[2], ports))):
            return model.canonical(SwitchCoder(bits[2]))
        if len(words) == 1 < ports:
            if re.fullmatch(r"[\d.,]+[eE]\+\d+", cell) or (
                cell.isdigit() and _may_be_rounded(cell)
            ):
                raise _CellError(
                    f"{cell!r:.60} may have lost digits: put spaces between the values"
                )
            words = re.split("[,;]", words[0].lstrip("bB"))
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
