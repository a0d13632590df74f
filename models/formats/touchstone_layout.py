"""Where everything stands in a Touchstone file.

scikit-rf turns the numbers into matrices, but it reports no line, holds every frequency in memory
and never returns from a short [Reference]. So the structure is checked here first.
"""

import re
from dataclasses import dataclass, field

from models.files.antenna_file import MAX_PORTS
from models.formats.lines import Lines

_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# A two-port's noise row: frequency, least noise figure, reflection (two numbers) and resistance.
_NOISE_COLUMNS = 5


@dataclass
class FrequencyBlock:
    """One frequency: its lines, and the port impedances that HFSS notes after them."""

    frequency_hz: float
    indices: list[int] = field(default_factory=list)
    size: int = 0
    port_impedances: list[float] = field(default_factory=list)


class Layout:
    """The header and the frequency points of a Touchstone 1 or 2 file."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        named = re.search(r"\.[sygzh](\d+)p(?:\.txt)?$", lines.path.name.lower())
        self.ports = int(named[1]) if named else 0
        self.version_2 = False
        self.parameter, self.number_format, self.matrix_format = "s", "ma", "full"
        self.two_port_order = "21_12"
        self.references: list[float] = [50.0]
        self.port_names: dict[int, str] = {}
        self.solver_ports: dict[int, int] = {}
        self.wave_definition: str | None = None
        self.points: list[FrequencyBlock] = []
        self._unit_hz: float | None = None
        self._stated_points: float | None = None
        self._option_words: list[str] = []
        self._section = ""
        self._in_impedances = False
        for index in lines.content():
            self._read(index)
        self._finish()

    @property
    def point_size(self) -> int:
        """How many numbers one frequency takes, itself included."""
        return 1 + self.ports * (2 * self.ports if self.matrix_format == "full" else self.ports + 1)

    def _read(self, index: int) -> None:
        text, _, comment = self.lines.text[index].strip(' \t"').partition("!")
        if not text:
            self._comment(index, comment.strip())
        elif text.startswith("["):
            name, _, value = text[1:].partition("]")
            self._keyword(index, " ".join(name.lower().split()), value.strip().lower())
        elif self._section in ("begin information", "noise data", "end"):
            return
        elif text.startswith("#"):
            words = text[1:].lower().split()
            if self._unit_hz is None:
                self._options(index, words)
            elif self.points and words != self._option_words and set(words) & _UNITS.keys():
                raise self.lines.error(index, "other options start here: are two files joined?")
        elif self._section == "reference" and len(self.references) < self.ports:
            self.references += self.lines.numbers(index, text=text)
        else:
            self._data(index, text)

    def _comment(self, index: int, text: str) -> None:
        starts = self.points and re.match(r"port impedance(?=[\s\d.+-]|$)", text, re.IGNORECASE)
        self._in_impedances = bool(starts or (self._in_impedances and re.match(r"[-+.]?\d", text)))
        if self._in_impedances:
            numbers = self.lines.numbers(index, text=text[starts.end() :] if starts else text)
            self.points[-1].port_impedances += numbers
        elif name := re.fullmatch(r"Port\[(\d{1,6})\]\s*=\s*(.+)", text):
            self.port_names[int(name[1])] = name[2]
        elif cst := re.match(r"Touchstone port\s*(\d{1,6})\s*=\s*CST\D*(\d{1,9})", text):
            self.solver_ports[int(cst[1])] = int(cst[2])
        elif definition := re.match(r"S-parameter uses the (power|pseudo|traveling) def", text):
            self.wave_definition = definition[1]

    def _options(self, index: int, words: list[str]) -> None:
        self._unit_hz, self._option_words = 1e9, words
        given = []
        for word in words:
            if word in _UNITS:
                self._unit_hz = _UNITS[word]
            elif word in ("s", "y", "z"):
                self.parameter = word
            elif word in ("ma", "db", "ri"):
                self.number_format = word
            elif word in ("g", "h"):
                raise self.lines.error(index, "G and H parameters cannot be used: export S, Z or Y")
            elif word not in ("r", "ohm", "ohms"):
                given += self.lines.numbers(index, text=word.removeprefix("r"))
        self.references = given or self.references

    def _keyword(self, index: int, name: str, value: str) -> None:
        if self._section == "begin information" and name != "end information":
            return
        self._section = name
        if self.points and name not in ("noise data", "end"):
            raise self.lines.error(index, f"[{name:.40}] must come before the data")
        if name == "version":
            self.version_2 = value.startswith("2")
            if value not in ("1.0", "1.1", "2.0", "2.1"):
                raise self.lines.error(index, f"Touchstone version {value!r:.20} is not known")
        elif name == "number of ports":
            self.ports = int(self.lines.numbers(index, 1, value)[0])
        elif name == "number of frequencies":
            self._stated_points = self.lines.numbers(index, 1, value)[0]
        elif name == "reference":
            self.references = self.lines.numbers(index, text=value)
        elif name == "matrix format" and value in ("full", "lower", "upper"):
            self.matrix_format = value
        elif name == "two-port data order" and value in ("12_21", "21_12"):
            self.two_port_order = value
        elif name == "mixed-mode order":
            raise self.lines.error(index, "mixed-mode data cannot be used: export it single-ended")
        elif not re.fullmatch(
            "(network|noise) data|end|(begin|end) information|number of noise frequencies", name
        ):
            raise self.lines.error(index, f"[{name:.40}] {value:.20} is not known")

    def _data(self, index: int, text: str) -> None:
        self._in_impedances = False
        if not self.points or self.points[-1].size == self.point_size:
            self._start_point(index, text)
        if self._section == "noise data":
            return
        point = self.points[-1]
        point.indices.append(index)
        plain = not any(mark in text for mark in ",;")
        point.size += len(text.split() if plain else self.lines.numbers(index, text=text))
        if point.size > self.point_size:
            raise self.lines.error(
                index,
                f"the data do not fit {self.ports} ports ({self.point_size} numbers for each "
                "frequency): is a line missing, or the port count in the file's name wrong?",
            )

    def _start_point(self, index: int, text: str) -> None:
        if self._unit_hz is None:
            raise self.lines.error(
                index, 'not Touchstone: an option line such as "# GHz S RI R 50" must come first'
            )
        if not 1 <= self.ports <= MAX_PORTS:
            raise self.lines.error(
                index,
                f"the port count must be from 1 to {MAX_PORTS}, given by the file's name "
                "(such as .s40p) or by [Number of Ports]",
            )
        numbers = self.lines.numbers(index, text=text) or self.lines.numbers(index, 1, text)
        frequency_hz = numbers[0] * self._unit_hz
        if not self.points or frequency_hz > self.points[-1].frequency_hz:
            self.points.append(FrequencyBlock(frequency_hz))
        elif self.ports == 2 and len(numbers) == _NOISE_COLUMNS:
            self._section = "noise data"
        else:
            raise self.lines.error(
                index,
                f"the frequencies do not rise: is the file really of {self.ports} ports, "
                "and of one parameter sweep only?",
            )

    def _finish(self) -> None:
        if not self.points:
            raise self.lines.ended("any network data")
        last = self.points[-1]
        if last.size != self.point_size:
            raise self.lines.error(
                last.indices[-1],
                f"the last frequency has {last.size} numbers but {self.ports} ports need "
                f"{self.point_size}: is the file cut short, or the port count in its name wrong?",
            )
        if self._stated_points not in (None, len(self.points)):
            raise self.lines.error(
                last.indices[-1],
                f"{self._stated_points:g} frequencies are announced but {len(self.points)} "
                "follow; is the file cut short?",
            )
        if len(self.references) not in (1, self.ports) or min(self.references) <= 0:
            raise self.lines.error(
                self.points[0].indices[0],
                f"the header must give 1 or {self.ports} reference impedances, all above 0",
            )
        self.lines.check_last_number([i for point in self.points[-30:] for i in point.indices])
