"""`hil tui`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import DEFAULT_STORE, SeedOption, StoreOption


class Theme(StrEnum):
    dark = "dark"
    light = "light"


def command(
    context: typer.Context,
    bench: Annotated[
        Path | None,
        typer.Argument(metavar="[BENCH]", help="The bench file; the simulated demo if absent."),
    ] = None,
    theme: Annotated[
        Theme, typer.Option(metavar="dark|light", help="The key t changes it too.")
    ] = Theme.dark,
    seed: SeedOption = 0,
    store: StoreOption = DEFAULT_STORE,
) -> None:
    """Operate a bench from the terminal. Space mutes, q mutes and quits, ? is help."""
    from hil.bench import demo_bench, load_bench
    from hil.runs.store import Store
    from hil.tui.job_runner import JobRunner
    from hil.tui.terminal import operate

    spec = demo_bench() if bench is None else load_bench(bench)
    with Store(store):  # one that cannot be used is refused now, in the shell
        pass
    raise typer.Exit(operate(JobRunner(spec, store, seed or 0), theme.value, context.obj.verbosity))
