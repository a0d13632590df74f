"""A study's results: an estimate for each point, and the files that hold them."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil import __version__
from hil.studies.load_tables import LOAD_TABLES
from hil.studies.statistics import CONFIDENCE, Estimate, mean, ratio
from hil.studies.study import Study, StudyPoint
from hil.studies.tasks import ChannelResult
from models.arrays import Reals
from models.files.array_file import write_arrays
from models.files.atomic import write_atomically
from models.files.formatting import jsonable
from models.files.units import format_impedance

FORMAT = 1


@dataclass(frozen=True, eq=False)
class StudyRow:
    """`gain` is over the baseline's mean, and `gap` is the bound's mean over this one's."""

    point: StudyPoint
    samples_w: Reals
    bound_samples_w: Reals
    power_w: Estimate
    bound_w: Estimate
    gap: Estimate
    gain: Estimate | None
    cpu_s: float


def summarise(study: Study, trials: Sequence[Sequence[ChannelResult]]) -> list[StudyRow]:
    """A point's baseline is the point of that variant which agrees in all that it sweeps."""
    columns = [np.array([trial[:4] for trial in rows]).T for rows in trials]
    keys = study.swept(study.baseline) if study.baseline else []
    baselines = {
        tuple(map(point.level, keys)): values[0]
        for point, values in zip(study.points, columns, strict=True)
        if point.variant == study.baseline
    }
    results = []
    for point, (powers_w, bounds_w, _, cpu_s) in zip(study.points, columns, strict=True):
        baseline_w = baselines.get(tuple(map(point.level, keys)))
        gain = None if baseline_w is None else ratio(powers_w, baseline_w)
        estimates = mean(powers_w), mean(bounds_w), ratio(bounds_w, powers_w), gain
        results.append(StudyRow(point, powers_w, bounds_w, *estimates, float(np.median(cpu_s))))
    return results


def table(study: Study, results: Sequence[StudyRow]) -> list[dict[str, Any]]:
    """A row for each point. It is the same on every run: times are kept out of it."""
    rows = []
    for result in results:
        row = {key: plain_level(result.point.level(key)) for key in ("variant", *study.keys)}
        row["channels"] = result.point.channels
        row |= zip(("p_dc_w", "p_dc_low_w", "p_dc_high_w"), result.power_w, strict=True)
        row["bound_p_dc_w"] = result.bound_w.value
        row |= zip(("gap_db", "gap_low_db", "gap_high_db"), result.gap.decibels(), strict=True)
        gain_db = result.gain.decibels() if result.gain else (None,) * 3
        rows.append(
            row | dict(zip(("gain_db", "gain_low_db", "gain_high_db"), gain_db, strict=True))
        )
    return rows


def plain_level(level: Any) -> Any:
    """A setting as a number or as text."""
    if isinstance(level, complex):
        return format_impedance(level)
    if isinstance(level, tuple):
        return " ".join(map(str, level)) or "none"
    return level.name if isinstance(level, Path) else level


def write_results(study: Study, results: Sequence[StudyRow], folder: Path) -> list[Path]:
    rows = table(study, results)
    paths = [folder / name for name in ("table.csv", "samples.npz", "study.json")]
    write_csv(paths[0], rows)
    samples = {
        "format": FORMAT,
        "row": np.repeat(np.arange(len(rows)), [row["channels"] for row in rows]),
        "p_dc_w": np.concatenate([result.samples_w for result in results]),
        "bound_p_dc_w": np.concatenate([result.bound_samples_w for result in results]),
    }
    write_arrays(paths[1], samples)
    points = [
        {
            **row,
            "median_cpu_s": result.cpu_s,
            "antenna_fingerprint": case.pixel_antenna().fingerprint,
            "settings": case.model_dump(mode="json", exclude=case.idle_keys() | LOAD_TABLES)
            | {key: row[key] for key in sorted(LOAD_TABLES) if row.get(key)},
        }
        for row, result in zip(rows, results, strict=True)
        for case in [result.point.case]
    ]
    record = {"format": FORMAT, "version": __version__, "name": study.name, "seed": study.seed}
    record |= {"confidence": CONFIDENCE, "baseline": study.baseline, "points": points}
    write_atomically(paths[2], json.dumps(jsonable(record), indent=1) + "\n")
    return paths


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Text that a spreadsheet would take for a formula or a number gets a leading mark."""

    def cell(key: str, value: Any) -> Any:
        if key == "coder" and value:
            return f"b{value}"
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text).writerows([rows[0], *([cell(*item) for item in row.items()] for row in rows)])
    content = text.getvalue()
    write_atomically(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
