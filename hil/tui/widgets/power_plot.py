"""DC power against readings, on a logarithmic axis."""

import math
from collections.abc import Sequence

import numpy as np
from textual.content import Content

from hil.formatting import watts
from hil.tui.trace import Trace
from hil.tui.widgets.plot import Plot

# Each line has a shape of its own as well as a colour.
RIVALS = (("━", "text-success"), ("═", "text-primary"), ("◆", "text-warning"), ("x", "text-error"))
_READING, _BASELINE = ("•", "text-primary"), ("╌", "text-warning")
_DECADES = 5
_AXIS_COLUMNS = 9


def legend(entries: Sequence[tuple[tuple[str, str], str]]) -> Content:
    return Content("  ").join(
        Content.assemble((mark * 2, f"${colour}"), f" {name}") for (mark, colour), name in entries
    )


LEGEND = legend([(_READING, "reading"), (RIVALS[0], "best so far"), (_BASELINE, "baseline")])


class PowerPlot(Plot):
    """One run's readings, best so far and baseline, or the best so far of several runs."""

    def __init__(self, empty: str = "") -> None:
        super().__init__()
        self._empty = empty
        self._traces: Sequence[Trace] = ()
        self._budget = 0

    def show(self, traces: Sequence[Trace], budget: int | None = None) -> None:
        other = list(traces) != list(self._traces)
        self._traces, self._budget = traces, budget or 0
        self.want([(trace, trace.count) for trace in traces], at_once=other)

    def draw(self) -> str | None:
        traces = [trace for trace in self._traces if trace.highs]
        if not traces or self.size.width < 2 * _AXIS_COLUMNS or self.size.height < 5:
            return "No power has been measured." if self._traces and not traces else self._empty
        alone, count = len(self._traces) == 1, max(trace.count for trace in traces)
        # The axis spans the budget, unless that would squeeze the readings into a corner.
        end = max(count, min(self._budget, max(4 * count, 300)), 10)
        dots = [*traces[0].points, *filter(None, [traces[0].latest])] if alone else []
        low, high = _span([w for trace in traces for _, w in (*trace.highs, *dots)])
        columns = np.linspace(0, end, self.size.width)

        def mark(x: object, power_w: object, look: tuple[str, str]) -> None:
            y = np.log10(np.maximum(np.asarray(power_w), 10**low))
            self.plt.scatter(
                np.asarray(x).tolist(), y.tolist(), marker=look[0], color=self.colour(look[1])
            )

        if alone:
            mark([index for index, _ in dots], [power_w for _, power_w in dots], _READING)
            if baseline_w := traces[0].baseline_w:
                mark(columns, np.full(len(columns), baseline_w), _BASELINE)
        for trace, look in zip(self._traces, RIVALS, strict=False):
            if trace.highs:
                index, power_w = np.transpose(list(trace.highs))
                x = np.append(columns[(columns >= index[0]) & (columns < trace.count)], index[-1])
                mark(x, power_w[np.searchsorted(index, x, side="right") - 1], look)
        self._axes(end, low, high)
        return None

    def _axes(self, end: int, low: float, high: float) -> None:
        powers = _power_ticks(low, high, max(self.size.height // 3, 2))
        self.plt.ylim(low, high)
        self.plt.yticks(list(map(math.log10, powers)), [f"{watts(w):>7}" for w in powers])
        readings = range(0, end + 1, _round_step(end / max(self.size.width // 14, 2)))
        self.plt.xlim(0, end)
        self.plt.xticks(list(readings), [f"{reading:,}" for reading in readings])


def _span(powers_w: Sequence[float]) -> tuple[float, float]:
    """In decades. Far below the best, a power is only the meter's offset."""
    top = math.log10(max(powers_w))
    bottom = math.log10(max(min(powers_w), 10 ** (top - _DECADES)))
    margin = max(0.04 * (top - bottom), 0.25 - (top - bottom) / 2)
    return bottom - margin * (bottom > top - _DECADES + 1e-9), top + margin


def _power_ticks(low: float, high: float, most: int) -> list[float]:
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = [s * 10.0**e for e in range(math.floor(low), math.ceil(high)) for s in steps]
        ticks = [tick for tick in ticks if low <= math.log10(tick) <= high]
        if len(ticks) <= most:
            break
    return ticks


def _round_step(least: float) -> int:
    decade = 10 ** math.floor(math.log10(max(least, 1)))
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= least))
