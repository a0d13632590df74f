"""A SCPI meter's dialect, as data. `meters.toml` holds the bundled ones."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.scpi_profile import Command, Filled, ScpiProfile
from models.files.toml_file import Volts

_Commands = tuple[Command, ...]
_Numbers = tuple[Annotated[float, Field(gt=0)], ...]


class Profile(ScpiProfile):
    """Sent in this order, because selecting the function resets the settings after it.

    `speeds` are in power-line cycles, ascending.
    """

    bundled_file = "meters.toml"

    requires: dict[Command, str] = Field(default_factory=dict)
    serial_setup: _Commands = ()
    reset: _Commands = ("*RST", "*CLS")
    autorange: _Commands = ("CONF:VOLT:DC",)
    fixed_range: _Commands = ("CONF:VOLT:DC {range}",)
    ranges: _Numbers = ()
    setup: _Commands = ()
    settings: dict[Filled, Filled] = Field(default_factory=dict)
    speed: Command = "VOLT:DC:NPLC"
    speeds: _Numbers = ()
    speed_names: _Commands = ()
    speed_range: tuple[float, float] = (0.0005, 200)
    autozero: Command = ""
    high_impedance: Command = ""
    high_impedance_up_to: Volts | None = None
    read: Command = "READ?"
    overload: tuple[Filled, ...] = ()
    read_back: bool = True
    function_query: Command = "FUNC?"
    autorange_query: Command = ""
    range_query: Command = ""
    watched: dict[Filled, Filled] = Field(default_factory=dict)
    unchanged: tuple[Filled, ...] = ()
    fixed_form: bool = True
    free_running: bool = False
    interval: Command = ""
    scanner: bool = False

    @model_validator(mode="after")
    def _one_name_for_each_speed(self) -> Self:
        if self.speed_names and len(self.speed_names) != len(self.speeds):
            raise ValueError("give one of speed_names for each of speeds")
        return self

    def nearest_speed(self, nplc: float) -> tuple[float, str]:
        """The shortest integration that is at least `nplc`, and how it is spelt."""
        if not self.speeds:
            nplc = min(max(nplc, self.speed_range[0]), self.speed_range[1])
            return nplc, f"{nplc:g}"
        index = _first_at_least(self.speeds, nplc)
        names = self.speed_names or [f"{speed:g}" for speed in self.speeds]
        return self.speeds[index], names[index]

    def range_index(self, range_v: float) -> int:
        return _first_at_least(self.ranges, range_v)

    def function_commands(self, range_v: float | None) -> list[str]:
        if range_v is None:
            return list(self.autorange)
        index = self.range_index(range_v)
        range_v = max(range_v, self.ranges[index]) if self.ranges else range_v
        return [
            command.replace("{range}", f"{range_v:g}").replace("{range_index}", str(index))
            for command in self.fixed_range
        ]


def _first_at_least(values: tuple[float, ...], wanted: float) -> int:
    return next((i for i, value in enumerate(values) if value >= wanted), len(values) - 1)
