"""Running a study, from its file to its table and plots."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.studies.answers import open_answers
from hil.studies.batches import Progress, Resources, complete, distinct
from hil.studies.results import StudyRow, summarise, table, write_csv, write_results
from hil.studies.study import Study, load_study, study_path
from hil.studies.tasks import ChannelResult, trials_for
from hil.studies.workers import check_workers
from models.errors import InputError

DEFAULT_STORE = "hil-runs"


@dataclass(frozen=True)
class StudyResult:
    """`rows` are those of table.csv. `computed` and `reused` count channels and codebooks."""

    name: str
    rows: tuple[dict[str, Any], ...]
    files: tuple[Path, ...]
    computed: int
    reused: int


def run_study(
    study: str | os.PathLike[str],
    *,
    quick: bool = False,
    overrides: Mapping[str, object] | None = None,
    output: str | os.PathLike[str] | None = None,
    store: str | os.PathLike[str] = DEFAULT_STORE,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> StudyResult:
    """Run a study file, or a shipped study by name, going on from whatever `store` holds.

    `overrides` replace the file's values, as in `{"channels": 50, "pattern": "realized"}`. With
    `fresh`, stored answers are computed again.
    """
    path = study_path(Path(study))
    loaded = load_study(path, overrides or {}, quick=quick)
    folder = Path(output or Path(store) / "studies" / (path.stem + "-quick" * quick))
    check_folder(folder)
    results, progress = solve_study(
        loaded, store, Resources(workers, scheduler, on_progress), fresh
    )
    files = write_results(loaded, results, folder) if results else []
    files += _draw(loaded, results, folder)
    rows = tuple(table(loaded, results))
    return StudyResult(
        loaded.name, rows, tuple(files), progress.done - progress.reused, progress.reused
    )


def solve_study(
    study: Study, store: str | os.PathLike[str], resources: Resources, fresh: bool = False
) -> tuple[list[StudyRow], Progress]:
    check_workers(resources.workers, resources.scheduler)
    wanted = [trials_for(point.case, study.seed, point.channels) for point in study.points]
    tasks = distinct(wanted)
    with open_answers(Path(store)) as answers:
        for task in tasks if fresh else ():
            answers.forget(task.key)
        progress = complete(tasks, answers, resources)
        trials = [
            [ChannelResult(*row) for row in answers.read(task.key, task.count)] for task in wanted
        ]
    peaks_w: dict[Any, float] = {}
    for task, rows in zip(wanted, trials, strict=True):
        rectifier = task.link.rectifiers[0]
        peaks_w[rectifier] = max(peaks_w.get(rectifier, 0.0), *(r.peak_rf_power_w for r in rows))
    for rectifier, peak_w in peaks_w.items():
        rectifier.warn_if_invalid(peak_w)
    results = summarise(study, trials)
    if study.baseline and any(result.gain is None for result in results):
        warnings.warn(
            "some points have no baseline with their settings, and so no gain", stacklevel=2
        )
    return results, progress


def check_folder(folder: Path) -> None:
    """Find out now, and not after hours of work, that the results have nowhere to go."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{folder}: cannot be written, as {nearest} is no writable folder")


def _draw(study: Study, results: list[StudyRow], folder: Path) -> list[Path]:
    from hil.studies.plots import write_plot

    files = [path for plot in study.plots for path in write_plot(study, plot, results, folder)]
    if any(plot.y == "basis" for plot in study.plots):
        antenna = study.hardware.pixel_antenna()
        sizes = np.linalg.norm(antenna.basis.reshape(2, -1, antenna.n_eff), axis=0)
        rows = [
            {"phi_deg": phi_deg, **{f"pattern{k}": size for k, size in enumerate(row, 1)}}
            for phi_deg, row in zip(antenna.phi_deg.tolist(), sizes.tolist(), strict=True)
        ]
        write_csv(folder / "basis.csv", rows)
        files.append(folder / "basis.csv")
    return files
