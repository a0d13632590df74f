"""SQLite's errors, each with its own cause and remedy."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.errors import BenchFault
from models.errors import InputError

# With less free space, a file that cannot be made or grown is put down to that. SQLite itself says
# "full" only of a write, and needs about this much to open a store.
_FULL_BYTES = 64 * 1024

_LOCKED = (
    "another process keeps it locked. Close any database browser that has it open, and let a "
    "suspended `hil` go on or end"
)
_READ_ONLY = (
    "it or its folder is read-only. Get write permission for both, or name another with --store"
)
_CAUSES = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_PROTOCOL: _LOCKED,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_PERM: _READ_ONLY,
    sqlite3.SQLITE_FULL: "the disk is full. Free some space",
    sqlite3.SQLITE_CANTOPEN: (
        "it, or a file beside it, cannot be opened. Check that its folder is still there, and that "
        "you may read and write in it"
    ),
    sqlite3.SQLITE_IOERR: (
        "the system failed to read or write it. Check the disk or the network connection, and any "
        "quota"
    ),
}
_NO_LOCKS = "its file system does not lock files. Name a folder on a local disk with --store"
_MOVED = "it was moved or deleted while in use. Put it back"
_FINER_CAUSES = {
    sqlite3.SQLITE_IOERR_LOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_RDLOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_SHMMAP: (
        "its file system cannot share memory, like one on a network. Name a folder on a local disk "
        "with --store"
    ),
    sqlite3.SQLITE_READONLY_DBMOVED: _MOVED,
}


class StoreError(BenchFault):
    """The store cannot be read or written. What it had committed is safe."""


class DamagedStore(StoreError, InputError):
    """Bad input to a command that opens it, and the end of a run or campaign that is writing it."""


def primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if primary_code(error) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise DamagedStore(
                f"{path} is damaged or is not a store: {error}. Keep a copy of its folder, and "
                "name another with --store; `.recover` in the sqlite3 shell saves what it can"
            ) from error
        if not isinstance(error, sqlite3.OperationalError):
            raise
        raise StoreError(
            f"cannot use the store {path}: {_cause(error, path)}; every reading committed so far "
            "is safe"
        ) from error


def _cause(error: sqlite3.Error, path: Path) -> str:
    code = primary_code(error)
    if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):
        with suppress(OSError):
            space = shutil.disk_usage(path.parent)
            # Some shares report no size at all.
            if space.free < _FULL_BYTES < space.total:
                code = sqlite3.SQLITE_FULL
    cause = _FINER_CAUSES.get(getattr(error, "sqlite_errorcode", 0)) or _CAUSES.get(code)
    return f"{cause} (SQLite: {error})" if cause else str(error)
