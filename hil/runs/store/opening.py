"""Opening a store's file in the way that its file system makes safe.

| The folder is | Writing | Reading |
|---|---|---|
| Local | A write-ahead log: one flush a commit, and no reader holds up the writer | The same |
| On a share | A rollback journal, since the log's index is shared memory | The same |
| On a share without locks | Refused | A snapshot |

See sqlite.org/wal.html and sqlite.org/useovernet.html. The file records which of the two it uses. A
journal is kept for good, since the computer that holds a share sees it as local. A log is given up
at the first write through a share. Until then that computer may be writing it, so a reader takes a
snapshot, as it does on read-only media.
"""

import re
import shutil
import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock

from hil.runs.store import schema
from hil.runs.store.failures import StoreError, primary_code
from hil.runs.store.shares import Share, find_share
from models.errors import InputError

# The wait for another process's write, and on a share for its read. Shorter fails a run on a slow
# disk; longer hides a stuck one.
BUSY_S = 30.0
# Two processes that each want a logged file alone would wait for each other, so each lets go this
# often.
_TURN_S = 0.05


@dataclass(frozen=True)
class OpenFile:
    """`stamp` is for a snapshot that reads the file in place, and holds until that changes."""

    connection: sqlite3.Connection
    writable: bool
    logged: bool = False
    stamp: tuple[object, ...] | None = None
    cleanup: ExitStack = field(default_factory=ExitStack)

    def is_current(self, path: Path) -> bool:
        return self.stamp is None or self.stamp == _stamp(path)

    def close(self) -> None:
        self.connection.close()
        self.cleanup.close()


def open_file(path: Path, *, writing: bool) -> OpenFile:
    """Without `writing`, a missing store is empty, and the file may not be `writable`."""
    if not writing and not path.exists():
        connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        connection.row_factory = sqlite3.Row
        schema.upgrade(connection, path)
        return OpenFile(connection, writable=True)
    share = find_share(path.resolve().parent)
    if writing and share and not share.locks:
        raise InputError(
            f"the store {path.parent} is on a network share ({share.kind}) that passes no file "
            "locks between computers, so writing there could damage it. It can be read there. To "
            "write, name a folder on a local disk with --store, and copy the store to it if need be"
        )
    if writing:
        path.parent.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + BUSY_S
    while not (opened := _attempt(path, share, writing)):
        if time.monotonic() > deadline:
            raise StoreError(
                f"cannot use the store {path} through a network share: another computer or process "
                "keeps it locked or keeps changing it. Try again when its run has ended, or name "
                "another store with --store"
            )
        time.sleep(_TURN_S)
    return opened


def _attempt(path: Path, share: Share | None, writing: bool) -> OpenFile | None:
    """None if another process is in the way for now."""
    if not path.exists():
        return _in_place(path, 0, share)
    has_log = _beside(path, "wal").exists()
    if share and not writing and (has_log or not share.locks):
        return _snapshot(path)
    try:
        if share is None:
            # A writer would fold a log that it finds into the file; a reader would leave one.
            with closing(_connect(path, "mode=ro" if has_log else "mode=rw")) as connection:
                version = schema.stored_format(connection, path)
        else:
            with closing(_connect(path, "mode=rw", _TURN_S)) as connection:
                # In this mode SQLite reads a log without shared memory.
                connection.execute("PRAGMA locking_mode = EXCLUSIVE")
                version = schema.stored_format(connection, path)
                if writing:
                    connection.execute("PRAGMA journal_mode = DELETE")
                logged = _is_logged(connection)
            if logged:
                return None if writing else _snapshot(path)
    except sqlite3.OperationalError as error:
        busy = primary_code(error) == sqlite3.SQLITE_BUSY
        if busy and share:
            return None
        if busy or writing:
            raise
        # An archive on read-only or full media, where SQLite cannot make its index file.
        return _snapshot(path)
    return _in_place(path, version, share)


def _in_place(path: Path, version: int, share: Share | None) -> OpenFile:
    connection = _connect(path, "mode=rwc")
    try:
        if version < len(schema.MIGRATIONS):
            with FileLock(path.with_name("upgrade.lock"), timeout=BUSY_S):
                if share is None and version == 0:
                    connection.execute("PRAGMA journal_mode = WAL")
                schema.upgrade(connection, path)
        logged = _is_logged(connection)
        # Deleting a journal is what commits, and EXTRA flushes that too.
        connection.execute(f"PRAGMA synchronous = {'FULL' if logged else 'EXTRA'}")
        connection.execute("PRAGMA fullfsync = ON")
    except BaseException:
        connection.close()
        raise
    return OpenFile(connection, writable=True, logged=logged)


def _snapshot(path: Path) -> OpenFile | None:
    """Takes no lock and changes no byte. A log or a journal is applied to a local copy."""
    stamp = _stamp(path)
    with ExitStack() as cleanup:
        copied = any(_beside(path, kind).exists() for kind in ("wal", "journal"))
        source = path
        if copied:
            source = Path(cleanup.enter_context(TemporaryDirectory(prefix="hil-")), path.name)
            shutil.copyfile(path, source)
            for kind in ("wal", "journal"):
                with suppress(FileNotFoundError):
                    shutil.copyfile(_beside(path, kind), _beside(source, kind))
        if stamp != _stamp(path):
            return None
        connection = _connect(source, "mode=rw" if copied else "immutable=1")
        cleanup.enter_context(closing(connection))
        schema.stored_format(connection, path)
        schema.upgrade(connection, source)
        connection.execute("PRAGMA query_only = ON")
        return OpenFile(
            connection, False, stamp=None if copied else stamp, cleanup=cleanup.pop_all()
        )


def _stamp(path: Path) -> tuple[object, ...]:
    """Appending to a log leaves this as it is. Its header changes whenever it starts again."""
    header = b""
    with suppress(FileNotFoundError), _beside(path, "wal").open("rb") as log:
        header = log.read(32)
    status = path.stat()
    return status.st_size, status.st_mtime_ns, header


def _beside(path: Path, kind: str) -> Path:
    return path.with_name(f"{path.name}-{kind}")


def _is_logged(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal")


def _connect(path: Path, mode: str, timeout_s: float | None = None) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so a Windows share's name goes into the path.
    uri = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri())
    connection = sqlite3.connect(
        f"{uri}?{mode}",
        uri=True,
        timeout=timeout_s or BUSY_S,
        isolation_level=None,
        check_same_thread=False,
    )
    connection.row_factory = sqlite3.Row
    return connection
