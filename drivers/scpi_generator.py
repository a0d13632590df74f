"""A signal generator that speaks SCPI, as a transmitter of one channel."""

import cmath
import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from drivers.errors import InstrumentFault, SetupFault
from drivers.options import Options, TransmitterOptions
from drivers.protocols import Duty
from drivers.scpi_state import Held, NoEvents, ScpiState
from drivers.visa_line import VisaLine, VisaOptions
from models.files.toml_file import Dbm, Decibels

# What another user may have left set. A generator that does not know one lacks the feature.
_PLAIN_CARRIER = {
    "UNIT:POW": "DBM",
    "FREQ:MODE": "CW|FIX",
    "POW:MODE": "FIX|CW",
    "FREQ:OFFS": "0",
    "FREQ:MULT": "1",
    "POW:OFFS": "0",
}
# All modulation at once, as Rohde & Schwarz and as Keysight spell it.
_MODULATION = ("MOD:STAT", "OUTP:MOD")
_UNDEFINED_HEADER = "-113"
# Allowed in a read-back. Tighter refuses coarser generators; looser hides a wrong value.
_ROUNDING_DB, _ROUNDING_DEG, _ROUNDING_HZ = 0.051, 0.6, 1.0
_OFF, _ON, _SETTLED = Held("OUTP?", "OFF"), Held("OUTP?", "ON"), Held("*OPC?", "1")


class GeneratorOptions(VisaOptions, TransmitterOptions):
    """The levels are at the generator's connector; `full_power` is after the amplifier."""

    amplifier_gain: Annotated[Decibels, Field(ge=-100, le=100)] = 0.0
    min_level: Annotated[Dbm, Field(ge=-200, le=50)] = -110.0
    max_level: Annotated[Dbm, Field(ge=-200, le=50)] = 20.0

    @model_validator(mode="after")
    def _levels_ascend(self) -> Self:
        if self.min_level > self.max_level:
            raise ValueError("min_level must not be above max_level")
        return self

    @property
    def level_at_0_db(self) -> float:
        return self.full_power - self.amplifier_gain

    @property
    def gain_range_db(self) -> tuple[float, float]:
        return self.min_level - self.level_at_0_db, self.max_level - self.level_at_0_db

    @property
    def gain_step_db(self) -> float:
        return 0.01


class ScpiGenerator:
    """It is never reset, since that would also undo the choice of its frequency reference."""

    options_type: ClassVar[type[Options]] = GeneratorOptions
    libraries = ("pyvisa",)

    def __init__(self, options: GeneratorOptions, duty: Duty) -> None:
        self._options, self._duty = options, duty
        self._line = VisaLine(options)
        self._state = ScpiState(self._line)
        self._held: dict[str, Held] = {}
        self._limit_dbm = math.inf
        self._per_degree = 1.0
        self.cautions: list[str] = []

    def connect(self) -> str:
        identity = self._line.open()
        self._held = {}
        self.mute()
        if self._duty.tx_channels != (0,):
            raise SetupFault("a signal generator has only channel 0: use one for each [[tx]]")
        self._line.write("*CLS")
        self._state.drain_errors()
        for header, value in _PLAIN_CARRIER.items():
            self._set_if_known(header, value)
        if not any(self._set_if_known(header, "OFF") for header in _MODULATION):
            self.cautions = ["it took no command to turn modulation off: see to that by hand"]
        hertz = f"{self._duty.frequency_hz:.12g}"
        self._set(f"FREQ {hertz} HZ", Held("FREQ?", hertz, 0, _ROUNDING_HZ), "check `frequency`")
        self._set_level(self._options.min_level, "set `min_level` to its lowest level")
        if identity.upper().startswith("ROHDE"):
            # This limit holds the output down without showing in the level that is read back.
            self._limit_dbm = self._number("POW:LIM?")
            self._held["POW:LIM?"] = Held("POW:LIM?", str(self._limit_dbm))
        if self._options.clock:
            self._learn_phase_unit()
        self._line.write("*CLS")
        self.verify()
        return identity

    def transmit(self, gain_db: float, weights: Sequence[complex]) -> None:
        level_dbm = self._options.level_at_0_db + gain_db + 20 * math.log10(abs(weights[0]))
        if level_dbm < self._options.min_level - _ROUNDING_DB:
            return self.mute()  # its lowest level would be more than was asked for
        if level_dbm > self._limit_dbm + _ROUNDING_DB:
            raise SetupFault(
                f"POW {level_dbm:.2f} DBM is above its own level limit, POW:LIM "
                f"{self._limit_dbm:g}: lower `tx_gain`, or raise that limit on the generator"
            )
        level_dbm = max(level_dbm, self._options.min_level)
        self._set_level(level_dbm, "set `max_level` to its highest level, and lower `tx_gain`")
        if self._options.clock:  # on a clock of its own, its phase means nothing
            self._set_phase(round(math.degrees(cmath.phase(weights[0])), 1))
        return self._set("OUTP ON", _ON, "look for a tripped protection on its display")

    def mute(self) -> None:
        self._held[_OFF.query] = _OFF
        self._line.write("OUTP OFF")
        if wrong := self._state.complaints([_OFF]):
            raise InstrumentFault(wrong)

    def power_down(self) -> None:
        self.close()
        self._line.open()
        self.mute()

    def verify(self) -> None:
        self._state.verify([*self._held.values(), NoEvents()])

    def close(self) -> None:
        self._line.close()

    def _set(self, command: str, held: Held, remedy: str) -> None:
        if self._held.get(held.query) != held:
            self._state.require(command, remedy)
            self._hold(held)

    def _hold(self, held: Held) -> None:
        self._held[held.query] = held
        if wrong := self._state.complaints([_SETTLED, held]):
            raise InstrumentFault(wrong)

    def _set_if_known(self, header: str, value: str) -> bool:
        command = f"{header} {value.split('|')[0]}"
        if not (error := self._state.offer(command)):
            self._hold(Held(f"{header}?", value))
        elif not error.startswith(_UNDEFINED_HEADER):
            raise SetupFault(f"it refused {command} ({error}): preset it by hand")
        return not error

    def _set_level(self, level_dbm: float, remedy: str) -> None:
        level = f"{level_dbm:.2f}"
        self._set(f"POW {level} DBM", Held("POW?", level, 0, _ROUNDING_DB), remedy)

    def _set_phase(self, degrees: float) -> None:
        degrees = min(degrees, 179.9)  # some makes would answer 180 with -180
        value, rounding = (x * self._per_degree for x in (degrees, _ROUNDING_DEG))
        held = Held("PHAS?", f"{value:.6g}", 0, rounding)
        self._set(f"PHAS {degrees:g} DEG", held, "without `clock`, its phase is left alone")

    def _learn_phase_unit(self) -> None:
        """Some makes answer in degrees and some in radians."""
        self._state.require("PHAS 90 DEG", "without `clock`, its phase is left alone")
        self._per_degree = math.pi / 180 if abs(self._number("PHAS?")) < math.pi else 1.0
        self._set_phase(90.0)

    def _number(self, query: str) -> float:
        reply = self._line.query(query)
        try:
            return float(reply)
        except ValueError:
            raise InstrumentFault(f"the reply to {query} is {reply!r:.60}") from None
