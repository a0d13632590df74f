"""Fields to type in."""

import asyncio
import glob
import os
from collections.abc import Sequence
from pathlib import Path

from textual import events
from textual.suggester import Suggester
from textual.widgets import Input, Select


def choice(names: Sequence[str], first: str) -> Select[str]:
    options = [(name, name) for name in names]
    return Select(options, value=first, allow_blank=False, type_to_search=False, compact=True)


def typed_path(text: str) -> Path:
    """No shell has seen it, so quotes from a pasted or dropped path and ~ are still there."""
    return Path(os.path.expanduser(text.strip("\"'")))  # noqa: PTH111


class NumberInput(Input):
    """Takes digits alone, so that letters still work as keys while it has the focus."""

    def __init__(self, value: int, id: str) -> None:
        super().__init__(str(value), restrict=r"[0-9]*", max_length=9, compact=True, id=id)

    def check_consume_key(self, key: str, character: str | None) -> bool:
        return character is not None and character.isdigit()

    def on_key(self, event: events.Key) -> None:
        if event.is_printable and not self.check_consume_key(event.key, event.character):
            event.prevent_default()


class PathSuggester(Suggester):
    """Completes a path; the right arrow takes the suggestion."""

    async def get_suggestion(self, value: str) -> str | None:
        return await asyncio.to_thread(_completed, value)


def _completed(start: str) -> str | None:
    try:
        return min(glob.iglob(glob.escape(start) + "*"), default=None)  # noqa: PTH207
    except (OSError, ValueError):
        return None
