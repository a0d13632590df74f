"""A folder of runs: finding them and reading them back."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeAlias

from hil.runs.events import Measured
from hil.runs.store.database import Database
from hil.runs.store.record import Attachment, LogEntry, RunRecord, reading_from_row, record_from_row
from hil.runs.store.writer import write_log
from models.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

DEFAULT_STORE = "hil-runs"
CAMPAIGN_PREFIX = "campaign-"
KILLED = "the process ended without closing the record"

# Readings in one query. More take more memory; fewer take more queries.
_PAGE = 2000
_SELECT_RUNS = """
SELECT *, (SELECT coalesce(max(reading) + 1, 0) FROM readings WHERE run = number) AS readings
FROM runs
"""


class Store:
    """Use it in a `with` block. Any number of processes may read and write one store at once."""

    def __init__(self, directory: PathLike = DEFAULT_STORE, *, create: bool = False) -> None:
        self.directory = Path(directory).expanduser()
        self.database = Database(self.directory, create=create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def runs(self, limit: int | None = None) -> list[RunRecord]:
        """The latest `limit` runs, or all of them, oldest first."""
        return self._select("ORDER BY number DESC LIMIT ?", [-1 if limit is None else limit])[::-1]

    def campaign_runs(self, campaign_id: str) -> list[RunRecord]:
        return self._select("WHERE campaign_id = ? ORDER BY number", [campaign_id])

    def find(self, run: str) -> RunRecord:
        """The run with this id, or with this as the start or end of its id, or "last"."""
        if run == "last":
            found = self.runs(1)
        else:
            found = self._select("WHERE run_id = ?", [run]) or self._select(
                "WHERE ?1 != '' AND ?1 IN "
                "(substr(run_id, 1, length(?1)), substr(run_id, -length(?1))) LIMIT 2",
                [run],
            )
        if not found and names_campaign(run):
            raise InputError(f"{run} is a campaign: use `hil campaign status` or `resume` for it")
        if not found:
            raise InputError(
                f"the store {self.directory} has no run {run!r}: see `hil runs list`, "
                "or name another store with --store"
            )
        if len(found) > 1:
            raise InputError(f"{run!r} fits several runs: give more of the id")
        return found[0]

    def readings(self, run: RunRecord) -> Iterator[Measured]:
        """The `run.readings` readings in order."""
        return map(reading_from_row, self.rows(run))

    def rows(self, run: RunRecord) -> Iterator[sqlite3.Row]:
        """`readings` as they are stored, fetched a page at a time so that memory stays flat."""
        for start in range(0, run.readings, _PAGE):
            yield from self.database.execute(
                "SELECT * FROM readings WHERE run = ? AND reading >= ? AND reading < ? "
                "ORDER BY reading",
                (run.number, start, min(start + _PAGE, run.readings)),
            )

    def count(self, run: RunRecord, purpose: str) -> int:
        """How many of the `run.readings` readings have this purpose."""
        statement = "SELECT count(*) FROM readings WHERE run = ? AND reading < ? AND purpose = ?"
        return int(self.database.execute(statement, (run.number, run.readings, purpose))[0][0])

    def last_time_s(self, run: RunRecord) -> float:
        """The bench's clock at the run's last reading."""
        statement = "SELECT time_s FROM readings WHERE run = ? ORDER BY reading DESC LIMIT 1"
        rows = self.database.execute(statement, (run.number,))
        return float(rows[0][0]) if rows else 0.0

    def log(self, run: RunRecord) -> list[LogEntry]:
        statement = "SELECT utc, kind, text FROM log WHERE run = ? ORDER BY rowid"
        return [LogEntry(*row) for row in self.database.execute(statement, (run.number,))]

    def notes(self, run: RunRecord) -> list[str]:
        return [entry.text for entry in self.log(run) if entry.kind == "note"]

    def add_note(self, run: RunRecord, text: str) -> None:
        write_log(self.database, run.number, "note", text)

    def attachments(self, run: RunRecord, role: str | None = None) -> list[Attachment]:
        rows = self.database.execute(
            "SELECT role, name, content FROM attachments JOIN contents USING (sha256) "
            "WHERE run = ?1 AND (?2 IS NULL OR role = ?2) ORDER BY role, name",
            (run.number, role),
        )
        return [Attachment(*row) for row in rows]

    def attachment_names(self, run: RunRecord) -> dict[str, list[str]]:
        """File names by role."""
        names: dict[str, list[str]] = {}
        statement = "SELECT role, name FROM attachments WHERE run = ? ORDER BY role, name"
        for role, name in self.database.execute(statement, (run.number,)):
            names.setdefault(role, []).append(name)
        return names

    def channel_path(self, run_id: str) -> Path:
        """Where a run's estimated channel is also kept as a plain .npy file."""
        return self.directory / "channels" / f"{run_id}.npy"

    def report_path(self, name: str) -> Path:
        """Where the page of a run or campaign goes by default."""
        return self.directory / "reports" / f"{name}.html"

    def _select(self, clause: str, values: Sequence[object]) -> list[RunRecord]:
        rows = self.database.execute(f"{_SELECT_RUNS} {clause}", values)
        return [self._checked(record_from_row(row)) for row in rows]

    def _checked(self, run: RunRecord) -> RunRecord:
        if run.status != "running" or self.database.is_live(run.run_id):
            return run
        # It may have ended between the query and the look at its lock.
        (row,) = self.database.execute(f"{_SELECT_RUNS} WHERE number = ?", (run.number,))
        run = record_from_row(row)
        return replace(run, status="interrupted", reason=KILLED) if run.status == "running" else run


def names_campaign(word: str) -> bool:
    """Whether a command's argument is a campaign's id or file rather than a run's id."""
    return word.startswith(CAMPAIGN_PREFIX) or word.lower().endswith(".toml")


def list_runs(store: PathLike = DEFAULT_STORE) -> list[RunRecord]:
    """Every run in a store, oldest first, without its readings."""
    with Store(store) as opened:
        return opened.runs()
