"""A study's figures, sized for a journal's column or page and legible in grey."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hil.reports.antenna_plots import draw_basis_pattern, draw_singular_values
from hil.studies.results import StudyRow, plain_level
from hil.studies.schema import PlotTable
from hil.studies.statistics import Estimate
from hil.studies.study import Study
from models.antenna import Antenna
from models.files.atomic import atomic_path

# The widths of one column and of both, in a two-column paper.
_COLUMN_IN, _PAGE_IN = 3.5, 7.16
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
}
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^vD<>PX*"
_DASHES = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (7, 2)))
# With the one further panel, these fill a grid of four by four.
_MOST_BASIS_PATTERNS = 15
_X_TITLES = {
    "variant": "",
    "tx": "Transmit antennas M",
    "rx": "Receive antennas N",
    "power_dbm": "Received power level (dBm)",
    "load": "Load (ohm)",
    "varactor_loss": "Varactor loss (ohm)",
    "min_reactance": "Least reactance (ohm)",
    "max_reactance": "Greatest reactance (ohm)",
}
_SYMBOLS = {"tx": "M", "rx": "N"}
_COMBINING = {"dc": "DC", "rf": "RF", "analog": "analog", "fixed": "fixed"}


def write_plot(
    study: Study, plot: PlotTable, results: Sequence[StudyRow], folder: Path
) -> list[Path]:
    """The figure as PNG and as PDF."""
    paths = [folder / f"{plot.name or plot.y}.{suffix}" for suffix in ("png", "pdf")]
    # Labels are users' text, in which a dollar sign is no formula.
    with matplotlib.rc_context({**_STYLE, "text.parse_math": plot.y == "basis"}):
        if plot.y == "basis":
            figure = basis_figure(study.hardware.pixel_antenna())
        else:
            figure = sweep_figure(study, plot, results)
        for path in paths:
            with atomic_path(path) as scratch:
                figure.savefig(scratch, dpi=200)
    return paths


def basis_figure(antenna: Antenna) -> Figure:
    shown = min(antenna.n_eff, _MOST_BASIS_PATTERNS)
    rows = math.ceil((shown + 1) / 4)
    figure = Figure(figsize=(_PAGE_IN, 1.9 * rows), layout="constrained")
    for index in range(shown):
        draw_basis_pattern(figure.add_subplot(rows, 4, index + 1, polar=True), antenna, index)
    draw_singular_values(figure.add_subplot(rows, 4, shown + 1), antenna)
    figure.axes[-1].locator_params(nbins=5)
    return figure


def sweep_figure(study: Study, plot: PlotTable, results: Sequence[StudyRow]) -> Figure:
    """Means with their confidence intervals. A point that lacks the x key is a level line."""
    panels = study.levels(plot.panels) if plot.panels else [None]
    columns = min(len(panels), 4)
    rows, width = math.ceil(len(panels) / columns), _COLUMN_IN if columns == 1 else _PAGE_IN
    figure = Figure(figsize=(width, 2.7 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    lines = _Lines(study, plot, results)
    for number, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
        level = [r.point.level(plot.panels) if plot.panels else None for r in results]
        lines.draw(axes, [r for r, at in zip(results, level, strict=True) if at in (panel, None)])
        if plot.panels:
            axes.set_title(_named(plot.panels, panel), fontsize="medium")
        if number % columns == 0:
            axes.set_ylabel(_y_title(study, plot))
    for unused in grid[len(panels) :]:
        unused.remove()
    if len(lines.legend) > 1:
        longest = max(map(len, lines.legend))
        across = max(1, min(int(width / (0.5 + 0.052 * longest)), len(lines.legend)))
        down = math.ceil(len(lines.legend) / across)
        figure.set_figheight(figure.get_figheight() + 0.17 * min(down, 40))
        figure.legend(
            list(lines.legend.values()),
            [f" {name}" for name in lines.legend],  # A leading underscore would hide an entry.
            loc="outside lower center",
            ncols=math.ceil(len(lines.legend) / down),
            frameon=False,
            handlelength=2.6,
            handletextpad=0.3,
            columnspacing=1.2,
        )
    return figure


class _Lines:
    """Colour and marker follow the swept keys and dashes the variant, or all follow the variant."""

    def __init__(self, study: Study, plot: PlotTable, results: Sequence[StudyRow]) -> None:
        self._plot, self._x, self._keys = plot, study.x_of(plot), study.line_keys(plot)
        self._baseline = study.baseline if plot.y in ("gain", "share") else None
        self._levels, self._variants = study.levels(self._x), study.levels("variant")
        self._numeric = all(isinstance(level, int | float) for level in self._levels)
        self._colour_keys = [key for key in self._keys if key != "variant"] or self._keys
        self._colours = list(dict.fromkeys(_name(result, self._colour_keys) for result in results))
        self.legend: dict[str, Line2D] = {}

    def draw(self, axes: Axes, results: Sequence[StudyRow]) -> None:
        lines = defaultdict(list)
        for result in results:
            if result.point.variant != self._baseline and self._value(result) is not None:
                lines[_name(result, self._keys)].append(result)
        for name, members in lines.items():
            style = self._style(members[0])
            self._draw_line(axes, name, members, [self._value(r) for r in members], style)
            if members[0].point.variant == self._plot.bound and self._plot.y == "power":
                bounds = [result.bound_w.decibels(30) for result in members]
                style = {**style, "linestyle": ":", "marker": ""}
                label = _name(members[0], [key for key in self._keys if key != "variant"])
                self._draw_line(axes, f"Bound, {label}".rstrip(", "), members, bounds, style)
        # Small shares would be squeezed flat under a line at 100 %.
        if self._plot.y == "gain" or (self._plot.y == "share" and axes.dataLim.y1 > 60):
            axes.axhline(100 if self._plot.y == "share" else 0, color="0.3", linewidth=0.7)
        self._finish(axes)

    def _draw_line(
        self,
        axes: Axes,
        name: str,
        members: list[StudyRow],
        estimates: Sequence[Estimate | None],
        style: dict[str, Any],
    ) -> None:
        value, low, high = np.array(estimates).T
        levels = [result.point.level(self._x) for result in members]
        if levels == [None]:
            self.legend[name] = axes.axhline(value[0], **{**style, "marker": ""})
            axes.axhspan(low[0], high[0], color=style["color"], alpha=0.12, linewidth=0)
            return
        x = np.array([np.nan if at is None else self._place(at) for at in levels], dtype=float)
        order = np.argsort(x)
        if not self._numeric:
            style = {**style, "linestyle": "", "marker": style["marker"] or "_"}
        bars = np.abs([value - low, high - value])[:, order] if style["marker"] else None
        drawn = axes.errorbar(x[order], value[order], bars, capsize=1.5, elinewidth=0.6, **style)
        self.legend[name] = drawn.lines[0]

    def _place(self, level: Any) -> float:
        return float(level) if self._numeric else self._levels.index(level)

    def _value(self, result: StudyRow) -> Estimate | None:
        if self._plot.y == "power":
            return result.power_w.decibels(30)
        if self._plot.y == "gap":
            return result.gap.decibels()
        if result.gain is None or self._plot.y == "gain":
            return result.gain and result.gain.decibels()
        return Estimate(*(100 * share for share in result.gain))

    def _style(self, result: StudyRow) -> dict[str, Any]:
        colour = self._colours.index(_name(result, self._colour_keys))
        by_dashes = "variant" in self._keys and self._colour_keys != self._keys
        dashes = self._variants.index(result.point.variant) if by_dashes else 0
        return {
            "color": _COLOURS[colour % len(_COLOURS)],
            "marker": _MARKERS[colour % len(_MARKERS)],
            "markerfacecolor": "none" if dashes % 2 else None,
            "linestyle": _DASHES[dashes % len(_DASHES)],
        }

    def _finish(self, axes: Axes) -> None:
        levels = self._levels
        axes.set_xlabel(_X_TITLES.get(self._x, self._x.replace("_", " ").capitalize()))
        axes.grid(alpha=0.25, linewidth=0.5)
        if not self._numeric:
            names = [_text(self._x, level) for level in levels]
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
            axes.set_xticks(range(len(names)), names, **(slant if len("".join(names)) > 30 else {}))
            axes.set_xlim(-0.5, len(names) - 0.5)
            return
        wide = min(levels) > 0 and max(levels) >= 16 * min(levels)
        if wide:
            axes.set_xscale("log")
            axes.minorticks_off()
        if wide or len(levels) <= 12:
            ticks = sorted(levels)[:: math.ceil(len(levels) / 12)]
            axes.set_xticks(ticks, [f"{level:g}".replace("-", "\u2212") for level in ticks])


def _y_title(study: Study, plot: PlotTable) -> str:
    return {
        "power": "Mean DC power (dBm)",
        "gap": "Distance from the bound (dB)",
        "gain": f"Gain over {study.baseline} (dB)",
        "share": f"Share of {study.baseline} (%)",
    }[plot.y]


def _name(result: StudyRow, keys: Sequence[str]) -> str:
    levels = ((key, result.point.level(key)) for key in keys)
    return ", ".join(_named(key, level) for key, level in levels if level is not None)


def _named(key: str, level: Any) -> str:
    if key == "combining":
        return f"{_COMBINING[level]} combining"
    if key in ("variant", "coding", "pattern", "rectifier", "environment", "antenna", "codebook"):
        return _text(key, level)
    return f"{_SYMBOLS.get(key, key.replace('_', ' '))} = {_text(key, level)}"


def _text(key: str, level: Any) -> str:
    if key == "combining":
        return _COMBINING[level]
    return f"{level:g}" if isinstance(level, float) else str(plain_level(level))[:60]
