"""The tables and keys of a bench file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from drivers.options import IN_LOWER_CASE, Name
from models.antenna import Environment
from models.files.part_tables import DiodeTable, SwitchTable, VaractorTable
from models.files.toml_file import (
    AntennaPath,
    Dbm,
    Decibels,
    Frequency,
    Ohms,
    RelativePath,
    Seconds,
    Section,
    Volts,
    Whole,
    format_check,
)

FORMAT = 1
# At each end. Above real benches, so that a runaway file is refused before it is solved.
MAX_ANTENNAS = 32


def _as_list(pins: object) -> object:
    return [pins] if isinstance(pins, str) else pins


Level = Annotated[Literal["high", "low"], IN_LOWER_CASE]
Pins = Annotated[tuple[str, ...], BeforeValidator(_as_list), Field(min_length=1)]
Channel = Annotated[Whole, Field(ge=0, le=9999)]


class AntennaTable(Section):
    """An array's file stands for all pixel antennas of its end, in place of `file`."""

    file: AntennaPath | None = None
    tx_array: RelativePath | None = None
    rx_array: RelativePath | None = None
    environment: Annotated[Environment, IN_LOWER_CASE] = "planar"
    closed_level: Level = "high"

    def array(self, end: str) -> Path | None:
        return self.tx_array if end == "tx" else self.rx_array


class Limits(Section):
    max_tx_gain: Decibels | None = None
    max_total_power: Dbm | None = None
    max_dc_voltage: Annotated[Volts, Field(gt=0)] | None = None
    ramp_step: Annotated[Decibels, Field(ge=1, le=30)] = 30.0
    cold_switching: bool = False


class EndTable(SwitchTable):
    """`on`, `off` and `states` replace `[switches]`, and `varactor` overrides `[varactors]`."""

    switches: Pins | None = None
    varactors: Pins | None = None
    varactor: VaractorTable | None = None
    antenna: AntennaPath | None = None
    closed_level: Level | None = None


class TxTable(EndTable):
    radio: Name
    channel: Channel = 0


class RxTable(EndTable):
    meter: Name | None = None
    channel: Channel | None = None
    load: Annotated[Ohms, Field(ge=1, le=1e9)] | None = None
    phase_shifter: Pins | None = None
    phase_shifter_level: Level = "high"
    receiver: Name | None = None
    receiver_channel: Channel = 0


class Version(Section, extra="ignore"):
    """Checked first, since a newer file's unknown keys are not its fault."""

    format: Annotated[Whole, format_check("bench file", FORMAT)] = FORMAT


class BenchFile(Version, extra="forbid"):
    """All but `[simulation]`, which `hil.bench.assembly` adds for the simulator alone."""

    instruments: dict[str, dict[str, Any]] = Field(min_length=1, max_length=256)
    frequency: Frequency
    combining: Annotated[Literal["dc", "rf", "analog"], IN_LOWER_CASE] = "dc"
    tx_gain: Decibels | None = None
    settling_time: Annotated[Seconds, Field(ge=0, le=600)] = 0.01
    reconnect_time: Annotated[Seconds, Field(ge=0, le=3600)] = 20.0
    virtual: bool = False
    antenna: AntennaTable = AntennaTable()
    limits: Limits = Limits()
    switches: SwitchTable = SwitchTable()
    varactors: VaractorTable = VaractorTable()
    rectifier: DiodeTable = DiodeTable()
    tx: tuple[TxTable, ...] = Field(min_length=1, max_length=MAX_ANTENNAS)
    rx: tuple[RxTable, ...] = Field(min_length=1, max_length=MAX_ANTENNAS)
