"""DC voltmeters and scanners that speak SCPI, over any VISA back end."""

import math
import re
import time
import warnings
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field, field_validator

from drivers.errors import InstrumentFault, SetupFault
from drivers.meter_profile import Profile, bundled_profiles, profile_name
from drivers.meter_reply import ReplyReader
from drivers.options import MeterOptions, Options
from drivers.protocols import Duty
from drivers.visa_line import VisaLine, VisaOptions
from models.files.toml_file import Volts, suggest

RELAY_S = 0.05  # allowed for each channel of a scan

# Added to the timeout after a reset. Less fails a slow meter; more delays reporting a dead one.
_RESET_S = 3.0


def _auto_is_none(value: object) -> object:
    return None if isinstance(value, str) and value.strip().lower() == "auto" else value


def _named_profile(value: object) -> object:
    if not isinstance(value, str):
        return value
    profiles = {name.lower(): profile for name, profile in bundled_profiles().items()}
    if value.lower() not in profiles:
        raise ValueError(f"{value!r:.60} is not known; {suggest(value, bundled_profiles())}")
    return profiles[value.lower()]


class ScpiOptions(VisaOptions, MeterOptions):
    """`profile` is a bundled one's name or a table; without it, *IDN? decides."""

    range: Annotated[
        Annotated[Volts, Field(gt=0, le=1000)] | None, BeforeValidator(_auto_is_none)
    ] = None
    profile: Annotated[Profile | None, BeforeValidator(_named_profile)] = None

    @field_validator("resource")
    @classmethod
    def _one_line(cls, resource: str) -> str:
        if not resource.isprintable() or re.fullmatch(r"[\d.:]+", resource):
            raise ValueError('write a VISA resource, as in "TCPIP::192.168.1.20::5025::SOCKET"')
        return resource


class ScpiMeter:
    options_type: ClassVar[type[Options]] = ScpiOptions
    libraries = ("pyvisa",)

    def __init__(self, options: ScpiOptions, duty: Duty) -> None:
        self._options, self._line = options, VisaLine(options)
        # A bare channel number is in the first slot.
        self._channels = [c + 100 * (c < 100) for c in duty.meter_channels if c is not None]
        self._count = len(duty.meter_channels)
        self._profile = Profile()
        self._identity = self._speed = ""
        self._reading_s = self._triggered_s = 0.0
        self._replies = ReplyReader(self._count)

    def connect(self) -> str:
        self._identity = self._line.open()
        self._profile = self._options.profile or bundled_profiles()[profile_name(self._identity)]
        self._check_suitable()
        self._configure()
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
        volts = self._replies.volts(self._reply(), self._profile.fixed_form)
        # A scan comes back in ascending order, whatever order was asked for.
        order = sorted(self._channels)
        return tuple(volts[order.index(c)] for c in self._channels) if order else volts

    def verify(self) -> None:
        """The answer is known beforehand, so this also shows that replies are in step."""
        profile = self._profile
        if not (profile.read_back and profile.speed):
            if (reply := self._line.query("*IDN?")) != self._identity:
                raise InstrumentFault(f"replies are out of step: *IDN? gave {reply!r:.60}")
            return
        channel = f" (@{self._channels[0]})" if self._channels else ""
        reply = self._line.query(f"{profile.speed}?{channel}")
        if not _same(reply, self._speed):
            raise InstrumentFault(
                f"{profile.speed} reads {reply!r:.40}, not {self._speed}: the meter restarted, "
                "was set by hand, or lacks this speed"
            )

    def close(self) -> None:
        self._line.close()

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
        scan = f"(@{','.join(map(str, sorted(self._channels)))})" if self._channels else ""
        on_scan = f",{scan}" if scan else ""
        nplc, self._speed = profile.nearest_speed(options.nplc)
        self._reading_s = self._count * (nplc / 50 + RELAY_S * bool(scan))
        for command in (*(profile.serial_setup if options.serial else ()), *profile.reset):
            self._line.write(command)
        self._drain_errors(_RESET_S)
        for command in profile.function_commands(options.range):
            self._require(command + on_scan)
        for command in (*profile.setup, *([f"ROUT:SCAN {scan}"] if scan else ())):
            self._require(command)
        if profile.speed:
            self._require(f"{profile.speed} {self._speed}{on_scan}")
        autozero = profile.autozero and f"{profile.autozero} {'ON' if options.autozero else 'OFF'}"
        for command in filter(None, (autozero, profile.high_impedance)):
            self._line.write(command + on_scan)
            if error := self._drain_errors():
                message = f"{self._identity} refused {command} ({error}) and is used without it"
                warnings.warn(message, stacklevel=1)

    def _require(self, command: str) -> None:
        self._line.write(command)
        if error := self._drain_errors():
            raise SetupFault(f"the meter refused {command} ({error}): check `range` and `profile`")

    def _drain_errors(self, extra_s: float = 0.0) -> str:
        """The oldest entry of the error queue, which is left empty."""
        errors: list[str] = []
        while self._profile.errors and len(errors) < 100:
            reply = self._line.query(self._profile.errors, extra_s)
            code = re.match(r"([+-]?[0-9]+) ?(,|$)", reply)
            if code is None:
                raise InstrumentFault(f"the reply to {self._profile.errors} is {reply!r:.60}")
            if int(code[1]) == 0:
                break
            errors.append(reply[:80])
        return errors[0] if errors else ""

    def _reply(self) -> str:
        if self._profile.free_running:
            # It answers with its latest reading; the second from now is the first that is fresh.
            time.sleep(max(self._triggered_s + 2 * self._reading_s - time.monotonic(), 0.0))
            self._line.write(self._profile.read)
        return self._line.read(self._profile.read, 3 * self._reading_s)


def _same(reply: str, sent: str) -> bool:
    try:
        return math.isclose(float(reply), float(sent), rel_tol=0.01)
    except ValueError:
        return sent.isalpha() and reply.upper().startswith(sent.upper())
