"""Files by their content, which is what caches are keyed on and what a resume compares."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel


class FileDigest(NamedTuple):
    """`name` is for messages."""

    name: str
    sha256: str


def file_sha256(path: Path) -> str | None:
    """None for what is no readable file. Its reader says why, if anything needs it."""
    with suppress(OSError, ValueError):
        if path.is_file():  # A pipe can be read only once.
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def named_files(table: object, key: str = "") -> Iterator[tuple[str, Path]]:
    """Every path in a validated table, with its key, such as "varactors.table".

    Keys stay the same when a folder moves, and a key that is new to a schema needs no entry here.
    """
    if isinstance(table, Path):
        yield key, table
    elif isinstance(table, BaseModel | Mapping):
        for name, value in dict(table).items():
            yield from named_files(value, f"{key}.{name}".removeprefix("."))
    elif isinstance(table, tuple | list):
        for number, value in enumerate(table):
            yield from named_files(value, f"{key}[{number}]")


def file_digests(table: object) -> dict[str, FileDigest]:
    """Those of `named_files` that can be read, as they are now."""
    paths = dict(named_files(table))
    found = {path: file_sha256(path) for path in set(paths.values())}
    return {key: FileDigest(path.name, sha) for key, path in paths.items() if (sha := found[path])}


def hashes(files: Mapping[str, FileDigest]) -> dict[str, str]:
    """What is stored of them."""
    return {key: file.sha256 for key, file in files.items()}
