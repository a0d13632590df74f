"""The operator's notes on a run."""

from dataclasses import dataclass

from hil.runs.store import DEFAULT_STORE, PathLike, Store
from models.errors import InputError


@dataclass(frozen=True)
class Noted:
    """A run's notes, the new one last."""

    run_id: str
    notes: tuple[str, ...]


def add_note(run: str, text: str, *, store: PathLike = DEFAULT_STORE) -> Noted:
    """Keep a note with a run, finished or not."""
    if not text.strip():
        raise InputError("the note is empty")
    with Store(store) as opened:
        record = opened.find(run)
        opened.add_note(record, text)
        return Noted(record.run_id, tuple(opened.notes(record)))
