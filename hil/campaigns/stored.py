"""A campaign's rows in the store: what it set out to do, and how far each point has come."""

import json
import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from hil.campaigns.points import Point
from hil.runs.events import Status
from hil.runs.store import KILLED, PathLike, Store
from hil.runs.store.database import utc_now
from hil.runs.store.writer import storable
from models.errors import InputError

PointStatus = Literal["pending", "done", "failed", "skipped"]


@dataclass(frozen=True)
class PointState:
    """`outcome` holds what a finished point found beyond its run's result."""

    point: Point
    status: PointStatus
    attempts: int
    reason: str
    outcome: Mapping[str, Any] = field(default_factory=dict, kw_only=True)


class StoredCampaign:
    def __init__(self, store: Store, row: sqlite3.Row) -> None:
        self.store = store
        self.number: int = row["number"]
        self.campaign_id: str = row["campaign_id"]
        self.name: str = row["name"]
        self.path = Path(row["path"])
        self.text: str = row["text"]
        self.bench_text: str = row["bench_text"]
        self.simulated = bool(row["simulated"])
        self.options: dict[str, Any] = json.loads(row["options"])
        self.started_utc: str = row["started_utc"]

    @classmethod
    def all(cls, store: Store) -> list["StoredCampaign"]:
        """Oldest first."""
        rows = store.database.execute("SELECT * FROM campaigns ORDER BY number")
        return [cls(store, row) for row in rows]

    @classmethod
    def find(cls, store: Store, campaign: PathLike) -> "StoredCampaign":
        """By id or a unique end of it, by "last", or the latest that was started from a file."""
        word, campaigns = str(campaign), cls.all(store)
        found = [stored for stored in campaigns if stored.path.resolve() == Path(word).resolve()][
            -1:
        ]
        if word == "last":
            found = campaigns[-1:]
        elif not found and re.fullmatch(r"[\w-]+", word):
            found = [stored for stored in campaigns if stored.campaign_id.endswith(word)]
        if len(found) > 1:
            raise InputError(f"{word!r} fits several campaigns: give more of the id")
        if not found:
            raise InputError(
                f"the store {store.directory} has no campaign {word!r}: start it with "
                "`hil campaign run`, or name another store with --store"
            )
        return found[0]

    def state(self) -> tuple[Status, str, str | None]:
        """Status, reason and end time. The lock is read first, so a clean end is never missed."""
        live = self.store.database.is_live(self.campaign_id)
        ((status, reason, ended_utc),) = self._query(
            "SELECT status, reason, ended_utc FROM campaigns WHERE number = ?"
        )
        if status == "running" and not live:
            return "interrupted", KILLED, None
        return status, reason, ended_utc

    def set_state(self, status: Status, reason: str = "") -> None:
        self._query(
            "UPDATE campaigns SET status = ?2, reason = ?3, ended_utc = ?4 WHERE number = ?1",
            status,
            storable(reason),
            None if status == "running" else utc_now(),
        )

    def entries(self) -> list[PointState]:
        rows = self._query("SELECT * FROM points WHERE campaign = ? ORDER BY position")
        return list(map(_entry, rows))

    def count_attempt(self, point: Point) -> None:
        self._query(
            "UPDATE points SET attempts = attempts + 1 WHERE campaign = ? AND position = ?",
            point.position,
        )

    def settle(
        self,
        point: Point,
        status: PointStatus,
        reason: str,
        duration_s: float | None,
        outcome: Mapping[str, Any] | None = None,
    ) -> None:
        """`duration_s` is None unless the point was done in one go, and so shows the pace."""
        self._query(
            "UPDATE points SET status = ?3, reason = ?4, duration_s = ?5, parameters = ?6 "
            "WHERE campaign = ?1 AND position = ?2",
            point.position,
            status,
            storable(reason),
            duration_s,
            json.dumps({**point.parameters, **({"outcome": outcome} if outcome else {})}),
        )

    def requeue_failed(self) -> None:
        """Failed points start afresh, after the prompts and calls that led to their place."""
        with self.store.database.transaction():
            for position in _actions_to_repeat(self.entries()):
                self._query(
                    "UPDATE points SET status = 'pending' WHERE campaign = ? AND position = ?",
                    position,
                )
            self._query(
                "UPDATE points SET status = 'pending', attempts = 0, reason = '' "
                "WHERE campaign = ? AND status = 'failed'"
            )

    def pace(self) -> tuple[int, int, float]:
        """Planned readings that are behind and in all, and the seconds that one has taken."""
        ((behind, total, seconds_each),) = self._query(
            "SELECT total(readings * (status != 'pending')), total(readings), "
            "total(duration_s * (kind IN ('run', 'measure'))) "
            "/ total(readings * (kind IN ('run', 'measure') AND duration_s IS NOT NULL)) "
            "FROM points WHERE campaign = ?"
        )
        return int(behind), int(total), seconds_each or self.options["reading_time_s"]

    def latest_run_id(self, point: Point | None = None) -> str | None:
        """Of one point, or of the whole campaign. Calibrations do not count."""
        rows = self.store.database.execute(
            "SELECT run_id FROM runs WHERE campaign_id = ?1 AND (?2 IS NULL OR point = ?2) "
            "AND kind != 'calibration' ORDER BY number DESC LIMIT 1",
            (self.campaign_id, point and point.position),
        )
        return rows[0][0] if rows else None

    def previous_channel(self, point: Point) -> str | None:
        """The latest run with a channel of the point's antennas, at its frequency if any is."""
        values = point.parameters
        rows = self._query(
            "SELECT run_id FROM points JOIN runs ON campaign_id = ?2 AND point = position "
            "WHERE campaign = ?1 AND runs.status = 'completed' "
            "AND json_extract(parameters, '$.tx') = json(?3) "
            "AND json_extract(parameters, '$.rx') = json(?4) "
            "AND EXISTS (SELECT 1 FROM attachments WHERE run = runs.number AND role = 'channel') "
            "ORDER BY abs(json_extract(parameters, '$.frequency_hz') - ?5) < 1 DESC, "
            "runs.number DESC LIMIT 1",
            self.campaign_id,
            json.dumps(values["tx"]),
            json.dumps(values["rx"]),
            values["frequency_hz"],
        )
        return rows[0][0] if rows else None

    def adopt(self, run_id: str, point: Point) -> None:
        """Count a run that knows nothing of campaigns as that of `point`."""
        self.store.database.execute(
            "UPDATE runs SET campaign_id = ?, point = ? WHERE run_id = ?",
            (self.campaign_id, point.position, run_id),
        )

    def anchor_run_id(self, point: Point) -> str | None:
        """The first completed run of the point's step and place, which references repeat."""
        rows = self._query(
            "SELECT run_id FROM points JOIN runs ON campaign_id = ?2 AND point = position "
            "WHERE campaign = ?1 AND step = ?3 AND json_extract(parameters, '$.place') IS ?4 "
            "AND runs.kind IN ('run', 'measure') AND runs.status = 'completed' "
            "ORDER BY runs.number LIMIT 1",
            self.campaign_id,
            point.step,
            point.place,
        )
        return rows[0][0] if rows else None

    def _query(self, statement: str, *values: object) -> list[sqlite3.Row]:
        """The first parameter is always this campaign's number."""
        return self.store.database.execute(statement, (self.number, *values))


def _entry(row: sqlite3.Row) -> PointState:
    parameters = json.loads(row["parameters"])
    outcome = parameters.pop("outcome", {})
    point = Point(
        row["position"], row["step"], row["kind"], row["label"], parameters, row["readings"]
    )
    return PointState(point, row["status"], row["attempts"], row["reason"], outcome=outcome)


def _actions_to_repeat(entries: Sequence[PointState]) -> Iterator[int]:
    """From the first step with a failed point on.

    Of a swept call, only the places that have work left, and the last, which later steps inherit.
    """
    first = min((entry.point.step for entry in entries if entry.status == "failed"), default=None)
    needed, step = False, None
    for entry in reversed(entries):
        point = entry.point
        if first is None or point.step < first:
            return
        needed, step = needed or point.step != step, point.step
        if point.kind not in ("prompt", "call"):
            needed |= entry.status in ("failed", "pending")
        elif point.place is None or needed:
            needed = False
            yield point.position
