"""A study file, checked and spread out into its points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from hil.optimize.setup import with_implied
from hil.studies.load_tables import LOAD_TABLES, described
from hil.studies.schema import MAX_POINTS, Case, PlotTable, StudyFile, Variant, Version
from models.errors import InputError
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import Section, key_error, suggest, toml_table, validate

SHIPPED = Path(__file__).parent / "shipped"
# A quick study shows that the file works. Its few channels give no figures worth quoting.
_QUICK = {"channels": 4}
# Four rows of four. More would not fit on a page.
_MOST_PANELS = 16

# Each key's checked values.
_Axes = dict[str, list[Any]]


@dataclass(frozen=True)
class StudyPoint:
    variant: str
    case: Case
    channels: int

    def level(self, key: str) -> Any:
        """The value of a key or of "variant"; None where the key has no effect."""
        if key == "variant":
            return self.variant
        if key in self._idle:
            return None
        value = getattr(self.case, key)
        return described(value) if key in LOAD_TABLES else value

    @cached_property
    def _idle(self) -> set[str]:
        return self.case.idle_keys()


@dataclass(frozen=True)
class Study:
    """`keys` are those that the file gives, in its order. `hardware` is the first combination."""

    name: str
    seed: int
    baseline: str | None
    keys: tuple[str, ...]
    points: tuple[StudyPoint, ...]
    plots: tuple[PlotTable, ...]
    hardware: Case

    def levels(self, key: str, variant: str | None = None) -> list[Any]:
        """The values that a key takes, in the file's order."""
        points = (point for point in self.points if variant in (None, point.variant))
        return [level for level in dict.fromkeys(p.level(key) for p in points) if level is not None]

    def swept(self, variant: str | None = None) -> list[str]:
        """The keys that vary within this variant, or within any."""
        variants = self.levels("variant") if variant is None else [variant]
        return [key for key in self.keys if any(len(self.levels(key, v)) > 1 for v in variants)]

    def x_of(self, plot: PlotTable) -> str:
        return plot.x or next((key for key in self.swept() if key != plot.panels), "variant")

    def line_keys(self, plot: PlotTable) -> list[str]:
        """What tells a plot's lines apart."""
        keys = ["variant"] * (len(self.levels("variant")) > 1) + self.swept()
        return [key for key in keys if key not in (self.x_of(plot), plot.panels)]


def shipped_studies() -> dict[str, str]:
    """The name and the title of each study that comes with the package."""
    paths = sorted(SHIPPED.glob("*.toml"))
    return {path.stem: toml_table(read_text(path), path.name)["name"] for path in paths}


def study_path(study: Path | str) -> Path:
    """The file itself, or else the shipped study of that name."""
    path, names = Path(study), shipped_studies()
    if path.is_file():
        return path
    if str(study) in names:
        return SHIPPED / f"{study}.toml"
    if not path.suffix and not path.exists():
        raise InputError(f"{study}: no such file, nor a shipped study ({', '.join(names)})")
    return path


def load_study(path: Path, overrides: Mapping[str, Any], *, quick: bool = False) -> Study:
    """`overrides` replace the file's values, after those of its `[quick]` table."""
    table = toml_table(read_text(path, MEGABYTE), str(path))
    return parse_study(
        {"name": path.stem, **table}, str(path), path.absolute().parent, overrides, quick
    )


def parse_study(
    table: Mapping[str, Any],
    source: str,
    folder: Path | None,
    overrides: Mapping[str, Any],
    quick: bool = False,
) -> Study:
    validate(table, Version, source)
    file = validate(table, StudyFile, source, folder)
    draft = _Draft(file, _Place(source, folder))
    if quick:
        draft.counts = dict.fromkeys(draft.counts)
        draft.change(_QUICK | file.quick, _Place(source, folder, ("quick",)))
    draft.change(overrides, _Place("", None))
    merged = {label: draft.sweep | axes for label, axes in draft.variants.items()}
    if sum(math.prod(map(len, axes.values())) for axes in merged.values()) > MAX_POINTS:
        raise InputError(f"{source}: the sweep has more than the limit of {MAX_POINTS:,} points")
    points = [
        point
        for label, axes in merged.items()
        for point in _points(label, axes, draft.counts[label] or draft.channels, source)
    ]
    only_basis = {plot.y for plot in file.plot} == {"basis"}
    keys = tuple(dict.fromkeys(key for axes in merged.values() for key in axes))
    chosen = () if only_basis else tuple(points)
    study = Study(file.name, draft.seed, file.baseline, keys, chosen, file.plot, points[0].case)
    _check_names(study, list(merged), source)
    return study


@dataclass(frozen=True)
class _Place:
    """Where values came from, for their paths and for errors."""

    source: str
    folder: Path | None
    within: tuple[str | int, ...] = ()

    def axes(self, table: Mapping[str, Any]) -> _Axes:
        """A list is swept, but for a plain list of antenna numbers."""
        axes = {}
        for key, value in table.items():
            listed = isinstance(value, list | tuple)
            if listed and key in ("fixed_tx", "fixed_rx"):
                listed = not all(isinstance(entry, int) for entry in value)
            if listed and not 0 < len(value) <= MAX_POINTS:
                raise self.error(key, f"a list has from 1 to {MAX_POINTS:,} values")
            axes[key] = [self.value(Case, key, entry) for entry in (value if listed else [value])]
        return axes

    def value(self, model: type[Section], key: str, value: object) -> Any:
        return getattr(validate({key: value}, model, self.source, self.folder, self.within), key)

    def error(self, key: str, problem: str) -> InputError:
        return key_error(self.source, (*self.within, key), problem)


class _Draft:
    """A study's values while they are being replaced. `counts` are the variants' own channels."""

    def __init__(self, file: StudyFile, place: _Place) -> None:
        self.channels, self.seed = file.channels, file.seed
        self.sweep = replace(place, within=("sweep",)).axes(file.sweep)
        variants = file.variant or (Variant(label=file.name[:60] or "Study"),)
        self.counts = {variant.label: variant.channels for variant in variants}
        if len(self.counts) < len(variants):
            raise place.error("variant", "two variants have the same label")
        self.variants = {
            variant.label: replace(place, within=("variant", n)).axes(variant.model_extra or {})
            for n, variant in enumerate(variants)
        }

    def change(self, values: Mapping[str, Any], place: _Place) -> None:
        """A key is replaced wherever it is given, and "Label.key" in that variant alone."""
        for name, value in values.items():
            label, _, key = name.rpartition(".")
            if label and label not in self.variants:
                raise place.error(name, f"no variant has this label: {suggest(label, self.counts)}")
            if label and key == "channels":
                self.counts[label] = place.value(StudyFile, key, value)
            elif label:
                self.variants[label] |= place.axes({key: value})
            elif key in ("channels", "seed"):
                setattr(self, key, place.value(StudyFile, key, value))
            else:
                tables = [axes for axes in (self.sweep, *self.variants.values()) if key in axes]
                for axes in tables or [self.sweep]:
                    axes |= place.axes({key: value})


def _points(label: str, axes: _Axes, channels: int, source: str) -> list[StudyPoint]:
    """Every combination, once: those that differ only in keys without effect are one point."""
    points: dict[tuple[Any, ...], StudyPoint] = {}
    for values in product(*axes.values()):
        case = validate(with_implied(dict(zip(axes, values, strict=True))), Case, source)
        if case.coding == "codebook" and case.design and case.codebook_size is None:
            raise InputError(f"{source}: a codebook design needs a codebook_size")
        if case.switches or case.varactors:
            try:
                case.check_loads(case.link())
            except InputError as error:
                raise InputError(f"{source}: {label}: {error}") from error
        point = StudyPoint(label, case, channels)
        points.setdefault(tuple(point.level(key) for key in axes), point)
    return list(points.values())


def _check_names(study: Study, labels: list[str], source: str) -> None:
    def check(key: tuple[str | int, ...], name: str | None, known: list[str], kind: str) -> None:
        if name is not None and name not in known:
            raise key_error(source, key, f"{name!r} is not {kind}: {suggest(name, known)}")

    check(("baseline",), study.baseline, labels, "the label of a variant")
    names = [plot.name or plot.y for plot in study.plots]
    for n, plot in enumerate(study.plots):
        if names[n].lower() in map(str.lower, names[:n]):
            raise key_error(source, ("plot", n), f"two plots are called {names[n]}: give a name")
        if plot.y == "basis":
            continue
        check(("plot", n, "x"), plot.x, ["variant", *study.keys], "a key of the sweep")
        check(("plot", n, "panels"), plot.panels, ["variant", *study.keys], "a key of the sweep")
        check(("plot", n, "bound"), plot.bound, labels, "the label of a variant")
        if plot.y in ("gain", "share") and study.baseline is None:
            raise key_error(source, ("plot", n, "y"), f"a plot of {plot.y} needs a baseline")
        if plot.panels and not 0 < len(study.levels(plot.panels)) <= _MOST_PANELS:
            raise key_error(source, ("plot", n, "panels"), f"a plot has 1 to {_MOST_PANELS} panels")
        if not study.levels(study.x_of(plot)):
            raise key_error(source, ("plot", n, "x"), f"{plot.x} has no effect on any point")
