"""The tables and keys of a study file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hil.optimize.setup import MAX_ANTENNAS, WORD, Setup
from models.files.toml_file import Ratio, Section, Whole, format_check

FORMAT = 1
# Limits above real use, so that a mistyped study is refused before it fills the memory or the disk:
# channels for one point, points in a sweep, and channels to solve in all.
MAX_CHANNELS = 100_000
MAX_POINTS = 2000
MAX_TRIALS = 2_000_000

Design = Literal["pattern", "kmeans", "lloyd", "random"]
Channels = Annotated[Whole, Field(ge=2, le=MAX_CHANNELS)]
_Antennas = Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)]


class Case(Setup):
    """One point of a sweep. With `design`, the study trains the codebook that it searches."""

    design: Annotated[Design, WORD] | None = None
    design_effort: Annotated[Ratio, Field(ge=0.01, le=100)] = 2.0
    training_channels: Channels = 500
    training_tx: _Antennas = 2
    training_rx: _Antennas = 2

    def idle_keys(self) -> set[str]:
        design = self.design if self.coding == "codebook" else None
        idle = super().idle_keys()
        if self.coding != "codebook":
            idle |= {"design"}
        if design is not None:
            idle |= {"codebook"}
        if design != "pattern":
            idle |= {"design_effort"}
        if design == "kmeans":
            return idle - {"block_size", "rounds"}
        return idle | {"training_channels", "training_tx", "training_rx"}


class Variant(Section, extra="allow"):
    """Its other keys take the place of the sweep's."""

    label: Annotated[str, Field(min_length=1, max_length=60)]
    channels: Channels | None = None


class PlotTable(Section):
    """`x` and `panels` name swept keys, or "variant". `bound` names a variant."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][\w-]{0,59}$")] | None = None
    x: Annotated[str, WORD] | None = None
    y: Annotated[Literal["power", "gain", "share", "gap", "basis"], WORD] = "power"
    panels: Annotated[str, WORD] | None = None
    bound: str | None = None


class Version(Section, extra="ignore"):
    """Checked first, since a newer file's unknown keys are not its fault."""

    format: Annotated[Whole, format_check("study file", FORMAT)] = FORMAT


class StudyFile(Version, extra="forbid"):
    name: str = ""
    channels: Channels = 100
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    baseline: str | None = None
    sweep: dict[str, Any] = Field(default_factory=dict)
    variant: tuple[Variant, ...] = Field(default=(), max_length=100)
    plot: tuple[PlotTable, ...] = Field(default=(PlotTable(),), max_length=20)
    quick: dict[str, Any] = Field(default_factory=dict)
