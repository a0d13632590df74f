"""Training a codebook, and trying codebooks on channels that they were not trained on."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hil import __version__
from hil.optimize.setup import warn_of_idle
from hil.studies.answers import open_answers
from hil.studies.batches import Progress, Resources, complete, distinct
from hil.studies.results import table
from hil.studies.running import DEFAULT_STORE, solve_study
from hil.studies.schema import Case, Design, StudyFile
from hil.studies.study import parse_study
from hil.studies.tasks import designing_for
from hil.studies.workers import check_workers
from models.files.codebook_file import (
    Codebook,
    bundled_codebook,
    check_codebook_suffix,
    load_codebook,
    save_codebook,
)
from models.files.toml_file import validate

# Hundreds of channels are searched, so each gets less than the default effort.
_EFFORT = {"effort": 0.25}
_RECORDED = {"design", "design_effort", "environment", "pattern", "switch_on", "switch_off"}
_NOT_TRAINED_ON = {"antenna", "tx", "rx", "fixed_tx", "fixed_rx", "coding", "beamforming"}


def train_codebook(
    size: int,
    output: str | os.PathLike[str],
    *,
    design: Design = "pattern",
    seed: int = 0,
    store: str | os.PathLike[str] = DEFAULT_STORE,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> tuple[str, ...]:
    """Choose `size` coders and write them to the .json file `output`.

    `settings` are keys of a study's sweep, such as `antenna` or `training_channels`.
    """
    check_codebook_suffix(Path(output))
    check_workers(workers, scheduler)
    recipe = {"coding": "codebook", "design": design, "codebook_size": size}
    case = validate({**_EFFORT, **_given(settings), **recipe}, Case, "")
    recorded = _RECORDED - case.idle_keys()
    if case.design == "kmeans":
        recorded = Case.model_fields.keys() - case.idle_keys() - _NOT_TRAINED_ON
    warn_of_idle(_given(settings).keys() - recorded - {"antenna"})
    task = designing_for(case, validate({"seed": seed}, StudyFile, "").seed)
    with open_answers(Path(store)) as answers:
        complete(distinct([task]), answers, Resources(workers, scheduler, on_progress))
        coders = tuple(answers.read(task.key, 1)[0])
    training = case.model_dump(mode="json", include=recorded)
    training |= {"seed": seed, "version": __version__}
    save_codebook(Codebook(coders, case.pixel_antenna().fingerprint, training), Path(output))
    return coders


def evaluate_codebooks(
    *codebooks: str | os.PathLike[str],
    sizes: Sequence[int] = (),
    channels: int = 50,
    store: str | os.PathLike[str] = DEFAULT_STORE,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **settings: object,
) -> list[dict[str, Any]]:
    """A study's rows for each codebook, with the full search as the baseline, and fixed antennas.

    With no file, the bundled codebook is tried. `sizes` tries the first few coders only.
    """
    variants: list[dict[str, Any]] = []
    paths: list[Path | None] = [*map(Path, codebooks)]
    for path in dict.fromkeys(paths or [None]):
        count = len((bundled_codebook() if path is None else load_codebook(path)).coders)
        label = "bundled" if path is None else str(path)[-60:]
        book = {"label": label, "coding": "codebook", "codebook_size": list(sizes) or count}
        variants.append(book | _given({"codebook": path}))
    variants += [{"label": "fixed antennas", "coding": "fixed"}, {"label": "full search"}]
    content = {"baseline": "full search", "sweep": _EFFORT, "variant": variants}
    study = parse_study(content, "", None, _given({**settings, "channels": channels}))
    return table(study, solve_study(study, store, Resources(workers, scheduler, on_progress))[0])


def _given(settings: Mapping[str, object]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}
