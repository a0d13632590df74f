"""Points that hold a setting instead of searching: a given one, or an earlier point's best."""

from collections.abc import Iterable, Sequence

from hil.campaigns.points import Point
from hil.campaigns.status import PointResult
from hil.runs.result import stored_result
from hil.runs.settings_table import SettingsTable, stored_settings
from hil.runs.store import Store
from models.setting import Setting

# What a held point's run measures, in order. A given setting has no baseline.
ROLES = ("offset", "held", "baseline")


def is_source(earlier: Point, point: Point) -> bool:
    """Whether `point`'s `best_of` names `earlier`, by its number or its step's name."""
    named, values = point.parameters["best_of"], earlier.parameters
    if not earlier.measures or earlier.step >= point.step:
        return False
    if any(list(values[end]) != list(point.parameters[end]) for end in ("tx", "rx")):
        return False
    if isinstance(named, int):
        return earlier.position == named
    return bool(values["step_name"].strip().casefold() == named.strip().casefold())


def chosen_source(results: Sequence[PointResult], point: Point) -> PointResult | None:
    """The strongest finished one. A step keeps its first choice, even if a retry finds better."""
    done = [result for result in results if result.status == "done"]
    sources = {r.point.position: r for r in done if is_source(r.point, point)}
    for result in done:
        alike = result.point.parameters.get("best_of") == point.parameters["best_of"]
        if alike and result.point.step == point.step and result.outcome["held_from"] in sources:
            return sources[result.outcome["held_from"]]
    return max(sources.values(), key=lambda result: result.value("p_dc_w") or 0.0, default=None)


def settings_of(store: Store, source: PointResult) -> list[Setting]:
    """A finished point's setting, and then its baseline if it has one."""
    assert source.run is not None
    if result := stored_result(store, source.run):
        return [result.setting, result.baseline]
    return stored_settings(store, source.run)[1:]


def held_table(settings: Iterable[Setting]) -> SettingsTable:
    """The meters' offset comes first, since a null of a pattern is no larger than it."""
    held, *others = settings
    muted = Setting(held.tx_coders, held.rx_coders, [0] * len(held.tx_weights), held.rx_weights)
    return SettingsTable([muted, held, *others], {"setting": ROLES[: 2 + len(others)]})
