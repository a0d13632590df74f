"""A study's `switches` and `varactors` tables, as text for its results and its answers' keys."""

from models.files.digests import file_sha256, named_files
from models.files.part_tables import SwitchTable, VaractorTable

LOAD_TABLES = frozenset({"switches", "varactors"})


def described(table: SwitchTable | VaractorTable) -> str:
    """Its keys and their values, in SI units."""
    return "; ".join(f"{key} = {_text(value)}" for key, value in table if value is not None)


def content_key(table: SwitchTable | VaractorTable) -> str:
    """`described`, with each file's content in place of its path."""
    text = described(table)
    for _, path in sorted(named_files(table), key=lambda named: -len(str(named[1]))):
        text = text.replace(str(path), str(file_sha256(path)))
    return text


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{bias}: {path}" for bias, path in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    return f"{value:.12g}" if isinstance(value, float | complex) else str(value)
