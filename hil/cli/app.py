"""The list of commands, and the one place where errors become messages and exit statuses."""

import io
import logging
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from drivers.errors import BenchFault
from hil.cli import output
from hil.cli.help import PlainCommand, PlainGroup
from hil.cli.log_options import CommandLog
from hil.interrupts import Interrupts
from hil.optimize.interrupts import unmasked_interrupts
from models.errors import InputError

# Each name is a module of this package with a function `command` or a `typer.Typer` called `app`.
COMMANDS: tuple[str, ...] = (
    # One command a line, in the order of `hil --help`.
    "demo",
    "tui",
    "init",
    "calibrate",
    "run",
    "measure",
    "runs",
    "compare",
    "campaign",
    "doctor",
    "safe",
    "serve",
    "antenna",
    "optimize",
    "codebook",
    "study",
    # End of the commands.
)

# Exit statuses. 130 is the shell's convention for Ctrl-C: 128 + SIGINT.
FAULT, BAD_INPUT, INTERRUPTED = 1, 2, 130

_SHARED = "--json|--store|--log|--verbose|-v+"

_log = logging.getLogger(__name__)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit with its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    debug = "--debug" in words
    words = _shared_options_last([word for word in words if word != "--debug"])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows pipe takes a code page that lacks some of the characters that users type.
            stream.reconfigure(errors="replace")
    with CommandLog(words) as log:
        _run(words, log, debug)


def _run(words: list[str], log: CommandLog, debug: bool) -> NoReturn:
    try:
        with Interrupts(), warnings.catch_warnings(), unmasked_interrupts():
            if not debug:
                warnings.showwarning = _show_warning
            _build(words)(words, prog_name="hil", obj=log)
    except Exception as error:
        message, status = _explain(error)
        message = "\n".join([message, *getattr(error, "__notes__", ())])
        log.leave_screen()
        _log.error("%s", message)
        if not isinstance(error, InputError | BenchFault):
            for text in "".join(traceback.format_exception(error)).splitlines():
                _log.debug("%s", text)
        if debug:
            raise
        output.error(message)
        if "--json" in words:
            output.print_json({"error": message, "exit_status": status})
        sys.exit(status)
    except SystemExit as ended:
        # Typer shows a usage error itself, and exits while it is handling that error.
        describe = getattr(ended.__context__, "format_message", None)
        if describe is not None and "--json" in words:
            output.print_json({"error": describe(), "exit_status": ended.code})
        raise
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(0)


def command_tree() -> Any:
    """The parser of every command, for checking words without running them."""
    return typer.main.get_command(_build(()))


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _log.warning("%s", message)
    output.warn(str(message))


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, BenchFault):
        return str(error), FAULT
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}", BAD_INPUT
    if isinstance(error, OSError):
        return str(error), FAULT
    return f"unexpected {type(error).__name__}: {error} (add --debug for the traceback)", FAULT


def _shared_options_last(words: list[str]) -> list[str]:
    """Let `hil --json runs list` mean `hil runs list --json`."""
    count = 0
    while count < len(words) and re.fullmatch(_SHARED, words[count].split("=")[0]):
        count += 2 if words[count] in ("--store", "--log") else 1
    end = words.index("--", count) if "--" in words[count:] else len(words)
    return words[count:end] + words[:count] + words[end:]


def _build(words: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [words[0]] if words and words[0] in COMMANDS else COMMANDS:
        module = import_module(f"hil.cli.{name}")
        if hasattr(module, "app"):
            for subcommand in module.app.registered_commands:
                subcommand.cls = PlainCommand
            app.add_typer(module.app, name=name, cls=PlainGroup, no_args_is_help=True)
        else:
            app.command(name, cls=PlainCommand)(module.command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from hil import __version__

        print(f"pixel-wpt-hil {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks. Allowed after any command too.")
    ] = False,
) -> None:
    """Control a wireless-power bench with pixel antennas. Start with `hil demo`.

    Exit status: 0 done, 1 bench fault, 2 bad input, 130 interrupted.
    """
