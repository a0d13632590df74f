"""The SQLite file behind a store, and the locks that tell live work from killed work."""

import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from hil.runs.store.failures import StoreError as StoreError
from hil.runs.store.failures import explained
from hil.runs.store.opening import open_file
from models.errors import InputError

FILE_NAME = "runs.sqlite"


def utc_now() -> str:
    return utc_text(datetime.now(UTC).timestamp())


def utc_text(unix_time_s: float) -> str:
    moment = datetime.fromtimestamp(unix_time_s, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def new_id() -> str:
    """Sorts by time, and stays unique when stores from several PCs are compared."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


class Database:
    """One connection, for one thread at a time. Without `create`, a missing store is empty."""

    def __init__(self, directory: Path, *, create: bool) -> None:
        self.directory = directory
        self.path = directory / FILE_NAME
        self._claimed: set[str] = set()
        if directory.exists() and not directory.is_dir():
            raise InputError(f"the store {directory} is a file: --store takes a folder")
        with explained(self.path):
            self._file = open_file(self.path, writing=create)

    @property
    def logged(self) -> bool:
        """Whether commits go to a write-ahead log, which no power cut can leave damaged."""
        return self._file.logged

    def close(self) -> None:
        self._file.close()

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[sqlite3.Row]:
        """Run one statement; outside `transaction` it is committed on return.

        One that writes must follow `claim`, `insert` or `transaction`, which leave a snapshot.
        """
        with explained(self.path):
            while True:
                try:
                    rows = self._file.connection.execute(statement, values).fetchall()
                    if self._file.is_current(self.path):
                        return rows
                except sqlite3.DatabaseError:
                    if self._file.is_current(self.path):
                        raise
                self._reopen(writing=False)

    def insert(self, table: str, **columns: object) -> int:
        """Add a row and return its number."""
        marks = ", ".join("?" * len(columns))
        statement = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
        with explained(self.path):
            return self._writable().execute(statement, tuple(columns.values())).lastrowid or 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with explained(self.path), self._writable() as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield

    def claim(self, name: str) -> BaseFileLock:
        """Mark a run or campaign as live. The system drops the mark if the process dies."""
        with explained(self.path):
            self._writable()
        self._lock_path(name).parent.mkdir(exist_ok=True)
        lock = FileLock(self._lock_path(name), thread_local=False)
        try:
            lock.acquire(timeout=1.0)
        except Timeout:
            raise InputError(f"{name} is still running in another process") from None
        self._claimed.add(self._lock_path(name).name)
        return lock

    def release(self, lock: BaseFileLock) -> None:
        self._claimed.discard(Path(lock.lock_file).name)
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()

    def is_live(self, name: str) -> bool:
        if self._lock_path(name).name in self._claimed:
            return True
        if not self._lock_path(name).exists():
            return False
        try:
            # Long enough to outlast another reader's look at the same lock.
            with FileLock(self._lock_path(name)).acquire(timeout=0.03, poll_interval=0.01):
                return False
        except Timeout:
            return True
        except (OSError, NotImplementedError):  # Read-only media, or a file system without locks.
            return False

    def _lock_path(self, name: str) -> Path:
        return self.directory / "locks" / f"{Path(name).name}.lock"

    def _writable(self) -> sqlite3.Connection:
        if not self._file.writable:
            self._reopen(writing=True)
        return self._file.connection

    def _reopen(self, *, writing: bool) -> None:
        before, self._file = self._file, open_file(self.path, writing=writing)
        before.close()
