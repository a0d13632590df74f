"""The one place where users' text files are opened and decoded."""

import codecs
import re
import stat
from pathlib import Path

from models.errors import InputError

MEGABYTE = 1_000_000
# Far above any file that people type, so that a wrong file is refused before it is read.
DEFAULT_LIMIT_BYTES = 16 * MEGABYTE

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
# Cyrillic, Greek or East Asian text read as Windows-1252: no Western word looks like this.
_GARBLED = re.compile("[\u00c0-\u00ff]{3,}|[^\0-\x7f]{4,}|\u0192[^\\s\"']")
# A byte that is not UTF-8, between ASCII characters, as `surrogateescape` leaves it.
_LONE_BYTE = re.compile("(?<![^\0-\x7f])[\udc80-\udcff](?![^\0-\x7f])")
UNREADABLE = "\ufffd"


def read_text(path: Path | str, limit_bytes: int = DEFAULT_LIMIT_BYTES) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    Words in another code page become `UNREADABLE`, so they can stand in a comment or a title.
    """
    return decode(read_bytes(path, limit_bytes), str(path))


def read_bytes(path: Path | str, limit_bytes: int = DEFAULT_LIMIT_BYTES) -> bytes:
    """The file's content, or an `InputError` if it is missing, unreadable, empty or too large."""
    check_file(path, limit_bytes)
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    _check_size(path, len(data), limit_bytes)
    return data


def check_file(path: Path | str, limit_bytes: int) -> None:
    """Refuse a missing, empty or oversized file before any of it is read."""
    try:
        status = Path(path).stat()
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder, not a file")
    if stat.S_ISREG(status.st_mode):  # A pipe has no size until it is read.
        _check_size(path, status.st_size, limit_bytes)


def decode(data: bytes, source: str) -> str:
    """`read_text` for bytes that are already in memory; `source` names them in errors."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == _WESTERN else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{source}, line {line}: broken {encoding.upper()} text; is the file cut short?"
        ) from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: this is a workbook or an archive; save it as plain text")
    if encoding == _WESTERN:
        text = _patched_utf8(data) or _GARBLED.sub(UNREADABLE, text)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(f"{source}, line {line}: binary data where text was expected")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _patched_utf8(data: bytes) -> str | None:
    """UTF-8 into which another editor has put single Windows-1252 letters, if that is the file."""
    text = data.decode("utf-8", "surrogateescape")
    rest = _LONE_BYTE.sub("", text)
    if rest.isascii() or re.search("[\udc80-\udcff]", rest):
        return None
    return _LONE_BYTE.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(_WESTERN, "replace"), text
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    if data.isascii() or data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _WESTERN
    return "utf-8"


def _check_size(path: Path | str, size: int, limit_bytes: int) -> None:
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if size > limit_bytes:
        raise InputError(f"{path}: the file is over the limit of {limit_bytes / MEGABYTE:g} MB")
