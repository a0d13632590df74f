"""Drawings of an antenna, each onto matplotlib axes that the caller provides."""

import math
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from models.antenna import Antenna
from models.antenna_survey import decibels, singular_values
from models.arrays import Reals
from models.errors import InputError
from models.files.atomic import atomic_path
from models.files.units import format_impedance
from models.loads import Load
from models.switches import IDEAL_SWITCHES

# From rim to centre. More shows deeper nulls, and flattens the lobes.
_RANGE_DB = 25
# More panels show weaker patterns, and make the figure taller and slower to draw.
_MOST_BASIS_PATTERNS = 16
_COLUMNS = 4
_CLOSED, _OPEN, _FEED, _PIXEL = "#1f5fa8", "#b8b8b8", "#d1495b", "#e0b070"


def draw_pattern(
    axes: Axes,
    antenna: Antenna,
    coder: str,
    switches: Load = IDEAL_SWITCHES,
    *,
    label: str | None = None,
    linestyle: str = "-",
) -> None:
    """Realized gain in dBi along the azimuth cut, on polar axes. Repeated calls overlay."""
    gain_dbi = decibels(antenna.realized_gain(coder, switches))
    top = max(5 * math.ceil(gain_dbi.max() / 5), axes.get_ylim()[1] if axes.lines else -math.inf)
    _draw_round(axes, antenna, gain_dbi, label=label, linestyle=linestyle)
    for line in axes.lines:
        # Polar axes would draw a value under the floor on the far side of the centre.
        line.set_ydata(np.maximum(line.get_ydata(), top - _RANGE_DB))
    axes.set_ylim(top - _RANGE_DB, top)
    axes.set_yticks([top - 20, top - 10, top], [f"{top - 20:g}", f"{top - 10:g}", f"{top:g} dBi"])


def draw_switches(axes: Axes, antenna: Antenna, coder: str, load: Load = IDEAL_SWITCHES) -> None:
    """The pixel grid, or else rows of ports.

    A closed switch is solid and an open one dotted. A state or a bias is a colour.
    """
    values = load.controls(coder, antenna.switch_count)
    closed, coloured = values == 0, None if load.on_off else _colour_scale(axes, load)
    if antenna.port_pixels is None:
        width = max(10, math.ceil(math.sqrt(len(closed)) / 10) * 10)
        row, column = np.divmod(np.arange(len(closed)), width)
        if coloured:
            axes.scatter(column, -row, c=coloured.to_rgba(values), marker="s")
        else:
            axes.plot(column[closed], -row[closed], "s", color=_CLOSED, label="closed")
            axes.plot(
                column[~closed], -row[~closed], "s", color=_OPEN, fillstyle="none", label="open"
            )
        for first in range(0, len(closed), width):
            axes.text(-1, -first // width, str(first), ha="right", va="center", fontsize="x-small")
    else:
        feed, gaps = antenna.port_pixels[0], antenna.port_pixels[1:]
        if coloured:
            axes.add_collection(LineCollection(list(gaps), colors=coloured.to_rgba(values), lw=5))
        else:
            axes.add_collection(
                LineCollection(list(gaps[closed]), color=_CLOSED, lw=3, label="closed")
            )
            axes.add_collection(
                LineCollection(list(gaps[~closed]), color=_OPEN, ls=":", label="open")
            )
        axes.plot(*feed.T, color=_FEED)
        axes.plot(*feed.mean(axis=0), "o", color=_FEED, label="feed", zorder=3)
        pixels = np.unique(antenna.port_pixels.reshape(-1, 2), axis=0)
        side = min(12.0, 60 / (np.ptp(pixels) + 1))
        axes.plot(*pixels.T, "s", color=_PIXEL, markersize=side)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.set_axis_off()
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0.02),
            ncols=3,
            frameon=False,
            fontsize="x-small",
        )


def _colour_scale(axes: Axes, load: Load) -> ScalarMappable:
    """With its bar beside the axes. States get a colour each."""
    (lowest, highest), stepped = load.control_range, not load.continuous
    colours = colormaps["viridis"].resampled(load.state_count)
    scale = ScalarMappable(Normalize(lowest - stepped / 2, highest + stepped / 2), colours)
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.7, ticks=MaxNLocator(5, integer=stepped))
    name, unit = load.words.control.capitalize(), load.words.unit
    bar.set_label(f"{name} ({unit})" if unit else name, fontsize="small")
    return scale


def draw_basis_pattern(axes: Axes, antenna: Antenna, index: int) -> None:
    """The magnitude of column `index` of U along the azimuth cut, on polar axes."""
    magnitude = np.linalg.norm(antenna.basis[:, index].reshape(2, -1), axis=0)
    _draw_round(axes, antenna, magnitude / magnitude.max())
    share = np.linalg.norm(antenna.basis[:, index].conj() @ antenna.e_oc) ** 2
    share /= np.linalg.norm(antenna.e_oc) ** 2
    axes.set_ylim(0, 1.05)
    axes.set_yticks([0.5, 1.0], ["", ""])
    axes.set_title(f"Basis pattern {index + 1}: {100 * share:.3g} %", fontsize="medium")


def draw_singular_values(axes: Axes, antenna: Antenna) -> None:
    """Each mode's share of the radiated power, those in the basis filled."""
    values = singular_values(antenna)
    share_db = decibels(values**2 / np.sum(values**2))[: 2 * antenna.n_eff + 2]
    modes, kept = np.arange(1, len(share_db) + 1), antenna.n_eff
    axes.plot(modes, share_db, "o-", color=_OPEN, markerfacecolor="white")
    axes.plot(modes[:kept], share_db[:kept], "o", color=_CLOSED)
    axes.set(xlabel="Mode", ylabel="Share of power (dB)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f"Singular values, $N_\\mathrm{{eff}}$ = {kept}", fontsize="medium")


def antenna_figure(
    antenna: Antenna, coder: str | None = None, switches: Load = IDEAL_SWITCHES
) -> Figure:
    """Singular values and basis patterns, after the coder's switches and pattern if given."""
    shown = min(antenna.n_eff, _MOST_BASIS_PATTERNS)
    panels = 1 + shown + (0 if coder is None else 2)
    rows, columns = math.ceil(panels / _COLUMNS), min(panels, _COLUMNS)
    figure = Figure(figsize=(3 * columns, 3 * rows), layout="constrained")

    def panel(*, polar: bool = False) -> Axes:
        return figure.add_subplot(rows, columns, len(figure.axes) + 1, polar=polar)

    if coder is not None:
        draw_switches(axes := panel(), antenna, coder, switches)
        impedance = format_impedance(antenna.z_in(coder, switches), 3)
        axes.set_title(f"Switches, input {impedance}", fontsize="medium")
        draw_pattern(axes := panel(polar=True), antenna, coder, switches)
        axes.set_title("Realized gain", fontsize="medium")
    draw_singular_values(panel(), antenna)
    for index in range(shown):
        draw_basis_pattern(panel(polar=True), antenna, index)
    return figure


def save_figure(figure: Figure, path: Path | str) -> None:
    """Write a .png, .svg or .pdf file, whole or not at all."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)


def _draw_round(
    axes: Axes, antenna: Antenna, radius: Reals, *, label: str | None = None, linestyle: str = "-"
) -> None:
    phi = np.radians(np.append(antenna.phi_deg, 360.0))
    axes.plot(phi, np.append(radius, radius[0]), label=label, linestyle=linestyle)
    cast(PolarAxes, axes).set_thetagrids(range(0, 360, 90))
    axes.tick_params(labelsize="x-small", pad=0)
