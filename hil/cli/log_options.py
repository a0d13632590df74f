"""`-v`, `-vv` and `--log FILE`, which every command takes."""

import logging
import shlex
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from queue import Full, Queue
from typing import Annotated, Any

import typer

from hil import __version__
from hil.log import line, listening, logging_to

# Lines that wait for a stalled terminal or pipe. Later ones are dropped; more cost memory.
_BACKLOG = 100_000

_log = logging.getLogger(__name__)


class CommandLog(ExitStack):
    """One command's log. The parser fills it in, and calls `begin` just before the command."""

    def __init__(self, words: Sequence[str]) -> None:
        super().__init__()
        self._words = words
        self.verbosity = 0
        self.path: Path | None = None
        self._screen = self.enter_context(ExitStack())

    def begin(self, *, on_screen: bool) -> None:
        if self.path is not None:
            self.enter_context(logging_to(self.path))
        if self.verbosity and on_screen:
            level = logging.INFO if self.verbosity == 1 else logging.DEBUG
            self._screen.enter_context(_on_standard_error(level))
        _log.info("hil %s (pixel-wpt-hil %s)", shlex.join(self._words), __version__)

    def leave_screen(self) -> None:
        """Print what is waiting, so that an error message comes last."""
        self._screen.close()


def log_parameters() -> list[Any]:
    """The parser's options. They go to the context's `CommandLog`, not to the command."""
    app = typer.Typer(add_completion=False)
    app.command()(_declared)
    parameters = list(typer.main.get_command(app).params)
    for parameter in parameters:
        parameter.expose_value, parameter.callback = False, _keep
    return parameters


def _declared(
    verbose: Annotated[
        int,
        typer.Option(
            "--verbose",
            "-v",
            count=True,
            metavar="",
            show_default=False,
            help="Show steps and retries; -vv adds every byte on each wire.",
        ),
    ] = 0,
    log: Annotated[
        Path | None, typer.Option("--log", metavar="FILE", help="Append all of that to a file.")
    ] = None,
) -> None:
    """Typer makes options only from a function's signature."""


def _keep(context: Any, parameter: Any, value: Any) -> None:
    if value and isinstance(log := context.obj, CommandLog):
        if parameter.name == "log":
            log.path = Path(value)
        else:
            log.verbosity += value


@contextmanager
def _on_standard_error(level: int) -> Iterator[None]:
    """Printed by a thread of its own, so that a stalled terminal holds up no reading or mute."""
    waiting: Queue[str | None] = Queue(_BACKLOG)
    dropped = 0

    def put(record: logging.LogRecord) -> None:
        nonlocal dropped
        if record.levelno < logging.WARNING:  # the command prints those itself
            try:
                waiting.put_nowait(line(record))
            except Full:
                dropped += 1

    def show() -> None:
        while (text := waiting.get()) is not None:
            with suppress(OSError, ValueError):
                sys.stderr.write(f"{text}\n")

    printer = threading.Thread(target=show, name="log", daemon=True)
    printer.start()
    try:
        with listening(level, put):
            yield
    finally:
        if dropped:
            waiting.put(f"{dropped} lines came faster than they could be shown: use --log FILE")
        waiting.put(None)
        printer.join()
