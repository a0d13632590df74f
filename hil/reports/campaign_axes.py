"""What a campaign's results can be plotted against, and how they fall into series."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hil.campaigns.columns import Cell, cell_text, is_angle, is_number
from hil.campaigns.points import AXES, value_text
from hil.campaigns.status import PointResult

# Axes that are numbers, with the unit and scale in which they are drawn.
_SCALES = {"frequency_hz": ("MHz", 1e-6), "tx_gain_db": ("dB", 1.0), "budget": ("readings", 1.0)}
# Matplotlib's default cycle has ten colours. Beyond that, axes are pooled.
_MOST_SERIES = 10
# Of a settings file's numeric columns. Each is one more figure, and a second to draw.
_MOST_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class Axis:
    """For each run in order, its level in words, and its place on the axis.

    `names` label the places 0, 1, ... of an axis that is not numeric. A run may lack a place.
    `of_rows` marks a column of a settings file.
    """

    title: str
    levels: Sequence[str]
    places: Sequence[float | None]
    unit: str = ""
    names: Sequence[str] = ()
    joined: bool = True
    of_rows: bool = False

    @property
    def polar(self) -> bool:
        return not self.names and is_angle(self.title)

    @classmethod
    def of_words(
        cls, title: str, levels: Sequence[str], order: Sequence[Any], joined: bool = False
    ) -> Self:
        names = list(dict.fromkeys(level for _, level in sorted(zip(order, levels, strict=True))))
        places = {name: place for place, name in enumerate(names)}
        return cls(title, levels, [places[level] for level in levels], "", names, joined)

    def decides(self, other: "Axis") -> bool:
        """Whether `other` has one level at each level of this axis, and so tells no runs apart."""
        return len(set(zip(self.levels, other.levels, strict=True))) == len(set(self.levels))


def varied_axes(runs: Sequence[PointResult]) -> list[Axis]:
    """What the runs differ in, apart from the repeat; if nothing, just what they did."""
    values = [run.point.parameters for run in runs]
    steps = [run.point.step for run in runs]
    axes = [Axis.of_words("Step", [v["step_name"] for v in values], steps, joined=True)]
    axes += _own_axes([run.arguments for run in runs])
    for key in ("frequency_hz", "tx_gain_db", "tx", "rx", "budget"):
        levels = [value_text(key, v[key]) for v in values]
        if key in _SCALES:
            unit, scale = _SCALES[key]
            axes.append(Axis(AXES[key], levels, [v[key] and v[key] * scale for v in values], unit))
        else:
            axes.append(Axis.of_words(AXES[key], levels, [v[key] for v in values]))
    method = _method_axis(runs)
    columns = [a for a in _own_axes([v.get("columns", {}) for v in values]) if not a.names]
    own = [
        replace(axis, of_rows=True)
        for axis in columns
        if _varies(axis) and not axis.title.startswith("source_")
    ]
    return [axis for axis in (*axes, method, *own[:_MOST_COLUMNS]) if _varies(axis)] or [method]


def series_along(axis: Axis, axes: Sequence[Axis]) -> tuple[dict[str, list[int]], list[Axis]]:
    """The runs' indices for each combination of the other axes, and the axes pooled instead."""
    others: list[Axis] = []
    for other in axes:
        # Against a settings file's column, its rows are the points of a curve and not curves.
        rows = axis.of_rows and other.title == "Setting" and not other.of_rows
        if not rows and not any(kept.decides(other) for kept in (axis, *others)):
            others.append(other)
    pooled = []
    while len(set(zip(*(other.levels for other in others), strict=True))) > _MOST_SERIES:
        pooled.append(max(others, key=lambda other: len(set(other.levels))))
        others.remove(pooled[-1])
    series = defaultdict(list)
    placed = (index for index, place in enumerate(axis.places) if place is not None)
    for index in sorted(placed, key=lambda index: [other.places[index] or 0 for other in others]):
        series[", ".join(filter(None, (other.levels[index] for other in others)))].append(index)
    return series, pooled


def _varies(axis: Axis) -> bool:
    return len(set(axis.places) - {None}) > 1


def _method_axis(runs: Sequence[PointResult]) -> Axis:
    """A codebook counts as part of its strategy. Held settings keep the order of their points."""
    levels, order = [], []
    for run in runs:
        values = run.point.parameters
        book = values["codebook"] and f"codebook {value_text('codebook', values['codebook'])}"
        levels.append(values.get("setting") or book or values["strategy"])
        order.append(values.get("row", 0))
    held = any(run.point.kind == "measure" for run in runs)
    return Axis.of_words("Setting" if held else "Strategy", levels, order)


def _own_axes(rows: Sequence[Mapping[str, Cell]]) -> list[Axis]:
    axes = []
    for name in dict.fromkeys(name for row in rows for name in row):
        values: list[Any] = [row.get(name) for row in rows]
        levels = ["" if value is None else f"{name} {cell_text(value)}" for value in values]
        if all(value is None or is_number(value) for value in values):
            axes.append(Axis(name, levels, values))
        else:
            axes.append(Axis.of_words(name, levels, range(len(rows))))
    return axes
