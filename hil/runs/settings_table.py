"""Settings to measure, with the user's other columns: from a CSV file, and as a run keeps them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hil.runs.store import Store
from hil.runs.store.record import Attachment, RunRecord, setting_from_json, setting_to_json
from models.errors import InputError
from models.setting import Setting

FORMAT = 1
# A day and a half of readings at four a second. The table is held in memory, about 1 kB a row.
MAX_ROWS = 500_000
# With the repeats. `hil.measure` returns them as arrays in memory.
MAX_READINGS = 5_000_000
PURPOSE = "measure"


@dataclass(frozen=True)
class SettingsTable:
    """`columns` holds the user's own, by heading, with a cell of text for each setting."""

    settings: Sequence[Setting]
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def attachments(self) -> list[Attachment]:
        """Two files, so that an export need not read the settings again."""
        settings = {"format": FORMAT, "settings": list(map(setting_to_json, self.settings))}
        columns = {"format": FORMAT, "columns": self.columns}
        return [
            Attachment("settings", "settings.json", json.dumps(settings).encode()),
            Attachment("columns", "columns.json", json.dumps(columns).encode()),
        ]


def stored_settings(store: Store, run: RunRecord) -> list[Setting]:
    return list(map(setting_from_json, _stored(store, run, "settings") or ()))


def stored_columns(store: Store, run: RunRecord) -> dict[str, list[str]]:
    """Empty for a run that had no table."""
    return _stored(store, run, "columns") or {}


def _stored(store: Store, run: RunRecord, role: str) -> Any:
    for attachment in store.attachments(run, role):
        content = json.loads(attachment.content)
        if content["format"] > FORMAT:
            raise InputError(
                f"the run's {role} have format {content['format']}, from a newer release; "
                f"this one reads up to format {FORMAT}"
            )
        return content[role]
    return None
