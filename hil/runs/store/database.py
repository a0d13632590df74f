"""The SQLite file behind a store, and the locks that tell live work from killed work."""

import re
import secrets
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from drivers.errors import BenchFault
from hil.runs.store import schema
from models.errors import InputError

FILE_NAME = "runs.sqlite"
# The wait for another process's write. Shorter fails a run on a slow disk; longer hides a stuck
# one.
_BUSY_S = 30.0


class StoreError(BenchFault):
    """The store cannot be read or written. What it had committed is safe."""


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
        if directory.exists() and not directory.is_dir():
            raise InputError(f"the store {directory} is a file: --store takes a folder")
        if create:
            directory.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._connection = self._connect(create)
        self._connection.row_factory = sqlite3.Row

    def close(self) -> None:
        self._connection.close()

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[sqlite3.Row]:
        """Run one statement; outside `transaction` it is committed on return."""
        with self._explained():
            return self._connection.execute(statement, values).fetchall()

    def insert(self, table: str, **columns: object) -> int:
        """Add a row and return its number."""
        marks = ", ".join("?" * len(columns))
        statement = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
        with self._explained():
            return self._connection.execute(statement, tuple(columns.values())).lastrowid or 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained(), self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield

    def claim(self, name: str) -> BaseFileLock:
        """Mark a run or campaign as live. The system drops the mark if the process dies."""
        self._lock_path(name).parent.mkdir(exist_ok=True)
        lock = FileLock(self._lock_path(name), thread_local=False)
        try:
            lock.acquire(timeout=1.0)
        except Timeout:
            raise InputError(f"{name} is still running in another process") from None
        return lock

    def release(self, lock: BaseFileLock) -> None:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()

    def is_live(self, name: str) -> bool:
        if not self._lock_path(name).exists():
            return False
        try:
            # Long enough to outlast another reader's look at the same lock.
            with FileLock(self._lock_path(name)).acquire(timeout=0.03, poll_interval=0.01):
                return False
        except Timeout:
            return True
        except OSError:
            return False

    def _lock_path(self, name: str) -> Path:
        return self.directory / "locks" / f"{Path(name).name}.lock"

    def _connect(self, create: bool) -> sqlite3.Connection:
        if not create and not self.path.exists():
            connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            schema.upgrade(connection, self.path)
            return connection
        version, mode = self._inspect() if self.path.exists() else (0, "mode=rwc")
        connection = self._open(mode)
        try:
            if version < len(schema.MIGRATIONS):
                with FileLock(self.directory / "upgrade.lock", timeout=_BUSY_S):
                    connection.execute("PRAGMA journal_mode = WAL")
                    schema.upgrade(connection, self.path)
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA fullfsync = ON")
        except BaseException:
            connection.close()
            raise
        return connection

    def _inspect(self) -> tuple[int, str]:
        """The format, read without changing a byte, and the mode in which the file will open."""
        # A writer would fold a log that it finds into the file; a reader would leave one behind.
        logged = self.path.with_name(f"{FILE_NAME}-wal").exists()
        try:
            with closing(self._open("mode=ro" if logged else "mode=rw")) as connection:
                return schema.stored_format(connection, self.path), "mode=rw"
        except sqlite3.OperationalError as error:
            if logged or error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise
        # An archive on read-only or full media, where SQLite cannot make its index file.
        with closing(self._open("immutable=1")) as connection:
            return schema.stored_format(connection, self.path), "immutable=1"

    def _open(self, mode: str) -> sqlite3.Connection:
        # SQLite takes no host in a URI, so a Windows share's name goes into the path.
        uri = re.sub("^file://(?!/)", "file:////", self.path.resolve().as_uri())
        return sqlite3.connect(
            f"{uri}?{mode}",
            uri=True,
            timeout=_BUSY_S,
            isolation_level=None,
            check_same_thread=False,
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StoreError(
                f"cannot use the store {self.path}: {error}. Check its free space and "
                "permissions; every reading committed so far is safe"
            ) from error
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                raise InputError(f"{self.path} is damaged or is not a store: {error}") from error
            raise
