"""The tables in which a bench file describes its loads and its diodes, nominal or simulated."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, ValidationInfo

from models.errors import InputError
from models.files.toml_file import (
    Amperes,
    Farads,
    Henries,
    Impedance,
    Ohms,
    Ratio,
    RelativePath,
    Seconds,
    Section,
    Volts,
)
from models.files.units import parse_impedance
from models.loads import MAX_STATES


def _impedance_or_file(value: object, info: ValidationInfo) -> complex | Path:
    if isinstance(value, str) and re.search(r"\.(s\d+p|ts)$", value.strip(), re.IGNORECASE):
        return TypeAdapter(RelativePath).validate_python(value.strip(), context=info.context)
    return parse_impedance(value)


def _power_of_two(states: tuple[complex | Path, ...]) -> tuple[complex | Path, ...]:
    if not 2 <= len(states) <= MAX_STATES or len(states).bit_count() != 1:
        raise InputError(
            f"b pins select one of 2^b states, so list 2, 4, 8 and so on up to {MAX_STATES}, not "
            f"{len(states)}. Give a spare code the impedance that it really has"
        )
    return states


def _short(delay_s: float) -> float:
    # Some 20 m of cable, so that picoseconds without their unit are noticed.
    if abs(delay_s) > 1e-7:
        raise InputError(f'a fixture\'s delay is at most 100 ns, not {delay_s:g} s: write "30 ps"')
    return delay_s


States = Annotated[
    tuple[Annotated[complex | Path, PlainValidator(_impedance_or_file)], ...],
    AfterValidator(_power_of_two),
]
# A reverse bias. Below zero the diode would conduct.
_Bias = Annotated[Volts, Field(ge=0, le=200)]
# One way, between each port of a Touchstone file and the part.
FixtureDelay = Annotated[Seconds, AfterValidator(_short)]


class SwitchTable(Section):
    """Impedance of a closed and of an open switch, or of each of a network's `states`."""

    on: Impedance | None = None
    off: Impedance | None = None
    states: States | None = None
    fixture_delay: FixtureDelay | None = None


class VaractorTable(Section):
    """One of three: SPICE's CJO, VJ and M; a CSV `table`; or Touchstone `files` by bias."""

    min_bias: _Bias | None = None
    max_bias: _Bias | None = None
    junction_capacitance: Annotated[Farads, Field(ge=1e-16, le=1e-8)] | None = None
    junction_potential: Annotated[Volts, Field(ge=0.05, le=1000)] | None = None
    grading: Annotated[Ratio, Field(gt=0, le=200)] | None = None
    series_resistance: Annotated[Ohms, Field(ge=0, le=1e4)] | None = None
    package_inductance: Annotated[Henries, Field(ge=0, le=1e-5)] | None = None
    package_capacitance: Annotated[Farads, Field(ge=0, le=1e-9)] | None = None
    table: RelativePath | None = None
    files: Annotated[dict[str, RelativePath], Field(min_length=2, max_length=256)] | None = None
    fixture_delay: FixtureDelay | None = None


class DiodeTable(Section):
    saturation_current: Annotated[Amperes, Field(ge=1e-15, le=1e-2)] | None = None
    ideality: Annotated[Ratio, Field(ge=0.5, le=10)] | None = None
    series_resistance: Annotated[Ohms, Field(ge=0, le=1e5)] | None = None
    breakdown: Annotated[Volts, Field(ge=0.1, le=1000)] | None = None

    def arguments(self) -> dict[str, float]:
        """Those that are given, as arguments of `models.rectifier.Diode`."""
        values = {
            "saturation_a": self.saturation_current,
            "ideality": self.ideality,
            "series_ohm": self.series_resistance,
            "breakdown_v": self.breakdown,
        }
        return {name: value for name, value in values.items() if value is not None}
