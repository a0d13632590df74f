"""The tables in which a bench file describes a switch or a diode, nominal or simulated."""

from typing import Annotated

from pydantic import Field

from models.files.toml_file import Amperes, Impedance, Ohms, Ratio, Section, Volts


class SwitchTable(Section):
    """Impedance of a closed and of an open switch."""

    on: Impedance | None = None
    off: Impedance | None = None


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
