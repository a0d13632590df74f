"""The options that describe a link and its search, and the display of a study's progress.

Each option has the name of its key in a study file, and is checked by the same model.
"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from hil.cli import output
from models.errors import InputError
from models.files.units import format_duration

if TYPE_CHECKING:
    from hil.studies import batches

# Between progress lines when there is no terminal. Shorter fills a log; longer looks like a hang.
_LINE_EVERY_S = 10.0


def link_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The link")


def search_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The search")


Text = str | None
Tx = Annotated[Text, link_option("M", "Transmit antennas; 1 if absent.")]
Rx = Annotated[Text, link_option("N", "Receive antennas; 1 if absent.")]
AntennaFile = Annotated[Text, link_option("FILE", "The pixel antenna, or patch4; grid5 if absent.")]
Environment = Annotated[Text, link_option("WORD", "planar (default) or sphere.")]
SwitchOn = Annotated[Text, link_option("Z", 'A closed switch, such as "2+6j"; ideal if absent.')]
SwitchOff = Annotated[Text, link_option("Z", 'An open switch, such as "-1300j"; ideal if absent.')]
Pattern = Annotated[Text, link_option("WORD", "realized (default) or normalized, the paper's.")]
Combining = Annotated[
    Text, link_option("WORD", "dc (default), rf, analog, or fixed: a plain combiner.")
]
PhaseBits = Annotated[Text, link_option("B", "Bits of each analog phase shifter; exact if absent.")]
Rectifier = Annotated[Text, link_option("WORD", "diode (default) or taylor, the paper's.")]
PowerDbm = Annotated[Text, link_option("P", "Transmit power less path loss; -30 dBm if absent.")]
Method = Annotated[Text, search_option("WORD", "pool (default) or paper.")]
Effort = Annotated[Text, search_option("E", "How long to search; time goes in proportion.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use; one for each core if absent.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]


def given(context: typer.Context, *others: str) -> dict[str, Any]:
    """The options that were typed, without those named in `others`."""
    items = context.params.items()
    return {key: value for key, value in items if value is not None and key not in others}


@contextmanager
def naming_options(settings: dict[str, Any]) -> Iterator[None]:
    """Let a complaint about a key name the option that was typed."""
    try:
        yield
    except InputError as error:
        found = re.match(r"(\w+)(\[\d+\])?(: | must)", str(error))
        if found is None or found[1] not in settings:
            raise
        option = "--" + found[1].replace("_", "-")
        raise InputError(option + str(error)[found.start(3) :]) from error


@contextmanager
def study_progress(title: str) -> Iterator[Callable[["batches.Progress"], None]]:
    """A bar on a terminal, and otherwise a line now and then."""
    terminal = output.console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.fields[left]}")
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        *columns,
        console=terminal,
        transient=True,
        redirect_stdout=False,
        disable=not terminal.is_terminal,
    )
    task, due_s = bar.add_task(output.plain(title[:40]).plain, total=None, left=""), None

    def show(progress: "batches.Progress") -> None:
        nonlocal due_s
        left_s = progress.time_left_s
        left = "" if left_s is None else f"about {format_duration(max(round(left_s), 1))} left"
        bar.update(task, completed=progress.done, total=progress.total, left=left)
        due = due_s is None or time.monotonic() > due_s
        if due and not terminal.is_terminal and progress.done < progress.total:
            output.note(
                f"{title}: {progress.done:,} of {progress.total:,} done, {left}".rstrip(", ")
            )
            due_s = time.monotonic() + _LINE_EVERY_S

    resume = "finished work is kept: run the same command again to go on"
    try:
        with bar:
            yield show
    except KeyboardInterrupt:
        output.note(f"Interrupted; {resume}.")
        raise
    except OSError as error:
        if due_s is not None or bar.tasks[0].total:
            error.add_note(resume)
        raise
