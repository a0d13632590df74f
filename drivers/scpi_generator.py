"""A signal generator that speaks SCPI, as a transmitter of one channel."""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.errors import InstrumentFault, SetupFault
from drivers.generator_profile import GeneratorProfile
from drivers.known_queries import KnownQueries
from drivers.options import Options, TransmitterOptions
from drivers.protocols import Duty
from drivers.scpi_profile import GENERIC
from drivers.scpi_state import Held, HeldAngle, NoEvents, ScpiState, is_lacking, number
from drivers.visa_line import VisaLine, VisaOptions
from models.files.toml_file import Dbm, Decibels

# Allowed in a read-back. Tighter refuses coarser generators; looser hides a wrong value.
_ROUNDING_DB, _ROUNDING_DEG, _ROUNDING_HZ = 0.051, 0.6, 1.0
_SETTLED = Held("*OPC?", "1")
_OWN_PROFILE = 'give it a `profile` ("Profiles" in docs/instruments.md)'
_NO_PHASE = "without `clock`, its phase is left alone"


class GeneratorOptions(VisaOptions, TransmitterOptions):
    """The levels are at the generator's connector; `full_power` is after the amplifier."""

    amplifier_gain: Annotated[Decibels, Field(ge=-100, le=100)] = 0.0
    min_level: Annotated[Dbm, Field(ge=-200, le=50)] = -110.0
    max_level: Annotated[Dbm, Field(ge=-200, le=50)] = 20.0
    profile: Annotated[GeneratorProfile | None, BeforeValidator(GeneratorProfile.completed)] = None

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
        self._line, self._profile = VisaLine(options), GeneratorProfile()
        self._state, self._known = ScpiState(self._line), KnownQueries(self._line)
        self._held: dict[str, Held] = {}
        self._identity = self._level_header = ""
        self._limit_dbm = math.inf
        self._per_degree = 1.0
        self.cautions: list[str] = []

    def connect(self) -> str:
        self._held = {}
        self.power_down()
        if self._duty.tx_channels != (0,):
            raise SetupFault("a signal generator has only channel 0: use one for each [[tx]]")
        self.cautions = []
        if not self._options.profile and GeneratorProfile.name_for(self._identity) == GENERIC:
            self.cautions.append(
                f"{self._identity} has no profile, so a mode for which it has a command of its "
                f"own goes unchecked: {_OWN_PROFILE}"
            )
        self._find_error_report()
        self._ask(_SETTLED.query)
        self._make_plain_carrier()
        self._tune()
        if self._options.clock:
            self._learn_phase_unit()
        self._start_watching()
        self.cautions += self._known.cautions
        self.verify()
        return self._identity

    def transmit(self, gain_db: float, weights: Sequence[complex]) -> None:
        level_dbm = self._options.level_at_0_db + gain_db + 20 * math.log10(abs(weights[0]))
        if level_dbm < self._options.min_level - _ROUNDING_DB:
            return self.mute()  # its lowest level would be more than was asked for
        command, held = _level(self._level_header, max(level_dbm, self._options.min_level))
        if level_dbm > self._limit_dbm + _ROUNDING_DB:
            raise SetupFault(
                f"{command} is above its own level limit, {self._profile.level_limit.rstrip('?')} "
                f"{self._limit_dbm:g}: lower `tx_gain`, or raise that limit on the generator"
            )
        self._set(command, held, "set `max_level` to its highest level, and lower `tx_gain`")
        if self._options.clock:  # on a clock of its own, its phase means nothing
            self._set_phase(round(math.degrees(cmath.phase(weights[0])), 1))
        on = Held(f"{self._profile.output}?", "ON")
        if self._held[on.query] != on:
            self.verify()  # it may have stood muted for long, within anyone's reach
            remedy = "look for a tripped protection on its display"
            self._set(f"{self._profile.output} ON", on, remedy)
        return None

    def mute(self) -> None:
        off = Held(f"{self._profile.output}?", "OFF")
        self._held[off.query] = off
        self._line.write(f"{self._profile.output} OFF")
        if wrong := self._state.complaints([off]):
            raise InstrumentFault(wrong)

    def power_down(self) -> None:
        self.close()
        if (identity := self._line.open()) != self._identity:
            self._identity, self._known = identity, KnownQueries(self._line)
        name = GeneratorProfile.name_for(identity)
        self._profile = self._options.profile or GeneratorProfile.bundled()[name]
        self.mute()

    def verify(self) -> None:
        self._state.verify(self._answered(self._held.values()))

    def close(self) -> None:
        self._line.close()

    def _find_error_report(self) -> None:
        """The error queue, or else the event status, or else nothing but reading back."""
        self._state = ScpiState(self._line, "", joins=False)
        self._line.write("*CLS")
        queries = self._profile.errors, self._profile.status_query
        self._state.errors = next((q for q in queries if self._ask(q) is not None), "")
        self._state.drain_errors()

    def _make_plain_carrier(self) -> None:
        """Undo what another user may have left set."""
        profile = self._profile
        if not self._put_each(profile.sweep, "stop its sweep"):
            self.cautions.append("it took no command to stop a sweep: see to that by hand")
        if not self._spelling(
            profile.modulation, lambda h: self._put_each({h: "OFF"}, "turn modulation off")
        ):
            self.cautions.append("it took no command to turn modulation off: see to that by hand")
        self._put_each(profile.settings, "change that")

    def _tune(self) -> None:
        profile, hertz = self._profile, f"{self._duty.frequency_hz:.12g}"
        held = Held(f"{profile.frequency}?", hertz, 0, _ROUNDING_HZ)
        if not self._put([f"{profile.frequency} {hertz} HZ"], held, "check `frequency`"):
            raise SetupFault(f"it does not take {profile.frequency}: {_OWN_PROFILE}")
        self._level_header = self._spelling(profile.level, self._put_lowest_level)
        if not self._level_header:
            raise SetupFault(f"it takes no level by {' or '.join(profile.level)}: {_OWN_PROFILE}")
        # This limit holds the output down without showing in the level that is read back.
        if (limit_dbm := self._ask_number(profile.level_limit)) is not None:
            self._limit_dbm = limit_dbm
            self._held[profile.level_limit] = Held(profile.level_limit, str(limit_dbm))

    def _put_lowest_level(self, header: str) -> bool:
        command, held = _level(header, self._options.min_level)
        return self._put([command], held, "set `min_level` to its lowest level")

    def _spelling(self, headers: Sequence[str], put: Callable[[str], bool]) -> str:
        """The first that reads back, or else the first that it does not refuse."""
        taken = ""
        for header in filter(put, headers):
            if f"{header}?" in self._held:
                return header
            taken = taken or header
        return taken

    def _learn_phase_unit(self) -> None:
        """Some makes answer in degrees and some in radians."""
        self._state.require(f"{self._profile.phase} 90 DEG", _NO_PHASE)
        if (answer := self._ask_number(f"{self._profile.phase}?")) is not None:
            self._per_degree = math.pi / 180 if abs(answer) < math.pi else 1.0
            self._set_phase(90.0)
        elif not self._state.errors:
            raise SetupFault(f"nothing shows that it takes {self._profile.phase}: {_NO_PHASE}")

    def _start_watching(self) -> None:
        if self._ask(status := self._profile.status_query) is not None:
            self._held[status] = NoEvents(status)
        if self._profile.joins_queries:
            watched = self._answered(self._held.values())
            self._state.joins = self._known.joins(watched, self._state.drain_errors)
        self._ask(status)  # which forgets the commands that it did not know

    def _put_each(self, settings: Mapping[str, str], by_hand: str) -> bool:
        """Whether it has any of these settings."""
        remedy, found = f"{by_hand} at its front panel, or preset it", False
        for header, values in settings.items():
            commands = [f"{header} {value}" for value in values.split("|")]
            found |= bool(values) and self._put(commands, Held(f"{header}?", values), remedy)
        return found

    def _put(self, commands: Sequence[str], held: Held, remedy: str) -> bool:
        """Try each command until the setting is right, and watch it. False if it has none such."""
        refusals = []
        for command in commands:
            if is_lacking(error := self._state.offer(command)):
                return False
            if (reply := self._ask(held.query)) is None:
                return bool(self._state.errors) and not error
            if not (wrong := held.complaint(reply)):
                self._held[held.query] = held
                return True
            refusals.append(f"it refused {command} ({error})" if error else wrong)
        # A second look tells a damaged reply from a setting that was not kept.
        if self._ask(held.query) != reply:
            raise InstrumentFault(wrong)
        raise SetupFault(f"{refusals[0]}: {remedy}")

    def _set(self, command: str, held: Held, remedy: str) -> None:
        if self._held.get(held.query) != held:
            self._state.require(command, remedy)
            self._held[held.query] = held
            if wrong := self._state.complaints(self._answered([_SETTLED, held])):
                raise InstrumentFault(f"{wrong}: {remedy}")

    def _set_phase(self, degrees: float) -> None:
        header, highest = self._profile.phase, self._profile.highest_phase
        if degrees > highest:
            degrees = highest if degrees - highest < 180 - degrees else -180
        value, rounding, turn = (x * self._per_degree for x in (degrees, _ROUNDING_DEG, 360))
        held = HeldAngle(f"{header}?", f"{value:.6g}", 0, rounding, turn)
        self._set(f"{header} {degrees:g} DEG", held, _NO_PHASE)

    def _answered(self, wanted: Iterable[Held]) -> list[Held]:
        return [held for held in wanted if held.query not in self._known.unanswered]

    def _ask(self, query: str) -> str | None:
        return self._known.ask(query, self._state.drain_errors)

    def _ask_number(self, query: str) -> float | None:
        if (reply := self._ask(query)) is None:
            return None
        try:
            return number(reply)
        except ValueError:
            raise InstrumentFault(f"the reply to {query} is {reply!r:.60}") from None


def _level(header: str, level_dbm: float) -> tuple[str, Held]:
    return f"{header} {level_dbm:.2f} DBM", Held(f"{header}?", f"{level_dbm:.2f}", 0, _ROUNDING_DB)
