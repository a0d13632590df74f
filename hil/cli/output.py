"""Results go to standard output; progress, warnings and errors to standard error.

Nothing printed here is read as markup, so users' text and instruments' replies are safe to pass.
"""

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO, cast

from rich.console import Console
from rich.file_proxy import FileProxy
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from models.files.formatting import jsonable, printable

# Laying a table out to the terminal's width takes about a millisecond a row.
_LONG_TABLE = 100


def console(*, stderr: bool = False) -> Console:
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        # Files and pipes get whole lines.
        terminal.width = 1000
    return terminal


def plain(text: object, style: str = "") -> Text:
    """`text` without the control characters that a terminal would obey."""
    return Text(printable(text), style=style)


def quoted(path: object) -> str:
    """For a command that the user may paste. Double quotes suit every shell."""
    return str(path) if re.fullmatch(r"[\w./\\:-]+", str(path)) else f'"{path}"'


def print_json(result: Mapping[str, object]) -> None:
    """One line of JSON. Complex numbers become [re, im], arrays lists, NaN and infinity null."""
    stream = sys.stdout.json_stream if isinstance(sys.stdout, _Diverted) else sys.stdout
    print(json.dumps(jsonable(result), allow_nan=False), file=stream, flush=True)


@contextmanager
def only_json() -> Iterator[None]:
    """What users' code prints, or a program that it starts, goes to standard error instead."""
    stream = original = sys.stdout
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):  # a stream in memory has no descriptor
            if original.fileno() == 1:
                original.flush()
                stream = stack.enter_context(os.fdopen(os.dup(1), "w", encoding="utf-8"))
                stack.callback(os.dup2, stream.fileno(), 1)
                stack.callback(original.flush)
                os.dup2(2, 1)
        with redirect_stdout(cast(TextIO, _Diverted(stream))):
            yield


class _Diverted:
    """Stands for whatever `sys.stderr` is at the time, since a progress bar replaces that."""

    def __init__(self, json_stream: TextIO) -> None:
        self.json_stream = json_stream

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


def say(text: str = "", style: str = "") -> None:
    console().print(plain(text, style))


def note(text: str) -> None:
    _tell(plain(text))


def warn(text: str) -> None:
    _tell(plain("warning:", "yellow"), plain(text))


def error(text: str) -> None:
    _tell(plain("error:", "bold red"), plain(text))


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Labels and values in two columns."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in fields:
        table.add_row(plain(label, "cyan"), plain(value))
    _print_trimmed(table)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rows = list(rows)
    if len(rows) > _LONG_TABLE:
        return _print_unwrapped([header, *rows])
    table = Table(box=None, pad_edge=False, header_style="cyan")
    for title in header:
        table.add_column(plain(title), overflow="fold")
    for row in rows:
        table.add_row(*(plain(cell) for cell in row))
    return _print_trimmed(table)


def progress_bar() -> Progress:
    """A bar with count and time left. Use it in a `with` block; it shows only on a terminal."""
    terminal = console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=terminal,
        transient=True,
        redirect_stdout=False,
        disable=not terminal.is_terminal,
    )


def _tell(*parts: Text) -> None:
    """A progress bar stands in for `sys.stderr`, to put lines above itself. Consoles bypass it."""
    terminal = console(stderr=True)
    if not isinstance(sys.stderr, FileProxy):
        return terminal.print(*parts, soft_wrap=True)
    with terminal.capture() as captured:
        terminal.print(*parts, soft_wrap=True)
    return print(captured.get(), end="", file=sys.stderr)


def _print_unwrapped(rows: Sequence[Sequence[object]]) -> None:
    lines = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines), flush=True)


def _print_trimmed(table: Table) -> None:
    terminal = console()
    for segments in terminal.render_lines(table, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        terminal.print(line, soft_wrap=True)
