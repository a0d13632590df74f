"""The figures of a campaign's report."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.campaigns.points import AXES, value_text
from hil.campaigns.status import PointResult
from hil.reports.page import literal
from hil.reports.run_plots import WIDTH_IN, power_axis

_TITLES = {"step_name": "Step", **AXES}
# Axes that are numbers, with the unit and scale in which they are drawn.
_SCALES = {"frequency_hz": ("MHz", 1e-6), "tx_gain_db": ("dB", 1.0), "budget": ("readings", 1.0)}
# Matplotlib's default cycle has ten colours. Beyond that, axes are pooled.
_MOST_SERIES = 10
_MARKERS = "os^vD<>PX*"


def varied_axes(runs: Sequence[PointResult]) -> list[str]:
    """What the runs differ in, apart from the repeat. A codebook counts as part of its strategy."""
    axes = [axis for axis in _TITLES if axis not in ("repeat", "codebook")]
    return [axis for axis in axes if len({_level(run, axis) for run in runs}) > 1]


def sweep_figure(runs: Sequence[PointResult], axis: str) -> tuple[Figure, str]:
    """Power and gain against one axis, a series for each combination of the others; a caption."""
    others, pooled = [other for other in varied_axes(runs) if other != axis], []
    while len({tuple(_level(run, other) for other in others) for run in runs}) > _MOST_SERIES:
        pooled.append(others.pop(0))
    series = defaultdict(list)
    for run in sorted(runs, key=lambda run: [_order(run, other) for other in others]):
        series[", ".join(_level(run, other) for other in others)].append(run)
    names = list(
        dict.fromkeys(_level(r, axis) for r in sorted(runs, key=lambda r: _order(r, axis)))
    )

    def place(run: PointResult) -> float:
        if axis in _SCALES:
            return float(run.point.parameters[axis] * _SCALES[axis][1])
        return names.index(_level(run, axis))

    figure = Figure(figsize=(WIDTH_IN, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    for number, members in enumerate(series.values()):
        shift = 0.0 if axis in _SCALES else 0.05 * (number - (len(series) - 1) / 2)
        style = {"color": f"C{number}", "marker": _MARKERS[number]}
        style["ls"] = "-" if axis in (*_SCALES, "step_name") else ""
        for axes, value in ((left, lambda run: run.value("p_dc_w") or None), (right, _gain)):
            _draw_series(axes, [(place(run) + shift, value(run)) for run in members], style)
    for axes in (left, right):
        axes.set_xlabel(_TITLES[axis] + (f" ({_SCALES[axis][0]})" if axis in _SCALES else ""))
        if axis in _SCALES:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.ticklabel_format(axis="x", useOffset=False)
        else:
            slant: dict[str, Any] = (
                {"rotation": 30, "ha": "right"} if len("".join(names)) > 40 else {}
            )
            axes.set_xticks(range(len(names)), [literal(name[:40]) for name in names], **slant)
            axes.set_xlim(-0.5, len(names) - 0.5)
    power_axis(left, "DC power")
    right.set_ylabel("Gain over baseline (dB)")
    right.grid(alpha=0.25)
    if others:
        labels = [literal(name[:60]) for name in series]
        figure.legend(left.containers, labels, loc="outside lower center", ncols=4, frameon=False)
    over = ", ".join(["repeats", *(_TITLES[other].lower() for other in pooled)])
    return (
        figure,
        f"{_TITLES[axis]}: the mean, with bars from least to most, over {over}.",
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


def _gain(run: PointResult) -> float | None:
    return run.gain_db


def _draw_series(
    axes: Axes, points: Sequence[tuple[float, float | None]], style: dict[str, Any]
) -> None:
    groups = defaultdict(list)
    for x, value in points:
        if value is not None:
            groups[x].append(value)
    xs = sorted(groups)
    measures: tuple[Callable[[list[float]], Any], ...] = (np.mean, min, max)
    mean, least, most = (np.array([measure(groups[x]) for x in xs]) for measure in measures)
    axes.errorbar(xs, mean, np.abs([mean - least, most - mean]), capsize=3, lw=1.2, ms=5, **style)


def _level(run: PointResult, axis: str) -> str:
    values = run.point.parameters
    if axis == "strategy" and values["codebook"]:
        return f"codebook {value_text('codebook', values['codebook'])}"
    return value_text(axis, values[axis])


def _order(run: PointResult, axis: str) -> Any:
    if axis == "step_name":
        return run.point.step
    return _level(run, axis) if axis == "strategy" else run.point.parameters[axis]
