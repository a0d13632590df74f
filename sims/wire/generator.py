"""A signal generator that speaks SCPI, as far as a plain carrier and what spoils one need it."""

import cmath
import math
import re

from sims.radio import TransmitState
from sims.wire.generator_dialects import GeneratorDialect
from sims.wire.scpi import ILLEGAL, OUT_OF_RANGE, Command, ScpiError, short_form
from sims.wire.scpi_device import Handler, ScpiDevice
from sims.world import World

_OPTIONAL_NODES = {"LEV", "IMM", "AMPL", "CW", "STAT", "ALL"}
_SYNONYMS = {"OFF": "0", "ON": "1", "0": "OFF", "FIX": "CW", "CW": "FIX"}
_SCALES = {"": 1.0, "HZ": 1.0, "DB": 1.0, "DBM": 1.0, "DEG": 1.0, "RAD": 180 / math.pi}
_DBUV_AT_0_DBM = 106.99
# Modes in which the power is no longer in the carrier, unless they are off.
_SPREADING = ("FREQ:MODE", "POW:MODE", "SWE", "MOD", "OUTP:MOD", "PULM")
# Modes in which the level is not the one displayed, with the value that does it.
_MISLEVELLING = {"POW:REF": "1", "POW:ATT:AUTO": "0", "OUTP:AMOD": "FIX", "POW:ALC": "0"}
_MISLEVELLING |= {"POW:SPC": "1", "CORR": "1", "CORR:FLAT": "1"}
# What each of those adds, and a reference frequency. Only their being wrong is modelled.
_LEVEL_ERROR_DB, _REFERENCE_HZ = 6.0, 1e8


class Generator(ScpiDevice):
    """`level_at_0_db` is the level in dBm that the world takes as a gain of 0 dB.

    `numbers` are as displayed: with their offsets, and whatever the level limit lets through.
    """

    def __init__(
        self, world: World, name: str, dialect: GeneratorDialect, level_at_0_db: float
    ) -> None:
        super().__init__()
        self._world, self._name, self._level_at_0_db = world, name, level_at_0_db
        self.dialect = dialect
        self._choices = {"OUTP": ("0", "1"), **dialect.modes}
        self._ranges = {
            "FREQ": (9e3, dialect.highest_hz),
            "FREQ:OFFS": (-6e9, 6e9),
            "FREQ:MULT": (-1e4, 1e4),
            dialect.level: dialect.levels_dbm,
            "POW:OFFS": (-100.0, 100.0),
            "POW:LIM": dialect.levels_dbm,
            "PHAS": dialect.phases_deg,
        }
        self.power_up()

    @property
    def identity(self) -> str:
        return self.dialect.identity

    @property
    def radiating(self) -> bool:
        return self.modes["OUTP"] == "1"

    @property
    def silent(self) -> bool:
        return not self.radiating

    @property
    def output_dbm(self) -> float:
        numbers = self.numbers
        errors = sum(self.modes.get(header) == value for header, value in _MISLEVELLING.items())
        level_dbm = numbers[self.dialect.level] - numbers["POW:OFFS"] + _LEVEL_ERROR_DB * errors
        return min(level_dbm, numbers["POW:LIM"])

    def power_up(self) -> None:
        super().power_up()
        self.numbers = dict.fromkeys(self._ranges, 0.0) | {"FREQ": 1e9, "FREQ:MULT": 1.0}
        self.numbers |= {self.dialect.level: -30.0, "POW:LIM": self.dialect.levels_dbm[1]}
        self.modes = {header: choices[0] for header, choices in self._choices.items()}
        self._emit()

    def reply(self, message: str) -> bytes:
        unheard = any(query in message.upper() for query in self.dialect.silent)
        return b"" if unheard else super().reply(message)

    def handlers(self, command: Command) -> dict[str, Handler]:
        known = {"FREQ", self.dialect.level, "PHAS", *self.dialect.extras, *self.modes}
        if self._header(command) in known:
            return {command.key: self._get if command.query else self._set}
        return {}

    def _header(self, command: Command) -> str:
        first, *rest = command.header.removeprefix("SOUR:").split(":")
        header = ":".join([first, *(node for node in rest if node not in _OPTIONAL_NODES)])
        return self.dialect.aliases.get(header, header)

    def _get(self, command: Command) -> str:
        header = self._header(command)
        if header in self.modes:
            return self.modes[header]
        if header == "FREQ" and self.dialect.frequency_in_ghz:
            return f"{self.numbers[header] / 1e9:.11f}GHz"
        scale, shift = self._default_unit(header)
        return f"{self.numbers[header] / scale + shift:.12g}"

    def _set(self, command: Command) -> None:
        header = self._header(command)
        if header in self.modes:
            word = short_form(command.argument)
            meant = [c for c in self._choices[header] if c in (word, _SYNONYMS.get(word))]
            if not meant:
                raise ScpiError(ILLEGAL)
            self.modes[header] = meant[0]
        else:
            self.numbers[header] = self._number(header, command.argument)
        self._emit()

    def _number(self, header: str, text: str) -> float:
        found = re.fullmatch(r"([+-]?[0-9]+\.?[0-9]*(?:E[+-]?[0-9]+)?) ?([A-Z]*)", text)
        if not found or found[2] not in _SCALES:
            raise ScpiError(ILLEGAL)
        scale, shift = (_SCALES[found[2]], 0.0) if found[2] else self._default_unit(header)
        value = (float(found[1]) - shift) * scale
        if not self._ranges[header][0] <= value <= self._ranges[header][1]:
            raise ScpiError(OUT_OF_RANGE)
        return round(value, 2)

    def _default_unit(self, header: str) -> tuple[float, float]:
        """The scale and shift of a number that has no suffix."""
        in_dbuv = header in (self.dialect.level, "POW:LIM") and self.modes["UNIT:POW"] == "DBUV"
        scale = _SCALES[self.dialect.phase_unit] if header == "PHAS" else 1.0
        return scale, _DBUV_AT_0_DBM * in_dbuv

    def _emit(self) -> None:
        numbers, modes, state = self.numbers, self.modes, TransmitState()
        if self.radiating:
            hertz = numbers["FREQ"] + _REFERENCE_HZ * (modes.get("FREQ:REF") == "1")
            self._world.tune((hertz - numbers["FREQ:OFFS"]) / (numbers["FREQ:MULT"] or 1))
            plain = all(modes.get(h, "0") in ("0", "OFF", "CW", "FIX") for h in _SPREADING)
            carrier = cmath.rect(plain, math.radians(numbers["PHAS"]))
            state = TransmitState(self.output_dbm - self._level_at_0_db, carrier, not plain, True)
        self._world.set_transmit_state(self._name, 0, state)
