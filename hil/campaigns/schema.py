"""The tables and keys of a campaign file."""

import math
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from hil.campaigns.columns import is_angle, is_number
from models.errors import InputError
from models.files.python_file import names_python_file
from models.files.toml_file import (
    Decibels,
    Frequency,
    Ratio,
    RelativePath,
    Seconds,
    Section,
    Watts,
    Whole,
    format_check,
    toml_table,
    validate,
)
from models.files.units import parse_quantity

FORMAT = 1
# Above real campaigns. Every point is planned before the first, so a mistyped step is refused.
MAX_POINTS = 20_000
# What a point does. A step that gives one of these keys takes none of them from [sweep].
_METHOD_KEYS = ("strategy", "options", "codebook", "settings", "best_of")


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _ranged(unit: str) -> Callable[[object], object]:
    def expand(value: object) -> object:
        if not isinstance(value, Mapping):
            return _listed(value)
        if set(value) != {"from", "to", "step"}:
            raise InputError("a range has the keys from, to and step")
        first, last, step = (parse_quantity(value[key], unit) for key in ("from", "to", "step"))
        if step == 0 or abs((last - first) / step) > MAX_POINTS:
            raise InputError(f"the step is too small: a range has at most {MAX_POINTS:,} values")
        count = math.floor(abs((last - first) / step) + 1e-9) + 1
        return [round(first + n * math.copysign(step, last - first), 9) for n in range(count)]

    return expand


def _swept_arguments(table: object) -> object:
    if not isinstance(table, Mapping):
        return table
    swept = {}
    for name, given in table.items():
        try:
            values: Any = _ranged("deg" * is_angle(name))(given)
            _distinct(tuple(map(repr, values)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        # A positioner that counts steps needs whole numbers to stay whole.
        if isinstance(given, Mapping) and all(type(end) is int for end in given.values()):
            values = list(map(round, values))
        if any(isinstance(v, float) and not math.isfinite(v) for v in values if is_number(v)):
            raise InputError(f"{name}: the values must be finite")
        swept[name] = values
    return swept


def _strategy(word: str) -> str:
    """Our own names may be typed in any case. Those of files and packages keep theirs."""
    word = word.strip()
    if word == word.lower() or names_python_file(word):
        return word
    # This loads the numerical libraries, which reading a campaign's status should not wait for.
    from hil.runs.own_strategy import installed_strategies

    return word if word in installed_strategies() else word.lower()


def _antenna_sets(value: object) -> object:
    if isinstance(value, list) and not all(isinstance(entry, list) for entry in value):
        raise InputError("write a list for each set of active antennas, as in [[0], [0, 1]]")
    return value


def _parts(value: object) -> object:
    return [] if value is True else None if value is False else _listed(value)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise InputError("the list is empty: give a value, or leave the key out")
    if len(set(values)) < len(values):
        raise InputError("a value is listed twice: use repeats to measure it again")
    return values


_ONE_OR_MORE, _AXIS = BeforeValidator(_listed), AfterValidator(_distinct)
_Count = Annotated[Whole, Field(ge=0)]
_Strategy = Annotated[str, AfterValidator(_strategy)]
_AntennaSets = Annotated[tuple[tuple[_Count, ...], ...], BeforeValidator(_antenna_sets), _AXIS]
_Part = Literal["rectifier", "switches", "transmitter", "antenna"]


class SweepTable(Section):
    """Every combination is a point. An absent key leaves the bench's or the strategy's default."""

    frequency: Annotated[tuple[Frequency, ...], BeforeValidator(_ranged("Hz")), _AXIS] = ()
    tx_gain: Annotated[tuple[Decibels, ...], BeforeValidator(_ranged("dB")), _AXIS] = ()
    tx: _AntennaSets = ()
    rx: _AntennaSets = ()
    strategy: Annotated[tuple[_Strategy, ...], _ONE_OR_MORE, _AXIS] = ()
    options: dict[str, Any] = Field(default_factory=dict)
    codebook: Annotated[tuple[RelativePath, ...], _ONE_OR_MORE, _AXIS] = ()
    budget: Annotated[tuple[Whole, ...], BeforeValidator(_ranged("")), _AXIS] = ()
    track: Annotated[Seconds, Field(ge=0)] = 0.0
    start_from: Literal["none", "previous"] = "none"
    repeats: Annotated[Whole, Field(ge=1, le=MAX_POINTS)] = 1
    settings: RelativePath | None = None
    # Fewer readings widen the interval quickly: Student's t is 2.8 for five, and 12.7 for two.
    averages: Annotated[Whole, Field(ge=1, le=10_000)] = 5
    best_of: Annotated[tuple[StrictInt | str, ...], _ONE_OR_MORE, _AXIS] = ()

    @property
    def holds(self) -> bool:
        return bool(self.settings or self.best_of)


class StepSweep(SweepTable):
    """Its keys replace those of `[sweep]`. `arguments` are the values for the step's call."""

    arguments: Annotated[dict[str, list[Any]], BeforeValidator(_swept_arguments)] = Field(
        default_factory=dict
    )

    @model_validator(mode="before")
    @classmethod
    def _arguments_apart(cls, table: Any) -> Any:
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.model_fields and not get_close_matches(
                key.lower(), cls.model_fields, cutoff=0.75
            ):
                raise InputError(
                    f"to sweep the call's {key!r:.60}, write sweep.arguments.{key:.60}"
                )
        return table


class Step(Section):
    """Its actions happen in the order of these keys, and then the sweep is measured."""

    name: str = ""
    prompt: str | None = None
    call: str | None = None
    arguments: dict[str, Any] = Field(default_factory=dict)
    calibrate: Annotated[tuple[_Part, ...] | None, BeforeValidator(_parts)] = None
    measure: bool = True
    sweep: StepSweep = StepSweep()
    read: str | None = None

    @cached_property
    def places(self) -> list[dict[str, Any]]:
        """Each combination of the swept arguments; one empty one if there are none."""
        swept = self.sweep.arguments
        return [dict(zip(swept, values, strict=True)) for values in product(*swept.values())]

    def arguments_at(self, place: int | None) -> dict[str, Any]:
        return self.arguments | self.places[place or 0]


class Thresholds(Section):
    min_gain: Decibels | None = None
    min_power: Annotated[Watts, Field(ge=0)] | None = None
    min_share_of_optimum: Annotated[Ratio, Field(ge=0, le=1)] | None = None
    max_drift: Annotated[Decibels, Field(ge=0)] | None = None
    max_failed_points: _Count = 0


class Version(Section, extra="ignore"):
    """Checked first, since a newer file's unknown keys are not its fault."""

    format: Annotated[Whole, format_check("campaign file", FORMAT)] = FORMAT


class CampaignFile(Version, extra="forbid"):
    bench: RelativePath
    name: str = ""
    notes: str = ""
    seed: Annotated[Whole, Field(ge=0, lt=2**62)] = 0
    shuffle: bool = False
    reference_every: _Count = 0
    retries: Annotated[Whole, Field(ge=0, le=100)] = 1
    retry_wait: Annotated[Seconds, Field(ge=0, le=86400)] = 10.0
    sweep: SweepTable = SweepTable()
    step: tuple[Step, ...] = Field(default=(Step(),), min_length=1, max_length=MAX_POINTS)
    thresholds: Thresholds | None = None

    def sweep_of(self, step: int) -> SweepTable:
        """`[sweep]` with the step's own keys."""
        own = self.step[step].sweep
        keys = own.model_fields_set - {"arguments"}
        if keys & set(_METHOD_KEYS) - {"options"}:
            keys |= set(_METHOD_KEYS)
        return self.sweep.model_copy(update={key: getattr(own, key) for key in keys})


def parse_campaign(text: str, source: str, folder: Path) -> CampaignFile:
    table = toml_table(text, source)
    validate(table, Version, source)
    return validate(table, CampaignFile, source, folder)
