"""How a campaign stands, read from the store alone, so that any process can ask."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hil.campaigns.points import AXES
from hil.campaigns.schema import Thresholds, parse_campaign
from hil.campaigns.stored import PointState, StoredCampaign
from hil.runs.events import Status
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.record import RunRecord
from models.files.formatting import decibels, watts


@dataclass(frozen=True)
class PointResult(PointState):
    """A point with its latest run, if it has one."""

    run: RunRecord | None

    def value(self, key: str) -> float | None:
        """A number from the run's result, such as "p_dc_w" or a reference's "change_db"."""
        return None if self.run is None else self.run.result.get(key)

    @property
    def gain_db(self) -> float | None:
        return None if self.run is None else self.run.gain_db

    @property
    def share_of_optimum(self) -> float | None:
        p_dc_w, optimum_w = self.value("p_dc_w"), self.value("optimum_p_dc_w")
        return p_dc_w / optimum_w if p_dc_w is not None and optimum_w else None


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
        return [result for result in self.points if result.point.kind == "run"]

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


def point_fields(result: PointResult) -> dict[str, Any]:
    """The same keys for every kind of point, in JSON and in CSV."""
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
    points = tuple(PointResult(**vars(e), run=latest.get(e.point.position)) for e in entries)
    behind, total, seconds_each = stored.pace()
    behind += sum(
        min(result.run.readings, result.point.readings)
        for result in points
        if result.status == "pending" and result.attempts and result.run
    )
    thresholds = parse_campaign(stored.text, stored.name, stored.path.parent).thresholds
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
    if result.point.kind != "run":
        return
    gain_db, p_dc_w, share = result.gain_db, result.value("p_dc_w"), result.share_of_optimum
    if limits.min_gain is not None and (gain_db is None or gain_db < limits.min_gain):
        yield f"gain {decibels(gain_db)} is below min_gain = {limits.min_gain:g} dB"
    if limits.min_power is not None and (p_dc_w or 0.0) < limits.min_power:
        yield f"power {watts(p_dc_w)} is below min_power = {watts(limits.min_power)}"
    least = limits.min_share_of_optimum
    if least is not None and share is not None and share < least:
        yield f"{share:.1%} of the optimum is below min_share_of_optimum = {least:.1%}"
