"""A DC voltmeter or scanner that speaks SCPI, with the habits of the model that it imitates."""

import math
import re
from collections.abc import Sequence

from sims.sensors import MAINS_HZ, MeterInput
from sims.wire.dialects import Dialect
from sims.wire.scpi import (
    ILLEGAL,
    OUT_OF_RANGE,
    Command,
    ScpiError,
    short_form,
)
from sims.wire.scpi_device import Handler, ScpiDevice
from sims.world import World

# An overload is sent beyond this multiple of the range.
_OVERRANGE = 1.2
# For one trigger: finite, as in a real meter.
_MOST_SAMPLES = 512
# Readings a second at the fast, medium and slow settings.
_RIGOL_RATES_HZ = {"F": 123.0, "M": 20.0, "S": 2.5}
# The longest of a Rigol's trigger intervals, and the one that it starts with.
_LONGEST_INTERVAL_MS, _FIRST_INTERVAL_MS = 2000, 400
# Assumed: how often an OWON's reply changes.
_OWON_PERIOD_S = 0.3
# Rigol and Siglent have 10 Gohm up to this range.
_HIGH_IMPEDANCE_V = 2.0
# The functions that it has, each with its name in Rigol's command set.
_FUNCTIONS = {"VOLT": "DCV", "VOLT:AC": "ACV", "RES": "2WR"}
# What it shows without the rectifier's DC, and what a null takes off. Any small values would do.
_OPEN_INPUT_V, _NULL_V = 2e-4, 1e-3
# *RST leaves these as they were.
_KEPT = ("*LANG", "CMDS", "FORM:ELEM")


class Meter(ScpiDevice):
    """`readings` counts the scans that it has made. `rear` is the switch of its terminals.

    A Rigol triggers itself every `interval_ms`, and one that `keeps_interval` ignores a new value.
    """

    usual_target = r"READ\?|MEAS.*\?"

    def __init__(self, world: World, name: str, dialect: Dialect, serial: bool = False) -> None:
        super().__init__(dialect.no_error)
        self._world, self._input, self.dialect = world, MeterInput(world, name), dialect
        self.bridged, self.refuses_lock_timeouts = serial, dialect.refuses_lock_timeouts
        self.rear = self.keeps_interval = False
        wired = [out.channel for out in world.wiring.outputs if out.meter == name]
        self._wired = {c + 100 * (c < 100): c for c in wired if c is not None}
        self.readings = 0
        self.power_up()

    def power_up(self) -> None:
        self.settings = dict(self.dialect.settings)
        super().power_up()
        self._remote, self.interval_ms = False, _FIRST_INTERVAL_MS
        self._scan: Sequence[int] = ()
        self._latest: Sequence[float] = (0.0,)
        self._defaults()

    def overloaded(self, reply: bytes) -> bytes:
        return re.sub(rb"[^,\r\n]+", self.dialect.overload.format("+").encode(), reply)

    def _defaults(self) -> None:
        self.nplc, self.autozero = self.dialect.first_nplc, True
        self.range_v: float | None = None
        self.function = "VOLT"
        for header, value in self.dialect.settings.items():
            if re.search("IMP|INP|COUN|TRIG:SOUR", header):
                self.settings[header] = value

    @property
    def identity(self) -> str:
        return self.dialect.identity

    @property
    def line_end(self) -> str:
        return self.dialect.serial_end if self.bridged else "\n"

    def handlers(self, command: Command) -> dict[str, Handler]:
        if command.channels and not self.dialect.scanner:
            raise ScpiError('-108,"Parameter not allowed"')
        handlers: dict[str, Handler] = {
            "*RST": self._reset,
            "SYST:REM": lambda _: setattr(self, "_remote", True),
            "SYST:LOC": lambda _: setattr(self, "_remote", False),
        }
        if self.settings.get("CMDS") == "RIGOL":
            handlers |= self._rigol()
        else:
            handlers |= self._standard() if self.dialect.standard else self._owon()
        if command.header in self.settings:
            handlers.setdefault(command.key, self._setting)
        return handlers

    def _standard(self) -> dict[str, Handler]:
        dialect = self.dialect
        handlers: dict[str, Handler] = {
            "FUNC": self._function,
            "FUNC?": lambda c: _for_each(
                c, f'"{dialect.dc_volts if self.function == "VOLT" else self.function}"'
            ),
            "VOLT:NPLC": self._set_nplc,
            "VOLT:NPLC?": lambda c: _for_each(c, f"{self.nplc:+.8E}"),
            "VOLT:RANG": self._set_range,
            "VOLT:RANG?": lambda _: f"{self.range_v or dialect.ranges[0]:+.8E}",
            "VOLT:RANG:AUTO": self._set_autorange,
            "VOLT:RANG:AUTO?": lambda _: str(int(self.range_v is None)),
            "READ?": self._read,
            "INIT": self._initiate,
            "FETC?": lambda _: self._formatted(),
            "MEAS:VOLT?": self._measure,
        }
        if dialect.configures:
            handlers["CONF:VOLT"] = self._configure
        if dialect.terminals:
            query, *positions = dialect.terminals
            handlers[query] = lambda _: positions[self.rear]
        if dialect.autozero:
            handlers[dialect.autozero] = lambda c: setattr(self, "autozero", c.boolean())
            handlers[f"{dialect.autozero}?"] = lambda _: str(int(self.autozero))
        if dialect.scanner:
            handlers["ROUT:SCAN"] = lambda c: setattr(self, "_scan", c.channels)
            handlers["ROUT:SCAN?"] = lambda _: _block(f"(@{','.join(map(str, self._scan))})", 2)
        return handlers

    def _rigol(self) -> dict[str, Handler]:
        return {
            "FUNC:VOLT": lambda _: setattr(self, "function", "VOLT"),
            "FUNC:VOLT:AC": lambda _: setattr(self, "function", "VOLT:AC"),
            "FUNC?": lambda _: _FUNCTIONS[self.function],
            "MEAS:VOLT:RANG?": lambda _: str(self.dialect.ranges.index(self.range_v or 0.2)),
            "MEAS": lambda _: setattr(self, "range_v", None),
            "MEAS:VOLT": self._set_range_index,
            "MEAS:VOLT?": lambda _: self._free_running(
                1 / _RIGOL_RATES_HZ[self.settings["RATE:VOLT"]], self.interval_ms / 1000
            ),
            "TRIG:AUTO:INT": self._set_interval,
            "TRIG:AUTO:INT?": lambda _: f"{self.interval_ms}ms",
        }

    def _owon(self) -> dict[str, Handler]:
        return {
            "CONF:VOLT": self._configure,
            "AUTO?": lambda _: str(int(self.range_v is None)),
            # Its FUNC1 and MEAS1, for the main display, are these in short form.
            "FUNC?": lambda _: f'"{self.function.replace(":", " ")}"',
            "MEAS?": lambda _: self._free_running(_OWON_PERIOD_S, 0.0),
        }

    def _set_interval(self, command: Command) -> None:
        interval_ms = round(command.number(0, _LONGEST_INTERVAL_MS))
        if interval_ms < 1000 // _RIGOL_RATES_HZ[self.settings["RATE:VOLT"]]:
            raise ScpiError(OUT_OF_RANGE)
        if not self.keeps_interval:
            self.interval_ms = interval_ms

    def _setting(self, command: Command) -> str | None:
        if command.query:
            return self.settings[command.header]
        value = ",".join(command.arguments) or command.argument
        if command.header.endswith("COUN"):
            value = str(max(round(command.number(1, _MOST_SAMPLES)), 1))
        elif self.settings[command.header] in ("0", "1"):
            value = str(int(command.boolean()))
        elif command.header == "RATE:VOLT" and value not in _RIGOL_RATES_HZ:
            raise ScpiError(ILLEGAL)
        elif value == "10G" and (self.range_v or 0.0) > _HIGH_IMPEDANCE_V:
            raise ScpiError('-221,"Settings conflict"')
        self.settings[command.header] = value
        return None

    def _reset(self, _: Command) -> None:
        self.settings |= {k: v for k, v in self.dialect.settings.items() if k not in _KEPT}
        self._scan = ()
        self._defaults()

    def _function(self, command: Command) -> None:
        if (function := short_form(command.argument)) not in _FUNCTIONS:
            raise ScpiError(ILLEGAL)
        self.function = function

    def _configure(self, command: Command) -> None:
        """This undoes the speed, the autozero and the input impedance, and replaces the scan."""
        self._defaults()
        self._scan = command.channels
        if command.arguments and command.argument[:3] not in self.dialect.autorange_words:
            self._set_range(command)

    def _set_nplc(self, command: Command) -> None:
        steps = self.dialect.nplcs
        nplc = command.number(steps[0], steps[-1])
        if self.dialect.any_nplc and nplc < steps[0]:
            raise ScpiError(OUT_OF_RANGE)
        self.nplc = nplc if self.dialect.any_nplc else min(s for s in steps if s >= nplc)

    def _set_range(self, command: Command) -> None:
        ranges = self.dialect.ranges
        self.range_v = min(r for r in ranges if r >= command.number(ranges[0], ranges[-1]))

    def _set_range_index(self, command: Command) -> None:
        self.range_v = self.dialect.ranges[int(command.number(0, len(self.dialect.ranges) - 1))]

    def _set_autorange(self, command: Command) -> None:
        self.range_v = None if command.boolean() else self.range_v or self.dialect.ranges[0]

    def _measure(self, command: Command) -> str:
        self._configure(command)
        self._initiate(command)
        return self._formatted()

    def _read(self, command: Command) -> str:
        if self.settings.get("INIT:CONT") == "1":
            self.queue('-213,"Init ignored"')
        else:
            self._initiate(command)
        return self._formatted()

    def _free_running(self, aperture_s: float, interval_s: float) -> str:
        """The latest reading, which is from before any change that is newer than one period."""
        held = self.settings.get("TRIG:SOUR") in ("SINGLE", "EXT")
        held |= self.settings.get("TRIG:AUTO:HOLD") == "1"
        age_s = self._world.clock.now() - self._world.changed_s
        if age_s >= max(aperture_s, interval_s) and not held:
            self._latest = self._input.read([None], aperture_s * MAINS_HZ, True)[0]
        self.readings += 1
        return self._formatted()

    def _initiate(self, _: Command) -> None:
        if self.bridged and self.dialect.needs_remote and not self._remote:
            raise ScpiError('+550,"Command not allowed in local"')
        if self.dialect.scanner and not self._scan:
            raise ScpiError('+113,"Channel list: empty scan list"')
        self.waiting = self.settings.get("TRIG:SOUR") == "EXT"
        inputs: list[int | None] = [self._wired.get(channel, -1) for channel in self._scan]
        inputs = inputs or [None] * int(self.settings.get("SAMP:COUN", 1))
        self._latest, duration_s = self._input.read(inputs, self.nplc, self.autozero)
        self.readings += 1
        self._world.clock.sleep(duration_s)

    def _displayed(self, volts: float) -> float:
        """Still a number, whatever was done by hand. Only its being wrong is modelled."""
        if self.function == "RES":
            return math.inf
        if self.function != "VOLT" or self.rear:
            return _OPEN_INPUT_V
        altered = any(self.settings[h] != self.dialect.settings[h] for h in self.dialect.maths)
        return volts - _NULL_V * altered

    def _formatted(self) -> str:
        limit_v = _OVERRANGE * (self.range_v or self.dialect.ranges[-1])
        elements, fields = self.settings.get("FORM:ELEM", ""), []
        for index, volts in enumerate(map(self._displayed, self._latest)):
            over = self.dialect.overload.format("+" if volts > 0 else "-")
            text = self.dialect.number.format(volts) if abs(volts) <= limit_v else over
            unit = " VDC" if self.settings.get("FORM:READ:UNIT") == "1" else ""
            fields.append(text + ("VDC" if "UNIT" in elements else unit))
            if "CHAN" in elements:
                fields.append("00INTCHAN")
            if self.settings.get("FORM:READ:CHAN") == "1":
                fields += map(str, self._scan[index : index + 1])
        return _block(",".join(fields), 9) if self.dialect.length_header else ",".join(fields)


def _for_each(command: Command, reply: str) -> str:
    return ",".join([reply] * (len(command.channels) or 1))


def _block(text: str, digits: int) -> str:
    return f"#{digits}{len(text):0{digits}d}{text}"
