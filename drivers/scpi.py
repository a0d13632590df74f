"""DC voltmeters and scanners that speak SCPI, over any VISA back end."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from drivers.errors import InstrumentFault, Overload, SetupFault
from drivers.known_queries import KnownQueries
from drivers.meter_profile import Profile
from drivers.meter_reply import ReplyReader
from drivers.options import MeterOptions, Options
from drivers.protocols import Duty
from drivers.scpi_profile import GENERIC
from drivers.scpi_state import Held, NoEvents, ScpiState, number
from drivers.visa_line import VisaLine, VisaOptions
from models.files.toml_file import Volts

RELAY_S = 0.05  # allowed for each channel of a scan

# Added to the timeout after a reset. Less fails a slow meter; more delays reporting a dead one.
_RESET_S = 3.0
# Relative, in a number that is read back. Tighter refuses a meter that shows few digits.
_ROUNDING = 0.01
# No bench meter's lowest DC range is a decade above this.
_LOWEST_RANGE_V = 0.1
# As Keysight, Keithley and Rigol spell it.
_DC_VOLTS = "VOLT|VOLT:DC|DCV|VDC"
# In seconds. A longer trigger interval is taken for a damaged reply.
_LONGEST_INTERVAL_S = 10.0


def _auto_is_none(value: object) -> object:
    return None if isinstance(value, str) and value.strip().lower() == "auto" else value


class ScpiOptions(VisaOptions, MeterOptions):
    """`profile` is a bundled one's name or a table; without it, *IDN? decides."""

    range: Annotated[
        Annotated[Volts, Field(gt=0, le=1000)] | None, BeforeValidator(_auto_is_none)
    ] = None
    profile: Annotated[Profile | None, BeforeValidator(Profile.completed)] = None


class ScpiMeter:
    """What could pass a wrong number is checked with each reading, and the rest on connecting."""

    options_type: ClassVar[type[Options]] = ScpiOptions
    libraries = ("pyvisa",)

    def __init__(self, options: ScpiOptions, duty: Duty) -> None:
        self._options, self._line = options, VisaLine(options)
        # A bare channel number is in the first slot.
        self._channels = [c + 100 * (c < 100) for c in duty.meter_channels if c is not None]
        self._scan = f"(@{','.join(map(str, sorted(self._channels)))})" if self._channels else ""
        self._count = len(duty.meter_channels)
        self._profile = Profile()
        self._state, self._known = ScpiState(self._line), KnownQueries(self._line)
        self._watched: list[Held] = []
        self._at_first: dict[str, str] = {}
        self._identity = ""
        self._reading_s = self._interval_s = self._triggered_s = 0.0
        self._replies = ReplyReader(self._count)
        self.cautions: list[str] = []

    def connect(self) -> str:
        if another := (identity := self._line.open()) != self._identity:
            self._known, self._at_first = KnownQueries(self._line), {}
        self._identity, self.cautions, self._watched = identity, [], []
        self._profile = self._options.profile or self._bundled_profile()
        self._state = ScpiState(self._line, self._profile.errors, joins=False)
        if another:
            self._replies = ReplyReader(self._count, self._profile.overload)
        self._check_suitable()
        self._configure()
        interval = self._learn_interval() if self._profile.free_running else []
        if self._profile.read_back:
            self._read_back(interval)
        self.cautions += self._known.cautions
        # Some meters identify themselves and then never answer a measurement.
        self.trigger()
        self.fetch()
        self.verify()
        return self._identity

    def trigger(self) -> None:
        self._triggered_s = time.monotonic()
        if not self._profile.free_running:
            self._line.write(self._profile.read)

    def fetch(self) -> tuple[float, ...]:
        try:
            volts = self._replies.volts(self._reply(), self._profile.fixed_form)
        except Overload:
            if wrong := self._other_function():
                raise InstrumentFault(f"{wrong}: it was set by hand") from None
            raise
        # A scan comes back in ascending order, whatever order was asked for.
        order = sorted(self._channels)
        return tuple(volts[order.index(c)] for c in self._channels) if order else volts

    def verify(self) -> None:
        if self._watched:
            self._state.verify(self._watched)
        elif (reply := self._line.query("*IDN?")) != self._identity:
            raise InstrumentFault(f"replies are out of step: *IDN? gave {reply!r:.60}")

    def close(self) -> None:
        self._line.close()

    def _other_function(self) -> str:
        """Nothing else, and no lost reply, may turn a true overload into a retake."""
        function = [held for held in self._watched if held.value == _DC_VOLTS]
        try:
            # A second look tells a damaged reply from another function.
            wrong = self._state.complaints(function)
            return wrong if wrong and wrong == self._state.complaints(function) else ""
        except InstrumentFault:
            return ""

    def _bundled_profile(self) -> Profile:
        if (name := Profile.name_for(self._identity)) == GENERIC:
            self.cautions.append(
                f"{self._identity} has no profile, so its errors, range, autozero, trigger and "
                'maths go unchecked: give it a `profile` ("Profiles" in docs/instruments.md)'
            )
        return Profile.bundled()[name]

    def _check_suitable(self) -> None:
        profile, channels = self._profile, self._channels
        if profile.scanner and not channels:
            raise SetupFault("this is a scanner: give each [[rx]] its `channel`, such as 101")
        if channels and not profile.scanner:
            raise SetupFault(f"{self._identity} has one input: remove `channel` from its [[rx]]")
        if len(set(channels)) < len(channels) or any(c % 100 == 0 for c in channels):
            raise SetupFault("a scanner's channels are 101, 102 and so on, each used once")
        for query, needed in profile.requires.items():
            if not (reply := self._line.query(query)).upper().startswith(needed.upper()):
                raise SetupFault(f"{query} says {reply!r:.40}: set it to {needed} and restart it")

    def _configure(self) -> None:
        profile, options = self._profile, self._options
        nplc, speed = profile.nearest_speed(options.nplc)
        self._allow_for(nplc)
        for command in (*(profile.serial_setup if options.serial else ()), *profile.reset):
            self._line.write(command)
        self._state.drain_errors(_RESET_S)
        for command in profile.function_commands(options.range):
            self._state.require(self._on_scan(command), "check `range` and `profile`")
        settings = (f"{header} {value}" for header, value in profile.settings.items())
        for command in (*profile.setup, *settings, *[f"ROUT:SCAN {self._scan}"] * bool(self._scan)):
            self._state.require(command, "check `profile`")
        if profile.speed:
            command = self._on_scan(f"{profile.speed} {speed}")
            self._state.require(command, "check `nplc` and `profile`")
        if profile.autozero:
            self._try(f"{profile.autozero} {'ON' if options.autozero else 'OFF'}")
        up_to_v = profile.high_impedance_up_to
        if profile.high_impedance and (up_to_v is None or (options.range or math.inf) <= up_to_v):
            self._try(profile.high_impedance)
        elif profile.high_impedance and options.range is None:
            self._state.offer(profile.high_impedance)  # taken only if it is on a low range now

    def _try(self, command: str) -> None:
        """A reading is only slightly worse without it."""
        header, _, value = command.partition(" ")
        problem = self._state.offer(self._on_scan(command))
        if not problem and value and self._profile.read_back:
            held = Held(self._on_scan(f"{header}?"), value)
            problem = "" if (reply := self._ask(held.query)) is None else held.complaint(reply)
        if problem:
            self.cautions.append(f"it refused {command} ({problem}) and is used without it")

    def _learn_interval(self) -> list[Held]:
        """How often a free-running meter triggers itself. It may not take a shorter interval."""
        profile = self._profile
        if not profile.interval:
            if not profile.speed:
                self.cautions.append(
                    f"it runs free, and is taken to read every {self._reading_s:g} s: if it is "
                    "slower, raise `nplc`, or it will give old readings"
                )
            return []
        self._state.offer(f"{profile.interval} {math.ceil(round(1000 * self._reading_s, 6))}")
        if (reply := self._ask(query := f"{profile.interval}?")) is None:
            self._interval_s = max(profile.speeds, default=0.0) / 50
            return []
        try:
            self._interval_s = number(reply, bare_scale=1e-3)
        except ValueError:
            self._interval_s = math.nan
        if not 0 <= self._interval_s <= _LONGEST_INTERVAL_S or self._ask(query) != reply:
            raise InstrumentFault(f"the reply to {query} is {reply!r:.60}")
        if self._interval_s > 2 * self._reading_s:
            self.cautions.append(
                f"it keeps its trigger interval of {self._interval_s:g} s, so each reading takes "
                f"{2 * self._interval_s:g} s: shorten the interval at its front panel"
            )
        return [Held(query, reply)]

    def _read_back(self, interval: list[Held]) -> None:
        profile = self._profile
        self._confirm(Held(f"{header}?", value) for header, value in profile.settings.items())
        wanted = [
            Held(self._on_scan(profile.function_query), _DC_VOLTS),
            *self._held_speed(),
            *self._held_range(),
            *(Held(self._on_scan(query), value) for query, value in profile.watched.items()),
        ]
        watched = [*self._confirm(wanted), *interval, *self._held_unchanged()]
        if self._ask(profile.status_query) is not None:
            watched.append(NoEvents(profile.status_query))
        if profile.joins_queries and len(watched) > 1:
            self._state.joins = self._known.joins(watched, self._state.drain_errors)
            if not self._state.joins:
                self._ask(profile.status_query)
        self._watched = watched

    def _confirm(self, wanted: Iterable[Held]) -> list[Held]:
        """Those that the meter can be asked about."""
        replies = {held: r for held in wanted if (r := self._ask(held.query)) is not None}
        for held, reply in replies.items():
            # A second look tells a damaged reply from a setting that was not kept.
            if wrong := held.complaint(reply):
                if self._ask(held.query) != reply:
                    raise InstrumentFault(wrong)
                raise SetupFault(f"{wrong}: change that at its front panel, or check `profile`")
        return list(replies)

    def _held_speed(self) -> Iterator[Held]:
        profile = self._profile
        if not profile.speed:
            return
        query, speed = (
            self._on_scan(f"{profile.speed}?"),
            profile.nearest_speed(self._options.nplc)[1],
        )
        # A meter whose steps are not listed rounds to one of its own.
        if not profile.speeds and (nplc := self._ask_number(query)):
            if not math.isclose(nplc, float(speed), rel_tol=_ROUNDING):
                self.cautions.append(f"it took {profile.speed} {speed} as {nplc:g}")
            self._allow_for(nplc)
            speed = f"{nplc:g}"
        yield Held(query, speed, _ROUNDING)

    def _held_range(self) -> Iterator[Held]:
        profile, range_v = self._profile, self._options.range
        query = self._on_scan(profile.range_query)
        if range_v is None:
            yield Held(self._on_scan(profile.autorange_query), "ON")
        elif profile.ranges:
            yield Held(query, str(profile.range_index(range_v)))
        elif (taken_v := self._ask_number(query)) is not None:
            # The meter takes its next range up, and ranges are a decade apart.
            right = range_v * (1 - _ROUNDING) <= taken_v < 10 * max(range_v, _LOWEST_RANGE_V)
            self._confirm([Held(self._on_scan(profile.autorange_query), "OFF")])
            yield Held(query, f"{taken_v if right else range_v:g}", _ROUNDING)

    def _held_unchanged(self) -> Iterator[Held]:
        for query in self._profile.unchanged:
            if (reply := self._ask(query)) is None:
                continue
            if self._ask(query) != reply:
                raise InstrumentFault(f"the reply to {query} is not steady: {reply!r:.40}")
            held = Held(query, self._at_first.setdefault(query, reply))
            if wrong := held.complaint(reply):
                raise SetupFault(f"{wrong}: set its front panel back as it was at the start")
            yield held

    def _ask(self, query: str) -> str | None:
        return self._known.ask(query, self._state.drain_errors)

    def _ask_number(self, query: str) -> float | None:
        """The first channel's, on a scanner."""
        if (reply := self._ask(query)) is None:
            return None
        with suppress(ValueError):
            if 0 <= (first := float(reply.split(",")[0])) < 1e4:
                return first
        raise InstrumentFault(f"the reply to {query} is {reply!r:.60}")

    def _on_scan(self, command: str) -> str:
        separator = "," if " " in command else " "
        return f"{command}{separator}{self._scan}" if command and self._scan else command

    def _allow_for(self, nplc: float) -> None:
        self._reading_s = self._count * (nplc / 50 + RELAY_S * bool(self._scan))

    def _reply(self) -> str:
        if self._profile.free_running:
            # It answers with its latest reading; the second from now is the first that is fresh.
            fresh_s = self._triggered_s + 2 * max(self._reading_s, self._interval_s)
            time.sleep(max(fresh_s - time.monotonic(), 0.0))
            self._line.write(self._profile.read)
        return self._line.read(self._profile.read, 3 * self._reading_s)
