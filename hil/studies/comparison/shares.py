"""From the runs' true powers to shares of the optimum, and their paired differences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.studies.comparison.tasks import RunScore
from hil.studies.statistics import student_mean
from models.arrays import Integers, Reals

# Points of a curve. More show single readings of a long run, and enlarge the files.
_MOST_POINTS = 1000
# Shares this close are a tie. The optimum itself is no surer.
_TIE = 0.001


@dataclass(frozen=True, eq=False)
class Shares:
    """One strategy's runs, a channel each. `curves` has the shape (channels, `readings`)."""

    label: str
    scores: Sequence[RunScore]
    optima_w: Reals
    final: Reals
    readings: Integers
    curves: Reals

    @classmethod
    def of(
        cls, label: str, scores: Sequence[RunScore], optima_w: Sequence[float], budget: int
    ) -> "Shares":
        """After its last reading a run's curve is the share of the setting that it chose."""
        readings = np.linspace(1, budget, min(budget, _MOST_POINTS)).round().astype(np.int64)
        curves_w = []
        for score in scores:
            steps = [(0, 0.0), *score.leaders, (score.readings, score.true_p_dc_w)]
            counts, powers_w = np.array(steps).T
            curves_w.append(powers_w[np.searchsorted(counts, readings, side="right") - 1])
        best_w = np.array(optima_w)
        final = np.array([score.true_p_dc_w for score in scores]) / best_w
        return cls(label, scores, best_w, final, readings, np.array(curves_w) / best_w[:, None])


def summary_row(shares: Shares, first: Shares) -> dict[str, Any]:
    """`difference` is from the first strategy, channel by channel; None for that one."""
    share, low, high = student_mean(shares.final)
    lead = shares.final - first.final
    paired = {
        **dict(
            zip(
                ("difference", "difference_low", "difference_high"),
                student_mean(lead),
                strict=True,
            )
        ),
        "wins": int(np.sum(lead > _TIE)),
        "losses": int(np.sum(lead < -_TIE)),
    }
    gains_db = [score.gain_db for score in shares.scores if score.gain_db is not None]
    return {
        "strategy": shares.label,
        "channels": len(shares.final),
        "share": share,
        "share_low": max(low, 0.0),
        "share_high": high,
        "share_p10": float(np.percentile(shares.final, 10)),
        **(dict.fromkeys(paired) if shares is first else paired),
        "true_p_dc_w": float(np.mean([score.true_p_dc_w for score in shares.scores])),
        "median_gain_db": float(np.median(gains_db)) if gains_db else None,
        "readings": float(np.mean([score.readings for score in shares.scores])),
        "warned": sum(bool(score.warnings) for score in shares.scores),
        "tripped": sum(score.trip is not None for score in shares.scores),
    }


def run_rows(shares: Shares, seed: int) -> Iterator[dict[str, Any]]:
    for number, score in enumerate(shares.scores):
        yield {
            "strategy": shares.label,
            "seed": seed + number,
            "share": float(shares.final[number]),
            "true_p_dc_w": score.true_p_dc_w,
            "optimum_p_dc_w": float(shares.optima_w[number]),
            "gain_db": score.gain_db,
            "readings": score.readings,
            "tripped": score.trip is not None,
        }


def curve_rows(shares: Shares, first: Shares) -> Iterator[dict[str, Any]]:
    for readings, own, other in zip(shares.readings, shares.curves.T, first.curves.T, strict=True):
        row: dict[str, Any] = {"strategy": shares.label, "readings": int(readings)}
        for name, samples in (("share", own), ("difference", own - other)):
            row |= zip((name, f"{name}_low", f"{name}_high"), student_mean(samples), strict=True)
        yield row | {"share_low": max(row["share_low"], 0.0)}


def run_warnings(shares: Shares) -> Iterator[str]:
    """One sentence for the runs that warned, and one for those that tripped."""
    warned = [score.warnings[0] for score in shares.scores if score.warnings]
    tripped = [score.trip for score in shares.scores if score.trip]
    for texts, what in ((warned, "warned"), (tripped, "passed the voltage limit and scored 0")):
        if texts:
            count = f"{len(texts)} of {len(shares.scores)}"
            yield f"{shares.label} {what} on {count} channels, first with: {texts[0]}"
