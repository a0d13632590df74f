"""One digest of the product's own code and data. Two commits may share a version, but not this."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from models.files.neighbours import PRODUCT_PACKAGES

# Those that take part in computing a result.
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "scikit-rf")


def source_digest(root: Path) -> str:
    """The same for a checkout and for a wheel of it, on any system."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in _files(root)):
        with suppress(OSError):
            # Git for Windows changes the line ends.
            content = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(os.fsencode(name) + hashlib.sha256(content).digest())
    return digest.hexdigest()[:16]


def _files(root: Path) -> Iterator[Path]:
    """Without what Python and editors leave behind."""
    for package in PRODUCT_PACKAGES:
        for folder, below, names in os.walk(root / package):
            below[:] = [name for name in below if name != "__pycache__" and name[0] != "."]
            yield from (Path(folder, n) for n in names if n[0] not in ".#" and n[-1] != "~")


# Taken as the code is loaded: later, the files may be another commit's than the one that runs.
SOURCE_DIGEST = source_digest(Path(__file__).parents[1])


@cache
def code_identity() -> str:
    """For the key of anything that is computed and kept: our own code, and the libraries'."""
    words = [SOURCE_DIGEST]
    for name in _NUMERICAL_LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            words.append(f"{name} {metadata.version(name)}")
    return ", ".join(words)
