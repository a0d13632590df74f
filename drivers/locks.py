"""One controller for each instrument, among all users of this computer."""

import getpass
import hashlib
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from drivers.errors import InstrumentBusy, SetupFault
from models.errors import InputError
from models.files.atomic import atomic_path

DIRECTORY_VARIABLE = "HIL_LOCK_DIR"


def lock_directory() -> Path:
    """Not the temporary folder, which differs from user to user and from shell to shell."""
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp"
    directory = Path(os.environ.get(DIRECTORY_VARIABLE) or Path(shared, "pixel-wpt-hil-locks"))
    with suppress(OSError):
        directory.mkdir(parents=True)
        directory.chmod(0o777)
    return directory


class InstrumentLock:
    """The operating system drops these locks when their holder dies, however it dies.

    `control` is the controller's. `guard` is its guardian's, and so outlives a killed controller.
    """

    def __init__(self, address: str) -> None:
        stem = lock_directory() / hashlib.sha256(address.encode()).hexdigest()[:20]
        self._address = address
        self._holder, self._stop = stem.with_suffix(".holder"), stem.with_suffix(".stop")
        self._control = _lock(stem.with_suffix(".control"))
        self.guard = _lock(stem.with_suffix(".guard"))

    def acquire(self, name: str) -> None:
        try:
            self._control.acquire(timeout=0)
            self._stop.unlink(missing_ok=True)
        except Timeout:
            raise InstrumentBusy(
                f"{name} ({self._address}) is in use by {self._holder_name()}: "
                "wait for it to end, or stop it"
            ) from None
        except OSError as error:
            raise SetupFault(
                f"cannot lock {name} ({error}): set {DIRECTORY_VARIABLE} to a writable folder"
            ) from error
        with suppress(OSError, InputError), atomic_path(self._holder) as scratch:
            scratch.write_text(_this_process(), encoding="utf-8", errors="replace")
            scratch.chmod(0o644)

    def release(self) -> None:
        self._control.release()

    def request_stop(self) -> None:
        """Tell the holder, if there is one, that the radio was muted on purpose."""
        with suppress(OSError):
            self._stop.touch(exist_ok=False)

    @property
    def stop_requested(self) -> bool:
        return self._stop.exists()

    def _holder_name(self) -> str:
        try:
            return self._holder.read_text(encoding="utf-8", errors="replace")[:400]
        except OSError:
            return "another process"


def _lock(path: Path) -> BaseFileLock:
    return FileLock(path, mode=0o666, thread_local=False)


def _this_process() -> str:
    user = "an unknown user"
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200]
    return f"process {os.getpid()} of {user} (`{command}`) since {time.strftime('%Y-%m-%d %H:%M')}"
