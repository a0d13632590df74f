"""The keys of an `[instruments.NAME]` table that the bench itself reads. Drivers add their own."""

from typing import Annotated

from pydantic import Field, StringConstraints

from models.toml_file import Dbm, Section, Whole

MAX_PINS = 4096

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class Options(Section):
    @property
    def address(self) -> str | None:
        """Where the instrument is, spelt one way only. One controller at a time may hold it."""
        return None


class RadioOptions(Options):
    """`full_power` is one channel's output at 0 dB gain and weight 1, with any amplifier."""

    clock: Name | None = None
    full_power: Annotated[Dbm, Field(ge=-100, le=100)] = 7.0

    @property
    def gain_range_db(self) -> tuple[float, float]:
        return -89.75, 0.0

    @property
    def gain_step_db(self) -> float:
        return 0.25


class BoardOptions(Options):
    pins: Annotated[Whole, Field(ge=1, le=MAX_PINS)] = MAX_PINS


class MeterOptions(Options):
    nplc: Annotated[float, Field(ge=0.0005, le=200, strict=True)] = 1.0
    autozero: bool = True

    @property
    def reading_time_s(self) -> float:
        """For one channel on 50 Hz mains. Autozero adds a zero reading to each reading."""
        return self.nplc / 50 * (2 if self.autozero else 1) + 0.003
