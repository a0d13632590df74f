"""A campaign's work as one flat list, in the order in which it is done."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal

from models.files.units import format_quantity

Kind = Literal["prompt", "call", "calibrate", "run", "measure", "reference"]

# The parameters of a run, in sweep order, with their titles.
AXES = {
    "frequency_hz": "Frequency",
    "tx_gain_db": "TX gain",
    "tx": "TX antennas",
    "rx": "RX antennas",
    "strategy": "Strategy",
    "codebook": "Codebook",
    "budget": "Budget",
    "repeat": "Repeat",
}


@dataclass(frozen=True)
class Point:
    """A search ("run"), a held setting ("measure"), a reference check or an action.

    `readings` is the most that it is expected to take.
    """

    position: int
    step: int
    kind: Kind
    label: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    readings: int = 0

    @property
    def measures(self) -> bool:
        """Whether it counts among the campaign's runs."""
        return self.kind in ("run", "measure")

    @property
    def place(self) -> int | None:
        """Which combination of its step's swept arguments it belongs to, if the step has any."""
        return self.parameters.get("place")


def value_text(axis: str, value: Any) -> str:
    if value is None:
        return ""
    match axis:
        case "frequency_hz":
            return format_quantity(value, "Hz", 9)
        case "tx_gain_db":
            return f"TX gain {value:g} dB"
        case "tx" | "rx":
            return f"{axis} {'+'.join(map(str, value))}"
        case "codebook":
            return PurePath(value).name
        case "budget" | "repeat":
            return f"{axis} {value}"
    return str(value)
