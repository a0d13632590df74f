"""The tables and keys of a campaign file."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from models.errors import InputError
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
_Word = Annotated[str, AfterValidator(lambda word: word.strip().lower())]
_AntennaSets = Annotated[tuple[tuple[_Count, ...], ...], BeforeValidator(_antenna_sets), _AXIS]
_Part = Literal["rectifier", "switches", "transmitter"]


class SweepTable(Section):
    """Every combination is a point. An absent key leaves the bench's or the strategy's default."""

    frequency: Annotated[tuple[Frequency, ...], BeforeValidator(_ranged("Hz")), _AXIS] = ()
    tx_gain: Annotated[tuple[Decibels, ...], BeforeValidator(_ranged("dB")), _AXIS] = ()
    tx: _AntennaSets = ()
    rx: _AntennaSets = ()
    strategy: Annotated[tuple[_Word, ...], _ONE_OR_MORE, _AXIS] = ()
    codebook: Annotated[tuple[RelativePath, ...], _ONE_OR_MORE, _AXIS] = ()
    budget: Annotated[tuple[Whole, ...], BeforeValidator(_ranged("")), _AXIS] = ()
    track: Annotated[Seconds, Field(ge=0)] = 0.0
    repeats: Annotated[Whole, Field(ge=1, le=MAX_POINTS)] = 1


class Step(Section):
    """Its actions happen in the order of these keys, and then the sweep is measured."""

    name: str = ""
    prompt: str | None = None
    call: str | None = None
    arguments: dict[str, Any] = Field(default_factory=dict)
    calibrate: Annotated[tuple[_Part, ...] | None, BeforeValidator(_parts)] = None
    measure: bool = True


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


def parse_campaign(text: str, source: str, folder: Path) -> CampaignFile:
    table = toml_table(text, source)
    validate(table, Version, source)
    return validate(table, CampaignFile, source, folder)
