"""How a campaign stands, read from the store alone, so that any process can ask."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.campaigns.columns import Cell, cells, headings
from hil.campaigns.points import AXES
from hil.campaigns.schema import Thresholds, parse_campaign
from hil.campaigns.stored import PointState, StoredCampaign
from hil.runs.events import Status
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import RunRecord, ratio_db, share_of_optimum
from models.files.formatting import decibels, watts


@dataclass(frozen=True)
class PointResult(PointState):
    """A point with its latest run, if it has one, and the `arguments` of its step's call."""

    run: RunRecord | None
    arguments: Mapping[str, Cell] = field(default_factory=dict)

    @property
    def returned(self) -> Mapping[str, Cell]:
        """What the step's `call` and `read` gave for this point."""
        values: Mapping[str, Cell] = self.outcome.get("returned", {})
        return values

    def value(self, key: str) -> float | None:
        """A number from the result, such as "p_dc_w", "p_rf_w" or a reference's "change_db"."""
        number: float | None = self.outcome.get(key, self.run and self.run.result.get(key))
        return number

    @property
    def gain_db(self) -> float | None:
        return ratio_db(self.value("p_dc_w") or 0.0, self.value("baseline_p_dc_w") or 0.0)

    @property
    def p_dc_dbm(self) -> float | None:
        return ratio_db(self.value("p_dc_w") or 0.0, 1e-3)

    @property
    def efficiency(self) -> float | None:
        """DC power over the rectifiers' RF input, where a power meter gave that."""
        p_dc_w, p_rf_w = self.value("p_dc_w"), self.value("p_rf_w")
        return p_dc_w / p_rf_w if p_dc_w is not None and p_rf_w else None

    @property
    def share_of_optimum(self) -> float | None:
        return None if self.run is None else share_of_optimum(self.run.result)


@dataclass(frozen=True)
class CampaignStatus:
    """`violations` says, in a sentence each, which thresholds the finished points have broken."""

    campaign_id: str
    name: str
    simulated: bool
    status: Status
    reason: str
    started_utc: str
    ended_utc: str | None
    points: tuple[PointResult, ...]
    readings: int
    time_left_s: float
    has_thresholds: bool
    violations: tuple[str, ...]

    @property
    def runs(self) -> list[PointResult]:
        return [result for result in self.points if result.point.measures]

    @property
    def current(self) -> PointResult | None:
        """The point under way, or the next."""
        return next((result for result in self.points if result.status == "pending"), None)

    @property
    def passed(self) -> bool:
        return self.status == "completed" and not self.violations

    def count(self, status: str) -> int:
        """How many of the runs are "done", "failed" or "pending"."""
        return sum(result.status == status for result in self.runs)


def point_rows(points: Sequence[PointResult]) -> list[dict[str, Any]]:
    """The same keys for every kind of point, in JSON and in CSV. The user's own come last."""
    return [_fields(result) | own for result, own in zip(points, own_columns(points), strict=True)]


def own_columns(points: Sequence[PointResult]) -> list[dict[str, Cell]]:
    """Each point's arguments, labels from a settings file and returned values, by heading."""
    groups: dict[str, list[Mapping[str, Cell]]] = {
        "argument": [result.arguments for result in points],
        "source": [result.point.parameters.get("columns", {}) for result in points],
        "returned": [result.returned for result in points],
    }
    names = {group: [name for row in rows for name in row] for group, rows in groups.items()}
    titles = headings(names, _fields(points[0]))
    return [
        {title: groups[group][row].get(name) for (group, name), title in titles.items()}
        for row in range(len(points))
    ]


def _fields(result: PointResult) -> dict[str, Any]:
    point, run = result.point, result.run
    return {
        "point": point.position,
        "kind": point.kind,
        "label": point.label,
        "step": point.step,
        "step_name": point.parameters.get("step_name"),
        **{axis: point.parameters.get(axis) for axis in AXES},
        "status": result.status,
        "attempts": result.attempts,
        "run_id": run and run.run_id,
        "started_utc": run and run.started_utc,
        "readings": run and run.readings,
        **{key: result.value(key) for key in ("p_dc_w", "baseline_p_dc_w", "optimum_p_dc_w")},
        "tracked_p_dc_w": run and run.tracked_p_dc_w,
        "gain_db": result.gain_db,
        "drift_db": result.value("change_db"),
        "reason": "" if result.status == "done" else result.reason,
        "setting": point.parameters.get("setting"),
        **{key: result.value(key) for key in ("held_from", "backoff_db")},
        "p_dc_dbm": result.p_dc_dbm,
        **{
            key: result.value(key)
            for key in ("p_dc_uncertainty_w", "gain_uncertainty_db", "p_rf_w")
        },
        "efficiency": result.efficiency,
        "prediction_error": result.value("prediction_error"),
        "start_from": run and run.header.options.get("start_from"),
    }


def campaign_status(campaign: PathLike = "last", store: PathLike = DEFAULT_STORE) -> CampaignStatus:
    """By id, by "last", or the latest campaign that was started from a file."""
    with Store(store) as opened:
        return status_of(StoredCampaign.find(opened, campaign))


def list_campaigns(store: PathLike = DEFAULT_STORE) -> list[CampaignStatus]:
    """Every campaign in a store, oldest first."""
    with Store(store) as opened:
        return [status_of(stored) for stored in StoredCampaign.all(opened)]


def status_of(stored: StoredCampaign) -> CampaignStatus:
    status, reason, ended_utc = stored.state()
    entries = stored.entries()
    runs = stored.store.campaign_runs(stored.campaign_id)
    latest = {run.header.point: run for run in runs}
    file = parse_campaign(stored.text, stored.name, stored.path.parent)
    points = tuple(
        PointResult(
            **vars(entry),
            run=latest.get(entry.point.position),
            arguments=cells(file.step[entry.point.step].arguments_at(entry.point.place)),
        )
        for entry in entries
    )
    behind, total, seconds_each = stored.pace()
    behind += sum(
        min(result.run.readings, result.point.readings)
        for result in points
        if result.status == "pending" and result.attempts and result.run
    )
    thresholds = file.thresholds
    return CampaignStatus(
        campaign_id=stored.campaign_id,
        name=stored.name,
        simulated=stored.simulated,
        status=status,
        reason=reason,
        started_utc=stored.started_utc,
        ended_utc=ended_utc,
        points=points,
        readings=sum(run.readings for run in runs),
        time_left_s=(total - behind) * seconds_each,
        has_thresholds=thresholds is not None,
        violations=() if thresholds is None else tuple(_violations(thresholds, points)),
    )


def _violations(limits: Thresholds, points: Sequence[PointResult]) -> Iterator[str]:
    failed = sum(result.status == "failed" for result in points)
    if failed > limits.max_failed_points:
        yield f"failed points: {failed}, above max_failed_points = {limits.max_failed_points}"
    for result in points:
        if result.status == "done":
            for problem in _problems(limits, result):
                yield f"point {result.point.position} ({result.point.label}): {problem}"


def _problems(limits: Thresholds, result: PointResult) -> Iterator[str]:
    if result.point.kind == "reference" and limits.max_drift is not None:
        drift_db = result.value("change_db")
        if drift_db is None or abs(drift_db) > limits.max_drift:
            yield f"drift {decibels(drift_db)} is beyond max_drift = {limits.max_drift:g} dB"
    if not result.point.measures:
        return
    gain_db, p_dc_w, share = result.gain_db, result.value("p_dc_w"), result.share_of_optimum
    has_baseline = result.value("baseline_p_dc_w") is not None
    if (
        limits.min_gain is not None
        and has_baseline
        and (gain_db is None or gain_db < limits.min_gain)
    ):
        yield f"gain {decibels(gain_db)} is below min_gain = {limits.min_gain:g} dB"
    if limits.min_power is not None and (p_dc_w or 0.0) < limits.min_power:
        yield f"power {watts(p_dc_w)} is below min_power = {watts(limits.min_power)}"
    least = limits.min_share_of_optimum
    if least is not None and share is not None and share < least:
        yield f"{share:.1%} of the optimum is below min_share_of_optimum = {least:.1%}"
