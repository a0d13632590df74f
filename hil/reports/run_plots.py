"""The figures of a run's report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from hil.reports.antenna_plots import draw_pattern, draw_switches
from hil.reports.page import literal
from hil.runs.events import Measured
from hil.runs.result import Result
from models.antenna import Antenna
from models.loads import Load

WIDTH_IN = 10.0
# Longer runs are thinned to this. More points show more detail, and slow the report.
_MOST_POINTS = 5000
# Powers are clipped 50 dB below the best. A wider range spends the axis on the meter's offset.
_RANGE = 1e-5
_MARKERS = "os^vD<>P"
# A purpose looks the same in every report.
_PURPOSES = (
    "search",
    "pilot",
    "baseline",
    "final",
    "verify",
    "reference",
    "probe",
    "ramp",
    "hold",
    "backoff",
)
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


@dataclass
class SampledReadings:
    """Every `stride`-th reading with RF on, and the record highs among all of them."""

    stride: int
    sampled: list[Measured] = field(default_factory=list)
    highs: list[tuple[int, float]] = field(default_factory=list)

    @classmethod
    def of(cls, readings: Iterable[Measured], count: int) -> "SampledReadings":
        trace, best_w = cls(max(math.ceil(count / _MOST_POINTS), 1)), 0.0
        for measured in readings:
            if measured.reading.setting.muted or not measured.p_dc_w > 0:
                continue
            if measured.reading.index % trace.stride == 0:
                trace.sampled.append(measured)
            if measured.p_dc_w > best_w:
                best_w = measured.p_dc_w
                trace.highs.append((measured.reading.index, best_w))
        return trace


@dataclass(frozen=True, eq=False)
class Coded:
    """One antenna with its final coder and the baseline's."""

    name: str
    antenna: Antenna
    load: Load
    coder: str
    baseline: str


def power_axis(axes: Axes, label: str) -> None:
    """Logarithmic, in watts with a prefix."""
    axes.set(yscale="log", ylabel=label)
    low, high = axes.get_ylim()
    axes.yaxis.set_major_formatter(EngFormatter("W"))
    if 5 * low <= high < 300 * low:
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.yaxis.set_minor_formatter(EngFormatter("W") if high < 300 * low else NullFormatter())
    axes.grid(alpha=0.25)


def power_figure(trace: SampledReadings, count: int, result: Result | None) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 4), layout="constrained")
    axes = figure.add_subplot()
    top_w = trace.highs[-1][1]
    floor_w = _RANGE * top_w
    present = dict.fromkeys(m.purpose for m in trace.sampled)
    looks = list(dict.fromkeys([*_PURPOSES, *present]))
    for purpose in present:
        number = looks.index(purpose)
        points = [(m.reading.index, m.p_dc_w) for m in trace.sampled if m.purpose == purpose]
        index, power_w = np.array(points).T
        style: dict[str, Any] = {
            "marker": _MARKERS[number % len(_MARKERS)],
            "color": f"C{number}",
            "rasterized": len(points) > 1000,
        }
        axes.plot(
            index, np.maximum(power_w, floor_w), ls="", ms=3.5, label=literal(purpose), **style
        )
    index, power_w = np.array([*trace.highs, (count - 1, top_w)]).T
    axes.step(index, np.maximum(power_w, floor_w), "k", where="post", lw=1, label="best so far")
    if result is not None and result.baseline_p_dc_w > 0:
        axes.axhline(result.baseline_p_dc_w, color="0.35", ls="--", lw=1, label="baseline power")
    if result is not None and result.optimum_p_dc_w:
        axes.axhline(result.optimum_p_dc_w, color="0.35", ls=":", lw=1.2, label="optimum")
    axes.set_xlabel("Reading")
    power_axis(axes, "DC power")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def best_so_far_figure(runs: Mapping[str, tuple[Sequence[tuple[int, float]], int]]) -> Figure:
    """A line for each label, from its run's record highs and its count of readings."""
    figure = Figure(figsize=(WIDTH_IN, 4), layout="constrained")
    axes = figure.add_subplot()
    floor_w = _RANGE * max(highs[-1][1] for highs, _ in runs.values())
    for number, (label, (highs, count)) in enumerate(runs.items()):
        index, power_w = np.array([*highs, (count - 1, highs[-1][1])]).T
        style: dict[str, Any] = {"marker": _MARKERS[number % len(_MARKERS)], "markevery": [-1]}
        axes.step(index, np.maximum(power_w, floor_w), where="post", label=literal(label), **style)
    axes.set_xlabel("Reading")
    power_axis(axes, "DC power")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def tracking_figure(readings: Sequence[Measured]) -> Figure:
    """Power against the bench's clock while it was being held up."""
    figure = Figure(figsize=(WIDTH_IN, 3.2), layout="constrained")
    axes = figure.add_subplot()
    last_s, top_w = readings[-1].reading.time_s, max(m.p_dc_w for m in readings)
    unit, unit_s = next(((n, s) for n, s in _TIME_UNITS if last_s >= 3 * s), _TIME_UNITS[-1])
    for purpose, line in (("probe", ""), ("hold", "-")):
        if points := [(m.reading.time_s, m.p_dc_w) for m in readings if m.purpose == purpose]:
            time_s, power_w = np.array(points).T
            style: dict[str, Any] = {"ls": line, "color": f"C{_PURPOSES.index(purpose)}"}
            power_w = np.maximum(power_w, _RANGE * top_w)
            axes.plot(time_s / unit_s, power_w, marker=".", ms=3, label=purpose, **style)
    axes.set_xlabel(f"Time since the run began ({unit})")
    power_axis(axes, "DC power")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def above_floor(readings: Sequence[Measured]) -> list[Measured]:
    """The readings with a prediction. Far below the best, a power is only the meter's offset."""
    floor_w = _RANGE * max(m.p_dc_w for m in readings)
    return [
        replace(m, p_dc_w=max(m.p_dc_w, floor_w), predicted_p_dc_w=max(expected_w, floor_w))
        for m in readings
        if (expected_w := m.predicted_p_dc_w) is not None and max(m.p_dc_w, expected_w) > floor_w
    ]


def prediction_figure(predictions: Sequence[Measured]) -> Figure:
    index, measured_w, predicted_w = np.array(
        [(m.reading.index, m.p_dc_w, m.predicted_p_dc_w) for m in predictions]
    ).T
    figure = Figure(figsize=(WIDTH_IN, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    dots = left.scatter(predicted_w, measured_w, c=index, s=12, rasterized=len(index) > 1000)
    ends = [measured_w.min(), measured_w.max()]
    left.plot(ends, ends, color="0.35", lw=1)
    left.set(xscale="log", xlabel="Predicted")
    left.xaxis.set_major_locator(LogLocator(numticks=5))
    left.xaxis.set_major_formatter(EngFormatter("W"))
    low, high = left.get_xlim()
    if high > 3 * low:
        left.xaxis.set_minor_formatter(NullFormatter())
    else:
        left.xaxis.set_minor_formatter(EngFormatter("W"))
    power_axis(left, "Measured")
    figure.colorbar(dots, label="Reading")
    right.plot(index, 10 * np.log10(measured_w / predicted_w), ".", rasterized=len(index) > 1000)
    right.axhline(0, color="0.35", lw=1)
    right.set(xlabel="Reading", ylabel="Measured over predicted (dB)")
    right.grid(alpha=0.25)
    return figure


def antennas_figure(row: Sequence[Coded]) -> Figure:
    """Switch maps above, patterns below."""
    figure = Figure(figsize=(min(WIDTH_IN, 3.3 * len(row)), 6), layout="constrained")
    for number, coded in enumerate(row, 1):
        axes = figure.add_subplot(2, len(row), number)
        draw_switches(axes, coded.antenna, coded.coder, coded.load)
        axes.set_title(coded.name)
        axes = figure.add_subplot(2, len(row), len(row) + number, polar=True)
        draw_pattern(axes, coded.antenna, coded.coder, coded.load, label="final")
        draw_pattern(
            axes, coded.antenna, coded.baseline, coded.load, label="baseline", linestyle="--"
        )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure
