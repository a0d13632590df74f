"""`hil antenna build`."""

from typing import Annotated

import typer

from hil.cli import output
from hil.cli.antenna import options
from hil.cli.antenna.show import antenna_facts, antenna_fields
from hil.cli.options import JsonOption
from models.files.units import parse_frequency


def command(
    destination: options.OutputOption,
    columns: Annotated[int, typer.Option(metavar="N", help="Crosses along x.")] = 5,
    rows: Annotated[
        int | None, typer.Option(metavar="N", help="Crosses along y; as many if absent.")
    ] = None,
    frequency: Annotated[
        list[str] | None,
        typer.Option(
            metavar="F",
            help="2.4 GHz if absent. Repeat it to solve the same wires at several; they are "
            "drawn for the middle one.",
        ),
    ] = None,
    drawn_for: Annotated[
        str | None,
        typer.Option(
            metavar="F", help="Measure --pitch and --arm in this frequency's wavelengths."
        ),
    ] = None,
    pitch: Annotated[
        float, typer.Option(metavar="L", help="Cross to cross, in wavelengths.")
    ] = 0.107,
    arm: Annotated[
        float, typer.Option(metavar="L", help="Length of an arm, in wavelengths.")
    ] = 0.036,
    radius: Annotated[
        str | None,
        typer.Option(metavar="R", help="Wire radius; 0.4 mm at 2.4 GHz, to scale, if absent."),
    ] = None,
    feed_gap: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The gap to feed, from 0: along x row by row, then along y."
        ),
    ] = None,
    share: options.ShareOption = options.DEFAULT_SHARE,
    as_json: JsonOption = False,
) -> None:
    """Solve a grid of wire crosses with NEC-2. The defaults give the bundled antenna."""
    from models.antenna_band import joined
    from models.files.antenna_file import save_antenna
    from models.files.array_file import check_array_suffix
    from models.wire_grid import WireGrid

    check_array_suffix(destination)
    solved_hz = sorted(options.frequencies(frequency or ["2.4 GHz"]))
    drawn_hz = solved_hz[(len(solved_hz) - 1) // 2]
    if drawn_for is not None:
        drawn_hz = options.parsed("--drawn-for", parse_frequency, drawn_for)
    grid = WireGrid(
        columns,
        columns if rows is None else rows,
        drawn_hz,
        pitch,
        arm,
        options.positive("--radius", radius, "m"),
        feed_gap,
    )
    for at_hz in solved_hz:
        options.parsed("--frequency", grid.check_solvable, at_hz)
    power_share = options.basis_share(share)
    with output.progress_bar() as bar:
        task = bar.add_task("Solving ports", total=grid.port_count * len(solved_hz))
        solved = [grid.solve(power_share, lambda: bar.advance(task), f) for f in solved_hz]
    antenna = joined(solved, power_share, min(max(drawn_hz, solved_hz[0]), solved_hz[-1]))
    save_antenna(antenna, destination)
    if as_json:
        output.print_json({"file": destination, **antenna_facts(antenna)})
    else:
        output.print_fields([("Wrote", destination), *antenna_fields(antenna)])
