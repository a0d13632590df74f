"""Writing a file so that a failure leaves the old content, never half of the new."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from models.errors import InputError

_BAD_PATH = {errno.ENOENT, errno.ENOTDIR, errno.EEXIST, errno.EISDIR, errno.EINVAL}
_BAD_PATH |= {errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG}


@contextmanager
def atomic_path(path: Path | str) -> Iterator[Path]:
    """A scratch path with the same suffix, which replaces `path` when the block succeeds.

    Missing folders are made. A path that cannot be written raises `InputError`; a full disk stays
    an `OSError`.
    """
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(6)}.part{target.suffix}"
    try:
        with _blaming(path):
            if target.exists() and not target.is_file():
                raise InputError(f"{path}: this is a folder or a device; name a file to write")
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch.touch(exist_ok=False)
        yield scratch
        with _blaming(path):
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        raise OSError(f"{path}: cannot be written, because the disk is full") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Write bytes, or text as UTF-8 with its line ends untouched."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)


@contextmanager
def _blaming(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _BAD_PATH:
            raise
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error


def require_writable(path: Path) -> None:
    """Fail now, and not after minutes of readings. Nothing is left behind."""
    had_folder = path.parent.exists()
    with suppress(_Written), atomic_path(path):
        raise _Written
    if not had_folder:
        with suppress(OSError):
            path.parent.rmdir()


class _Written(Exception):
    """Leaves `atomic_path` before it puts its scratch file in place."""
