"""A study's `switches` and `varactors` tables, as text for its results and its answers' keys."""

import hashlib
from pathlib import Path

from models.files.part_tables import SwitchTable, VaractorTable
from models.formats.load_files import files_of

LOAD_TABLES = frozenset({"switches", "varactors"})


def described(table: SwitchTable | VaractorTable) -> str:
    """Its keys and their values, in SI units."""
    return "; ".join(f"{key} = {_text(value)}" for key, value in table if value is not None)


def content_key(table: SwitchTable | VaractorTable) -> str:
    """`described`, with each file's content in place of its path."""
    text = described(table)
    for path in sorted(files_of(table), key=lambda path: -len(str(path))):
        text = text.replace(str(path), hashlib.sha256(path.read_bytes()).hexdigest())
    return text


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{bias}: {path}" for bias, path in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    return str(value) if isinstance(value, Path) else f"{value:.12g}"
