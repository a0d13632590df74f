"""Coders that took seconds to find, kept in the user's cache folder for later processes.

A file's name is a hash of all that decides its coders, down to the code and the computer, whose
rounding steers a walk. So the cache changes only a run's time, and any fault in it is a miss.
"""

import hashlib
import os
import platform
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

from hil.source import code_identity
from models.arrays import States
from models.network import Network

DIRECTORY_VARIABLE = "HIL_CACHE_DIR"
FORMAT = 1
# The files that were used last are kept, within both. More keep other benches' for longer, and take
# longer to look through at each write. The bundled antenna's pool takes 10 to 30 kB.
_MOST_FILES, _MOST_BYTES = 400, 32 * 2**20


def cached_coders(model: Network, find: Callable[..., States], *given: int) -> States:
    """`find(model, *given)`, which must depend on nothing else."""
    recipe = repr((FORMAT, _surroundings(), find.__name__, given)).encode()
    key = hashlib.sha256(recipe + model.digest).hexdigest()
    with suppress(OSError, RuntimeError, ValueError, zlib.error):
        return _read(_folder() / f"{key}.coders", model)
    with threadpool_limits(1):  # threads would round in another order
        coders = find(model, *given)
    with suppress(OSError, RuntimeError):
        _write(_folder() / f"{key}.coders", coders)
    return coders


def _folder() -> Path:
    """`RuntimeError` for a user who has no home."""
    named = os.environ.get(DIRECTORY_VARIABLE)
    root = Path(named).expanduser() if named else user_cache_path("pixel-wpt-hil", appauthor=False)
    return root / "pools"


def _read(path: Path, model: Network) -> States:
    content = path.read_bytes()
    checksum, packed = content[:32], content[32:]
    if checksum != _checksum(path, packed):
        raise ValueError("damaged")
    with suppress(OSError):
        os.utime(path)
    return np.frombuffer(zlib.decompress(packed), np.uint8).reshape(-1, model.switch_count).copy()


def _write(path: Path, coders: States) -> None:
    """Not flushed to the disk, since RF may be on: the checksum shows what a power cut left."""
    packed = zlib.compress(coders.astype(np.uint8).tobytes(), 1)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{secrets.token_hex(8)}.coders")
    try:
        scratch.write_bytes(_checksum(path, packed) + packed)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    _prune(path.parent)


def _checksum(path: Path, packed: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + packed).digest()


def _prune(folder: Path) -> None:
    files = []
    for path in folder.glob("*.coders"):
        with suppress(OSError):
            found = path.stat()
            files.append((found.st_mtime_ns, found.st_size, path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(files, reverse=True), 1):
        total += size
        if count > _MOST_FILES or total > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()


@cache
def _surroundings() -> str:
    """The code, the libraries and the computer. A home folder may be shared between several."""
    tuned = ("NUMBA_CPU", "NUMBA_OPT", "NUMBA_DISABLE", "NUMBA_ENABLE", "NPY_", "OPENBLAS_CORE")
    variables = sorted(item for item in os.environ.items() if item[0].startswith(tuned))
    computer = platform.node(), platform.machine(), np.show_config("dicts")
    return repr((code_identity(), variables, computer))
