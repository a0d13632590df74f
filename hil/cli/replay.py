"""`hil runs replay`."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.options import (
    DEFAULT_STORE,
    AcceptChangesOption,
    JsonOption,
    RunArgument,
    StoreOption,
    StrategyAgainOption,
)


def replay(
    run: RunArgument = "last",
    antenna: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Refit the channel with this antenna.")
    ] = None,
    bench: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Refit it with this bench's antennas and calibration."),
    ] = None,
    calibration: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Refit it with this calibration file or folder."),
    ] = None,
    path: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Refit it and save it as .npy."),
    ] = None,
    strategy: StrategyAgainOption = None,
    accept_changes: AcceptChangesOption = False,
    store: StoreOption = DEFAULT_STORE,
    as_json: JsonOption = False,
) -> None:
    """Reproduce a run's decisions from its readings, or refit its channel. Needs no instruments.

    Exit status 1 means that a decision differed.
    """
    from hil.runs.refit import refit_channel, save_channel
    from hil.runs.replay import replay_run

    if antenna is None and bench is None and not calibration and path is None:
        replayed = replay_run(run, strategy=strategy, accept_changes=accept_changes, store=store)
        if as_json:
            output.print_json(vars(replayed) | {"reproduced": replayed.reproduced})
        else:
            output.say(replayed.sentence())
        raise typer.Exit(0 if replayed.reproduced else 1)

    refit = refit_channel(
        run, antenna=antenna, bench=bench, calibration=calibration or (), store=store
    )
    if path is not None:
        save_channel(refit.channel, path)
    if as_json:
        output.print_json(vars(refit) | {"file": path})
        return
    output.say(f"Channel of run {refit.run_id}, refitted to {refit.readings} readings", "bold")
    output.print_fields(
        [
            ("Voltage error", f"{refit.voltage_error:.2%} rms"),
            ("With the run's own model", f"{refit.original_voltage_error:.2%} rms"),
            ("Channel", path or "not saved: add -o FILE.npy"),
        ]
    )
