"""A Rohde & Schwarz SMBV100B signal generator, as far as a plain carrier needs it.

The commands are those of the reference in the maker's RsSmbv package, 5.30.49.
"""

import cmath
import math
import re

from sims.radio import TransmitState
from sims.wire.scpi import ILLEGAL, OUT_OF_RANGE, Command, ScpiError, short_form
from sims.wire.scpi_device import Handler, ScpiDevice
from sims.world import World

# These two depend on a real one's options.
LEVELS_DBM, _BAND_HZ = (-145.0, 30.0), (8e3, 6e9)
_RANGES = {
    "FREQ": _BAND_HZ,
    "FREQ:OFFS": (-6e9, 6e9),
    "FREQ:MULT": (-1e4, 1e4),
    "POW": LEVELS_DBM,
    "POW:OFFS": (-100.0, 100.0),
    "POW:LIM": LEVELS_DBM,
    "PHAS": (-36000.0, 36000.0),
}
_CHOICES = {
    "FREQ:MODE": ("CW", "FIX", "SWE", "LIST"),
    "POW:MODE": ("CW", "FIX", "SWE"),
    "UNIT:POW": ("DBM", "DBUV"),
}
_OPTIONAL_NODES = {"SOUR", "LEV", "IMM", "AMPL", "CW", "STAT", "ALL"}
_SCALES = {"": 1.0, "HZ": 1.0, "DB": 1.0, "DBM": 1.0, "DEG": 1.0, "RAD": 180 / math.pi}
_DBUV_AT_0_DBM = 106.99


class Generator(ScpiDevice):
    """`level_at_0_db` is the level in dBm that the world takes as a gain of 0 dB.

    `numbers` are as displayed: with their offsets, and whatever the level limit lets through.
    Set `phase_unit` to "RAD" for the makes whose bare phases are in radians.
    """

    identity = "Rohde&Schwarz,SMBV100B,SIMULATED,5.30.047"

    def __init__(self, world: World, name: str, level_at_0_db: float) -> None:
        super().__init__()
        self._world, self._name, self._level_at_0_db = world, name, level_at_0_db
        self.phase_unit = "DEG"
        self.power_up()

    @property
    def radiating(self) -> bool:
        return self.switches["OUTP"]

    @property
    def silent(self) -> bool:
        return not self.radiating

    @property
    def output_dbm(self) -> float:
        return min(self.numbers["POW"] - self.numbers["POW:OFFS"], self.numbers["POW:LIM"])

    def power_up(self) -> None:
        super().power_up()
        self.numbers = dict.fromkeys(_RANGES, 0.0)
        self.numbers |= {"FREQ": 1e9, "FREQ:MULT": 1.0, "POW": -30.0, "POW:LIM": LEVELS_DBM[1]}
        self.words = {header: choices[0] for header, choices in _CHOICES.items()}
        self.switches = {"OUTP": False, "MOD": False}
        self._emit()

    def handlers(self, command: Command) -> dict[str, Handler]:
        if _header(command) in {*self.numbers, *self.words, *self.switches}:
            return {command.key: self._get if command.query else self._set}
        return {}

    def _get(self, command: Command) -> str:
        header = _header(command)
        if header in self.numbers:
            scale, shift = self._default_unit(header)
            return f"{self.numbers[header] / scale + shift:.12g}"
        return self.words.get(header) or str(int(self.switches[header]))

    def _set(self, command: Command) -> None:
        header = _header(command)
        if header in self.switches:
            self.switches[header] = command.boolean()
        elif header in self.words:
            if (word := short_form(command.argument)) not in _CHOICES[header]:
                raise ScpiError(ILLEGAL)
            self.words[header] = "CW" if word == "FIX" else word
        else:
            self.numbers[header] = self._number(header, command.argument)
        self._emit()

    def _number(self, header: str, text: str) -> float:
        found = re.fullmatch(r"([+-]?[0-9]+\.?[0-9]*(?:E[+-]?[0-9]+)?) ?([A-Z]*)", text)
        if not found or found[2] not in _SCALES:
            raise ScpiError(ILLEGAL)
        scale, shift = (_SCALES[found[2]], 0.0) if found[2] else self._default_unit(header)
        value = (float(found[1]) - shift) * scale
        if not _RANGES[header][0] <= value <= _RANGES[header][1]:
            raise ScpiError(OUT_OF_RANGE)
        return round(value, 2)

    def _default_unit(self, header: str) -> tuple[float, float]:
        """The scale and shift of a number that has no suffix."""
        in_dbuv = header in ("POW", "POW:LIM") and self.words["UNIT:POW"] == "DBUV"
        return _SCALES[self.phase_unit] if header == "PHAS" else 1.0, _DBUV_AT_0_DBM * in_dbuv

    def _emit(self) -> None:
        """Modulated or sweeping, its power is no longer in the carrier."""
        numbers, state = self.numbers, TransmitState()
        if self.radiating:
            self._world.tune((numbers["FREQ"] - numbers["FREQ:OFFS"]) / (numbers["FREQ:MULT"] or 1))
            plain = not self.switches["MOD"] and self.words["FREQ:MODE"] == "CW"
            carrier = cmath.rect(plain, math.radians(numbers["PHAS"]))
            state = TransmitState(self.output_dbm - self._level_at_0_db, carrier, not plain, True)
        self._world.set_transmit_state(self._name, 0, state)


def _header(command: Command) -> str:
    return ":".join(node for node in command.header.split(":") if node not in _OPTIONAL_NODES)
