"""The figures of a campaign's report."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from hil.campaigns.status import PointResult
from hil.reports.campaign_axes import Axis, series_along
from hil.reports.page import literal
from hil.reports.run_plots import WIDTH_IN, power_axis
from models.arrays import Reals
from models.files.formatting import watts

# A run's value and half its 95 % interval, either of which may be unknown.
_Quantity: TypeAlias = Callable[[PointResult], tuple[float | None, float | None]]
_MARKERS = "os^vD<>PX*"
# Of DC power, which falls by up to 2 dB for each dB of RF. More spends the axis on noise.
_RANGE_DB = 60.0
# More names than this under an axis, or markers on a curve, run into each other.
_MOST_NAMES, _MOST_MARKERS = 24, 30
# With more series, the baselines' curves would hide the settings'.
_MOST_BASELINES = 3


def sweep_figure(
    runs: Sequence[PointResult], axis: Axis, axes: Sequence[Axis]
) -> tuple[Figure, str]:
    """Power, gain and efficiency against one of `axes`, in series by the others; a caption."""
    series, pooled = series_along(axis, axes)
    strongest_w = max(
        max(run.value(key) or 0.0 for key in ("p_dc_w", "baseline_p_dc_w")) for run in runs
    )
    floor_w = (strongest_w or 1e-12) * 10 ** (-_RANGE_DB / 10)
    baselines = len(series) <= _MOST_BASELINES and any(_baseline(run)[0] for run in runs)
    shown = [q for q in (_gain, _efficiency) if any(q(run)[0] is not None for run in runs)]
    figure, panels, polar = _layout([_power, *shown], axis.polar)
    handles: dict[str, Any] = {}
    for number, (name, members) in enumerate(series.items()):
        shift = 0.05 * (number - (len(series) - 1) / 2) if axis.names else 0.0
        placed = [((axis.places[index] or 0.0) + shift, runs[index]) for index in members]
        dense = len({place for place, _ in placed}) > _MOST_MARKERS
        style: dict[str, Any] = {
            "color": f"C{number}",
            "marker": _MARKERS[number],
            "ls": "-" * axis.joined,
        }
        style |= {"lw": 1.2, "ms": 2.5 if dense else 5, "capsize": 1.5 if dense else 3}
        curves = [(name or "setting", quantity, panel, style) for quantity, panel in panels.items()]
        if baselines:
            faint = style | {"ls": "--" * axis.joined, "alpha": 0.45, "mfc": "none"}
            curves.append((f"{name}: baseline".lstrip(": "), _baseline, panels[_power], faint))
        for label, quantity, panel, look in curves:
            is_power = panel is panels[_power]
            x, mean, low, high = _bars(placed, quantity, floor_w if is_power else -math.inf)
            if len(x):
                bars = panel.errorbar(x, mean, np.abs([mean - low, high - mean]), **look)
                handles.setdefault(literal(label[:60]), bars)
                if is_power and polar is not None:
                    _draw_polar(polar, x, np.array([mean, low, high]), look)
    _label(panels, axis)
    if polar is not None:
        _label_polar(polar, axis, panels[_power].get_ylim())
    if len(handles) > 1:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    over = ", ".join(["repeats", *(other.title.lower() for other in pooled)])
    caption = f"{axis.title}: the mean over {over}, with bars that span the runs' 95 % intervals."
    if any((run.value("p_dc_w") or 0.0) < floor_w for run in runs):
        caption += f" Powers over {_RANGE_DB:g} dB under the strongest are drawn at that level."
    return figure, caption + " Efficiency is DC power over the rectifiers' RF input." * (
        _efficiency in shown
    )


def drift_figure(references: Sequence[PointResult]) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 2.8), layout="constrained")
    axes = figure.add_subplot()
    for step in dict.fromkeys(result.point.step for result in references):
        points = [
            (r.point.position, r.value("change_db")) for r in references if r.point.step == step
        ]
        axes.plot(*np.array(points, dtype=float).T, "o-", color="C0")
    axes.axhline(0, color="0.35", lw=1)
    low, high = axes.get_ylim()
    axes.set(xlabel="Point", ylabel="Drift (dB)", ylim=(min(low, -0.5), max(high, 0.5)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    return figure


def _power(run: PointResult) -> tuple[float | None, float | None]:
    return run.value("p_dc_w"), run.value("p_dc_uncertainty_w")


def _baseline(run: PointResult) -> tuple[float | None, float | None]:
    return run.value("baseline_p_dc_w"), run.value("baseline_uncertainty_w")


def _gain(run: PointResult) -> tuple[float | None, float | None]:
    return run.gain_db, run.value("gain_uncertainty_db")


def _efficiency(run: PointResult) -> tuple[float | None, float | None]:
    """The bar is the DC power's alone: the power meter's accuracy is not known here."""
    spread_w, p_rf_w = run.value("p_dc_uncertainty_w"), run.value("p_rf_w")
    return run.efficiency, spread_w / p_rf_w if spread_w and p_rf_w else None


def _layout(
    quantities: Sequence[_Quantity], polar: bool
) -> tuple[Figure, dict[_Quantity, Axes], PolarAxes | None]:
    """Two to a row. A polar plot takes the whole left side."""
    count = len(quantities)
    rows = count if polar else math.ceil(count / 2)
    height_in = max(2.6 * rows, 5.4) if polar else 3.9 + 2.6 * (rows - 1)
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    grid = figure.add_gridspec(rows, 2 if polar else min(count, 2))
    cells = [grid[n, 1] if polar else grid[0, n] if n < 2 else grid[1, :] for n in range(count)]
    panels = dict(zip(quantities, map(figure.add_subplot, cells), strict=True))
    return (
        figure,
        panels,
        cast(PolarAxes, figure.add_subplot(grid[:, 0], projection="polar")) if polar else None,
    )


def _bars(placed: Sequence[tuple[float, PointResult]], quantity: _Quantity, floor: float) -> Reals:
    """Rows of places, means, and the lowest and highest end of any run's interval."""
    groups = defaultdict(list)
    for place, run in placed:
        value, spread = quantity(run)
        if value is not None:
            groups[place].append((value, value - (spread or 0.0), value + (spread or 0.0)))
    rows = []
    for place in sorted(groups):
        values, lows, highs = np.maximum(groups[place], floor).T
        rows.append((place, values.mean(), lows.min(), highs.max()))
    return np.array(rows, dtype=np.float64).reshape(-1, 4).T


def _dbm(power_w: Any) -> Any:
    return 10 * np.log10(np.maximum(power_w, 1e-300)) + 30


def _draw_polar(axes: PolarAxes, degrees: Reals, powers_w: Reals, style: Mapping[str, Any]) -> None:
    """A cut that goes all the way round is closed."""
    steps = np.diff(degrees)
    if len(steps) > 1 and 0 < 360 - steps.sum() <= steps.max() + 1e-6:
        degrees, powers_w = np.append(degrees, degrees[0] + 360), np.c_[powers_w, powers_w[:, 0]]
    (mean, low, high), angles = _dbm(powers_w), np.radians(degrees)
    axes.plot(angles, mean, **{key: value for key, value in style.items() if key != "capsize"})
    axes.vlines(angles, low, high, color=style["color"], alpha=style.get("alpha"), lw=1.2)


def _label_polar(axes: PolarAxes, axis: Axis, limits_w: tuple[float, float]) -> None:
    """At least 20 dB deep, so that the meter's noise does not pass for a pattern."""
    top = 5 * math.ceil(_dbm(limits_w[1]) / 5)
    bottom = min(10 * math.floor(_dbm(limits_w[0]) / 10), top - 20)
    axes.set_ylim(bottom, top)
    step = 10 if top - bottom <= 40 else 20
    axes.set_yticks(range(step * (bottom // step + 1), top, step))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda dbm, _: f"{dbm:g} dBm, {watts(10 ** (dbm / 10 - 3))}")
    )
    axes.set_rlabel_position(67.5)
    axes.tick_params(axis="y", labelsize=8)
    axes.set_xlabel(f"DC power against {literal(axis.title[:40])}")
    axes.grid(alpha=0.35)


def _label(panels: Mapping[_Quantity, Axes], axis: Axis) -> None:
    for axes in panels.values():
        axes.set_xlabel(literal(axis.title[:60]) + f" ({axis.unit})" * bool(axis.unit))
        axes.grid(alpha=0.25)
        if axis.names:
            places = range(0, len(axis.names), math.ceil(len(axis.names) / _MOST_NAMES))
            names = [literal(axis.names[place][:40]) for place in places]
            slant: dict[str, Any] = (
                {"rotation": 30, "ha": "right"} if len("".join(names)) > 40 else {}
            )
            axes.set_xticks(places, names, **slant)
            axes.set_xlim(-0.5, len(axis.names) - 0.5)
        else:
            steps = [1, 1.5, 3, 4.5, 9, 10] if axis.polar else [1, 2, 5, 10]
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=steps))
            axes.ticklabel_format(axis="x", useOffset=False)
    power_axis(panels[_power], "DC power")
    in_dbm = panels[_power].twinx()
    in_dbm.set(ylim=_dbm(np.array(panels[_power].get_ylim())), ylabel="dBm")
    in_dbm.ticklabel_format(axis="y", useOffset=False)
    if _gain in panels:
        panels[_gain].set_ylabel("Gain over baseline (dB)")
    if _efficiency in panels:
        panels[_efficiency].set(ylabel="Efficiency", ylim=(0, None))
        panels[_efficiency].yaxis.set_major_formatter(PercentFormatter(1))
