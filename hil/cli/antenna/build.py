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
    frequency: Annotated[str, typer.Option(metavar="F", help="Working frequency.")] = "2.4 GHz",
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
    from models.files.antenna_file import save_antenna
    from models.files.array_file import check_array_suffix
    from models.wire_grid import WireGrid

    check_array_suffix(destination)
    grid = WireGrid(
        columns,
        columns if rows is None else rows,
        options.parsed("--frequency", parse_frequency, frequency),
        pitch,
        arm,
        options.positive("--radius", radius, "m"),
        feed_gap,
    )
    with output.progress_bar() as bar:
        task = bar.add_task("Solving ports", total=grid.port_count)
        antenna = grid.solve(options.basis_share(share), lambda: bar.advance(task))
    save_antenna(antenna, destination)
    if as_json:
        output.print_json({"file": destination, **antenna_facts(antenna)})
    else:
        output.print_fields([("Wrote", destination), *antenna_fields(antenna)])
