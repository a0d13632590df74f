"""DC power against readings, on a logarithmic axis."""

import math
from collections.abc import Sequence

import numpy as np
from textual.content import Content

from hil.tui.trace import RECENT, Trace
from hil.tui.widgets.plot import Plot
from models.files.formatting import watts

# Each line has a shape of its own as well as a colour.
RIVALS = (("━", "text-success"), ("═", "text-primary"), ("◆", "text-warning"), ("x", "text-error"))
_READING, _BASELINE = ("⠢", "text-primary"), ("╌", "text-warning")
_STRIP = "•", "text-primary"
# The axis's span for one run, and for several. More shows weak readings, and squeezes the best
# ones, which are what a comparison is about.
_DECADES, _COMPARED_DECADES = 4, 2.5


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
        if not traces:
            return "No power has been measured." if self._traces else self._empty
        alone, count = len(self._traces) == 1, max(trace.count for trace in traces)
        # The axis spans the budget, unless that would squeeze the readings into a corner.
        end = max(count, min(self._budget, max(4 * count, 300)), 10)
        dots = [*traces[0].points, *traces[0].recent.copy()] if alone else []
        powers_w = [w for trace in traces for _, w in (*trace.highs, *dots)]
        weakest_w = min(traces[0].baseline_w or math.inf, *(t.highs[-1][1] for t in traces))
        decades = _DECADES if alone else _COMPARED_DECADES
        floor_w = max(min(powers_w), min(max(powers_w) / 10**decades, weakest_w / 2))
        columns = np.linspace(0, end, self.size.width)
        if alone and (baseline_w := traces[0].baseline_w):
            self._mark([(x, baseline_w) for x in columns], floor_w, _BASELINE)
        self._mark(dots, floor_w, _READING)
        # The longest first, so that it cannot hide a shorter one.
        rivals = sorted(zip(self._traces, RIVALS, strict=False), key=lambda pair: -pair[0].count)
        for trace, look in rivals:
            if trace.highs:
                index, power_w = np.transpose(list(trace.highs))
                x = np.append(columns[(columns >= index[0]) & (columns < trace.count)], index[-1])
                best_w = power_w[np.searchsorted(index, x, side="right") - 1]
                self._mark(list(zip(x, best_w, strict=True)), floor_w, look)
        self._axes(0, end, *_span(floor_w, max(powers_w)))
        return None

    def _mark(
        self, points: Sequence[tuple[float, float]], floor_w: float, look: tuple[str, str]
    ) -> None:
        """Far below the best, a power is only the meter's offset, and is drawn at the floor."""
        x, y = [float(x) for x, _ in points], [math.log10(max(w, floor_w)) for _, w in points]
        marker = "braille" if look is _READING else look[0]
        self.plt.scatter(x, y, marker=marker, color=self.colour(look[1]))

    def _axes(self, start: int, end: int, low: float, high: float) -> None:
        powers = _power_ticks(low, high, max(self.size.height // 3, 3))
        self.plt.ylim(low, high)
        self.plt.yticks(list(map(math.log10, powers)), [f"{watts(w):>7}" for w in powers])
        step = _round_step((end - start) / max(self.size.width // 14, 2))
        readings = range(-(-start // step) * step, end + 1, step)
        self.plt.xlim(start, end)
        self.plt.xticks(list(readings), [f"{reading:,}" for reading in readings])


class StripChart(PowerPlot):
    """The latest readings alone, for watching what a change does."""

    def draw(self) -> str | None:
        dots = [dot for trace in self._traces for dot in trace.recent.copy()]
        if not dots or not (top_w := max(w for _, w in dots)) > 0:
            return self._empty
        floor_w = max(min(w for _, w in dots), top_w / 10**_DECADES)
        self._mark(dots, floor_w, _STRIP)
        self._axes(dots[0][0], max(dots[-1][0], dots[0][0] + RECENT), *_span(floor_w, top_w))
        return None


def _span(least_w: float, most_w: float) -> tuple[float, float]:
    """In decades, and at least half of one."""
    bottom, top = math.log10(least_w), math.log10(most_w)
    margin = max(0.02 * (top - bottom), 0.25 - (top - bottom) / 2)
    return bottom - margin, top + margin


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
