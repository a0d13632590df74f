"""Every answer so far, in one SQLite file, so that no study does the same work twice."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from models.errors import InputError

FORMAT = 1
_TABLE = """CREATE TABLE IF NOT EXISTS answers (
    task TEXT, number INTEGER, answer TEXT NOT NULL, PRIMARY KEY (task, number)) WITHOUT ROWID"""


class Answers:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def numbers(self, task: str) -> set[int]:
        rows = self._database.execute("SELECT number FROM answers WHERE task = ?", (task,))
        return {number for (number,) in rows}

    def read(self, task: str, count: int) -> list[Any]:
        query = "SELECT answer FROM answers WHERE task = ? AND number < ? ORDER BY number"
        return [json.loads(text) for (text,) in self._database.execute(query, (task, count))]

    def write(self, task: str, answers: Mapping[int, Any]) -> None:
        rows = [(task, number, json.dumps(answer)) for number, answer in answers.items()]
        with self._database:
            self._database.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?, ?)", rows)

    def forget(self, task: str) -> None:
        with self._database:
            self._database.execute("DELETE FROM answers WHERE task = ?", (task,))


@contextmanager
def open_answers(store: Path | str) -> Iterator[Answers]:
    """The answers of the studies in a store's folder. Several studies may use them at once."""
    path = Path(store) / "studies" / "answers.sqlite"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path.parent}: cannot be written ({error.strerror})") from error
    try:
        with closing(sqlite3.connect(path, timeout=60)) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this release reads format {FORMAT}: "
                    "upgrade pixel-wpt-hil"
                )
            database.execute(_TABLE)
            database.execute(f"PRAGMA user_version = {FORMAT}")
            yield Answers(database)
    except sqlite3.OperationalError as error:
        raise OSError(f"{path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: {error}; delete it, and studies start afresh") from error
