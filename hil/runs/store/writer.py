"""Writing one run: each reading is committed on its own."""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping

from filelock import BaseFileLock

from hil.runs.events import Measured, Status
from hil.runs.store.database import Database, new_id, utc_now
from hil.runs.store.record import Attachment, Header, Provenance, RunRecord, reading_to_row
from models.files.formatting import jsonable

# A commit survives a killed process as it is; to survive a power cut it must be flushed to the
# disk. Readings that come faster than this, which no meter gives, share one flush in a log.
FLUSH_INTERVAL_S = 0.005

_INSERT_READING = f"INSERT INTO readings VALUES ({', '.join('?' * 16)})"


class RunWriter:
    """Holds a run's lock from `begin` or `reopen` until `end`."""

    def __init__(self, database: Database, number: int, run_id: str, lock: BaseFileLock) -> None:
        self.run_id = run_id
        self._database, self._number, self._lock = database, number, lock
        self._flushing, self._flushed_s = True, 0.0

    @classmethod
    def begin(
        cls,
        database: Database,
        header: Header,
        provenance: Provenance,
        attachments: Iterable[Attachment] = (),
    ) -> "RunWriter":
        run_id = new_id()
        lock = database.claim(run_id)
        try:
            with database.transaction():
                number = database.insert(
                    "runs",
                    run_id=run_id,
                    kind=header.kind,
                    strategy=header.strategy,
                    budget=header.budget,
                    seed=header.seed,
                    options=json.dumps(jsonable(header.options)),
                    bench_path=provenance.bench_path and storable(provenance.bench_path),
                    bench_text=provenance.bench_text,
                    simulated=provenance.simulated,
                    instruments=json.dumps(jsonable(provenance.instruments)),
                    software=json.dumps(jsonable(provenance.software)),
                    campaign_id=header.campaign_id,
                    point=header.point,
                    status="running",
                    started_utc=utc_now(),
                )
                writer = cls(database, number, run_id, lock)
                for attachment in attachments:
                    writer.attach(attachment)
        except BaseException:
            database.release(lock)
            raise
        return writer

    @classmethod
    def reopen(cls, database: Database, record: RunRecord) -> "RunWriter":
        lock = database.claim(record.run_id)
        try:
            database.execute(
                "UPDATE runs SET status = 'running', reason = '', ended_utc = NULL "
                "WHERE number = ?",
                (record.number,),
            )
        except BaseException:
            database.release(lock)
            raise
        return cls(database, record.number, record.run_id, lock)

    @property
    def readings(self) -> int:
        statement = "SELECT coalesce(max(reading) + 1, 0) FROM readings WHERE run = ?"
        return int(self._database.execute(statement, (self._number,))[0][0])

    def add(self, measured: Measured) -> None:
        self._flush_commits(time.perf_counter() - self._flushed_s >= FLUSH_INTERVAL_S)
        self._database.execute(_INSERT_READING, reading_to_row(self._number, measured))
        if self._flushing:
            self._flushed_s = time.perf_counter()

    def log(self, kind: str, text: str) -> None:
        write_log(self._database, self._number, kind, text)

    def attach(self, attachment: Attachment) -> None:
        """Keep a file with the run. Equal contents are stored once."""
        digest = hashlib.sha256(attachment.content).hexdigest()
        self._database.execute(
            "INSERT OR IGNORE INTO contents VALUES (?, ?)", (digest, attachment.content)
        )
        self._database.execute(
            "INSERT OR REPLACE INTO attachments VALUES (?, ?, ?, ?)",
            (self._number, attachment.role, attachment.name, digest),
        )

    def end(self, status: Status, reason: str, result: Mapping[str, object] | None = None) -> None:
        try:
            self._flush_commits(True)
            with self._database.transaction():
                self._database.execute(
                    "UPDATE runs SET status = ?, reason = ?, ended_utc = ?, result = ? "
                    "WHERE number = ?",
                    (
                        status,
                        storable(reason),
                        utc_now(),
                        json.dumps(jsonable(result)) if result else None,
                        self._number,
                    ),
                )
                self.log("end", f"{status}: {reason}")
        finally:
            self._database.release(self._lock)

    def _flush_commits(self, wanted: bool) -> None:
        if wanted != self._flushing and self._database.logged:
            self._database.execute(f"PRAGMA synchronous = {'FULL' if wanted else 'NORMAL'}")
            self._flushing = wanted


def write_log(database: Database, run: int, kind: str, text: str) -> None:
    database.insert("log", run=run, utc=utc_now(), kind=kind, text=storable(text))


def storable(text: str) -> str:
    """A shell in another encoding passes bytes that are not valid Unicode."""
    return text.encode(errors="replace").decode()
