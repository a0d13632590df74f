"""Share of the optimum against readings, and each strategy's lead over the first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.reports.page import literal

_LINES = ("-", "--", "-.", ":")


def share_figure(curves: Sequence[Mapping[str, Any]], title: str) -> Figure:
    """`curves` are the rows of curves.csv."""
    labels = list(dict.fromkeys(row["strategy"] for row in curves))
    panels = {"share": "True DC power, % of the optimum"}
    if len(labels) > 1:
        panels["difference"] = f"Less {literal(labels[0])}, percentage points"
    figure = Figure(figsize=(5.5 * len(panels) + 0.5, 4.6), layout="constrained")
    figure.suptitle(literal(title))
    for panel, (key, name) in enumerate(panels.items(), 1):
        axes, lines = figure.add_subplot(1, len(panels), panel), []
        for number, label in enumerate(labels):
            rows = [row for row in curves if row["strategy"] == label]
            readings = [row["readings"] for row in rows]
            mean, low, high = (
                100 * np.array([row[key + end] for row in rows]) for end in ("", "_low", "_high")
            )
            colour = f"C{number}"
            lines += axes.plot(readings, mean, color=colour, ls=_LINES[number % len(_LINES)])
            axes.fill_between(readings, low, high, color=colour, alpha=0.15, lw=0)
        axes.set(xlabel="Readings", ylabel=name, xlim=(0, readings[-1]))
        axes.set_title(
            "Mean, with its 95 % interval" if key == "share" else "Paired by channel", size="medium"
        )
        if key == "share":
            axes.set_ylim(0, min(axes.get_ylim()[1], 105))
        axes.grid(alpha=0.25)
    names = [literal(label) for label in labels]
    figure.legend(lines, names, loc="outside lower center", ncols=2 * len(panels), frameon=False)
    return figure
