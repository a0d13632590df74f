"""S-parameters as CST exports the curves of a plot: one block of text for each."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from models.arrays import Complexes, Reals
from models.errors import InputError
from models.files.antenna_file import MAX_PORTS
from models.files.units import parse_quantity
from models.formats.lines import Lines

LABELS = re.compile(r"\W*frequency\s*/\s*(\w+)", re.IGNORECASE)
# S2,1, or with modes S2(1),1(1); then perhaps a run's number, and the part.
_ENTRY = re.compile(r"s(\d{1,6})(?:\(1\))?,(\d{1,6})(?:\(1\))?(?: \((\d+)\))? ?[\[/](.*?)\]?")
_REFERENCE = re.compile(r"ref\.? ?imp\.? ?[\[/](.*?)\]?")
_REMEDY = "export all S-parameters as real and imaginary parts, or as Touchstone"

_Parts = dict[str, Reals]


class CstCurves:
    """`s` is (F, N, N) at `frequencies_hz`. `reference_ohm` is (F, N), or None if not stated."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.frequencies_hz: Reals = np.zeros(0)
        self._entries: dict[tuple[int, int], _Parts] = {}
        self._references: dict[int, _Parts] = {}
        self._variation: dict[str, str] = {}
        for header, rows in self._blocks():
            self._read(header, rows)
        ports = range(1, max(map(max, self._entries), default=1) + 1)
        if len(ports) > MAX_PORTS:
            raise InputError(f"{lines.path}: {len(ports)} ports are over the limit of {MAX_PORTS}")
        s = [[self._entry(row, column) for column in ports] for row in ports]
        self.s: Complexes = np.moveaxis(np.array(s), -1, 0)
        self.reference_ohm: Complexes | None = None
        if self._references:
            self.reference_ohm = np.array([self._reference(port) for port in ports]).T

    def _blocks(self) -> Iterator[tuple[list[int], list[int]]]:
        def is_row(index: int) -> bool:
            return bool(re.match(r'[\s"]*[-+]?[.,]?\d', self.lines.text[index]))

        header: list[int] = []
        for are_rows, run in groupby(self.lines.content(), key=is_row):
            indices = list(run)
            if are_rows:
                yield header, indices
            header = [] if are_rows else indices
        if any(LABELS.match(self.lines.text[index]) for index in header):
            raise self.lines.ended("its data")

    def _read(self, header: list[int], rows: list[int]) -> None:
        lines = self.lines
        labelled = [(i, match) for i in header if (match := LABELS.match(lines.text[i]))]
        if not labelled:
            raise lines.error(
                rows[0], 'no line of labels, from "Frequency / GHz" on, is above this'
            )
        index, axis = labelled[-1]
        words = re.split(
            r'["\t;]|\s\s+|,(?=s\d|ref)', lines.text[index].lower().replace("\xa0", " ")
        )
        labels = [label for word in words if (label := word.strip(" ,#"))]
        table = lines.table(rows, len(labels))
        try:
            frequencies_hz = table[:, 0] * parse_quantity(f"1 {axis[1]}", "Hz")
        except InputError as error:
            raise lines.error(index, str(error)) from error
        if np.any(np.diff(frequencies_hz) <= 0):
            raise lines.error(index, "the frequencies below do not rise")
        first = self.frequencies_hz if self._entries else frequencies_hz
        if len(first) != len(rows) or not np.allclose(first, frequencies_hz, rtol=1e-6):
            raise lines.error(rows[-1], "this curve has other frequencies; is the file cut short?")
        self.frequencies_hz = first
        for line in header:
            if braces := re.search(r"Parameters\s*=\s*\{(.*)\}", lines.text[line]):
                for name, _, value in (part.partition("=") for part in braces[1].split(";")):
                    self._same_variation(line, name.strip(' "'), value.strip(' "'))
        self._columns(index, labels[1:], table[:, 1:])

    def _columns(self, index: int, labels: list[str], table: Reals) -> None:
        row = column = 0
        for label, values in zip(labels, table.T, strict=True):
            if entry := _ENTRY.fullmatch(label):
                row, column = int(entry[1]), int(entry[2])
                self._same_variation(index, "run", entry[3] or self._variation.get("run", ""))
                parts = self._entries.setdefault((row, column), {})
                part, values = self._part(index, entry[4], values)
                if part in parts or not row * column:
                    raise self.lines.error(index, f"S{row},{column} stands twice, or has no port")
                parts[part] = values
            elif (reference := _REFERENCE.fullmatch(label)) and row:
                # Beside S2,1 it is not said which of the two ports is meant.
                if row == column:
                    part, values = self._part(index, reference[1], values)
                    self._references.setdefault(row, {})[part] = values
            else:
                raise self.lines.error(
                    index, f"{label!r:.60} is not an S-parameter of a port's first mode: {_REMEDY}"
                )

    def _part(self, index: int, text: str, values: Reals) -> tuple[str, Reals]:
        """Which part a column is, with its values as a ratio or in radians."""
        if text.startswith(("re", "im")):
            return text[:2], values
        if text.startswith(("mag", "abs")):
            # CST labels decibels "Magnitude" too, and only they can be negative.
            in_db = "db" in text or values.min() < 0
            return "mag", 10 ** (np.minimum(values, 500) / 20) if in_db else values
        if text.startswith(("ph", "arg")) and ("deg" in text or np.abs(values).max() > 7):
            return "phase", values if "rad" in text else np.radians(values)
        if text.startswith(("ph", "arg")) and ("rad" in text or not values.any()):
            return "phase", values
        raise self.lines.error(index, f"the part or unit in {text!r:.40} is not clear: {_REMEDY}")

    def _same_variation(self, index: int, name: str, value: str) -> None:
        if value and self._variation.setdefault(name, value) != value:
            raise self.lines.error(
                index,
                f"the curves are of {name:.40} {self._variation[name]:.20} and {value:.20}: "
                "export one run only",
            )

    def _entry(self, row: int, column: int) -> Complexes:
        if (row, column) not in self._entries:
            raise InputError(f"{self.lines.path}: there is no curve S{row},{column}: {_REMEDY}")
        return self._complex(self._entries[row, column], f"S{row},{column}")

    def _reference(self, port: int) -> Complexes:
        ohm = self._complex(self._references.get(port, {}), f"the reference of port {port}")
        if np.any(np.abs(ohm.imag) > 1e-3 * ohm.real):
            raise InputError(
                f"{self.lines.path}: the reference of port {port} is not a resistance: "
                "renormalise the S-parameters to 50 ohm"
            )
        return ohm

    def _complex(self, parts: _Parts, what: str) -> Complexes:
        if "re" in parts and "im" in parts:
            return (parts["re"] + 1j * parts["im"]).astype(np.complex128)
        if "mag" in parts and "phase" in parts:
            return np.asarray(parts["mag"] * np.exp(1j * parts["phase"]), dtype=np.complex128)
        held = "magnitudes alone, with no phase" if "mag" in parts else "a part missing"
        raise InputError(f"{self.lines.path}: {what} has {held}: {_REMEDY}")
