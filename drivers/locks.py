"""One controller for each instrument, among all users of this computer."""

import getpass
import hashlib
import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from drivers.errors import InstrumentBusy, SetupFault
from models.errors import InputError
from models.files.atomic import atomic_path

DIRECTORY_VARIABLE = "HIL_LOCK_DIR"


def lock_directory(*, lasting: bool = False) -> Path:
    """Not the temporary folder, which differs from user to user and from shell to shell.

    What is in a `lasting` one is still there after a power cut.
    """
    posix = "/var/tmp" if lasting else "/tmp"
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else posix
    directory = Path(os.environ.get(DIRECTORY_VARIABLE) or Path(shared, "pixel-wpt-hil-locks"))
    with suppress(OSError):
        directory.mkdir(parents=True)
        directory.chmod(0o777)
    return directory


def shared_path(key: str, suffix: str, *, lasting: bool = False) -> Path:
    name = hashlib.sha256(os.fsencode(key)).hexdigest()[:20] + suffix
    return lock_directory(lasting=lasting) / name


def write_shared(path: Path, text: str) -> None:
    """For every user to read. A failure is passed over, as it must not keep a radio from muting."""
    with suppress(OSError, InputError), atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
        scratch.chmod(0o644)


def request_stop(key: str | Path) -> None:
    """Tell whoever holds an instrument with this address, or uses this file, to mute and stop."""
    write_shared(_stop_path(key), this_process())


class InstrumentLock:
    """The operating system drops these locks when their holder dies, however it dies.

    The controller holds one, and its guardian another, which so outlives a killed controller. With
    no `address` nobody is kept out. `files` describe the instrument, and a stop may name those too.
    """

    def __init__(self, address: str | None, files: Iterable[Path] = ()) -> None:
        self._address = address
        self._control = _lock(shared_path(address, ".control")) if address else None
        self._stops = [_stop_path(key) for key in (address, *files) if key]
        self._earlier_stops = list(map(_version, self._stops))

    def acquire(self, name: str) -> None:
        if self._control is None or self._address is None:
            return
        holder = shared_path(self._address, ".holder")
        try:
            self._control.acquire(timeout=0)
        except Timeout:
            raise InstrumentBusy(
                f"{name} ({self._address}) is in use by {_holder_name(holder)}: "
                "wait for it to end, or stop it"
            ) from None
        except OSError as error:
            raise SetupFault(
                f"cannot lock {name} ({error}): set {DIRECTORY_VARIABLE} to a writable folder"
            ) from error
        write_shared(holder, this_process())

    def release(self) -> None:
        if self._control is not None:
            self._control.release()

    @property
    def stop_requested(self) -> bool:
        stops = zip(map(_version, self._stops), self._earlier_stops, strict=True)
        return any(now not in (None, earlier) for now, earlier in stops)


def guardian_lock(address: str) -> BaseFileLock:
    return _lock(shared_path(address, ".guard"))


def _stop_path(key: str | Path) -> Path:
    return shared_path(key if isinstance(key, str) else os.path.realpath(key), ".stop")


def _version(path: Path) -> tuple[int, int] | None:
    """Each request is a new file. None removes the last, as several runs may have to see it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _holder_name(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")[:400]
    except OSError:
        return "another process"


def _lock(path: Path) -> BaseFileLock:
    return FileLock(path, mode=0o666, thread_local=False)


def this_process() -> str:
    user = "an unknown user"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    return f"process {os.getpid()} of {user} (`{command}`) since {time.strftime('%Y-%m-%d %H:%M')}"
