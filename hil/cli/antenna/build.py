"""`hil antenna build`."""

from enum import StrEnum
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.antenna import options
from hil.cli.antenna.show import antenna_facts, antenna_fields
from hil.cli.options import JsonOption
from models.errors import InputError
from models.files.units import parse_frequency


class Workmanship(StrEnum):
    GOOD = "good"
    ROUGH = "rough"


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
    workmanship: Annotated[
        Workmanship | None,
        typer.Option(
            metavar="good|rough",
            case_sensitive=False,
            help="As a workshop would make it, with an error of size, scatter, bias lines, a "
            "connector and, if rough, a mount. As drawn if absent.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, help="Which build; 0 if absent. A row takes N, N + 1 and so on."
        ),
    ] = None,
    spacing: Annotated[
        float | None,
        typer.Option(
            metavar="L",
            help="Solve a row along y as one network, this many wavelengths centre to centre.",
        ),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, max=225, help="Antennas in the row; 2 if absent."),
    ] = None,
    share: options.ShareOption = options.DEFAULT_SHARE,
    as_json: JsonOption = False,
) -> None:
    """Solve a grid of wire crosses with NEC-2. The defaults give the bundled antenna."""
    from models.files.antenna_file import save_antenna
    from models.files.array_file import check_array_suffix
    from models.wire_grid import WireGrid
    from models.workshop import Builds

    check_array_suffix(destination)
    if seed is not None and workmanship is None:
        raise InputError("--seed chooses a build, so it needs --workmanship good or rough")
    if count is not None and spacing is None:
        raise InputError("--count needs --spacing, in wavelengths from centre to centre")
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
    first, count = seed or 0, 1 if spacing is None else count or 2
    seeds = tuple(range(first, first + count))
    builds = Builds(grid, workmanship.value if workmanship else None, seeds, spacing or 0.0)
    power_share = options.basis_share(share)
    with output.progress_bar() as bar:
        task = bar.add_task("Solving ports", total=count * grid.port_count * len(solved_hz))
        antenna = builds.solve(solved_hz, power_share, lambda: bar.advance(task))
    save_antenna(antenna, destination)
    facts, fields = antenna_facts(antenna), dict(antenna_fields(antenna))
    if count > 1:
        facts["switches"] = grid.port_count - 1
        fields["Switches"] = f"{grid.port_count - 1} on each of {count} antennas"
    if workmanship:
        fields["Build"] = f"{workmanship}, seed {', '.join(map(str, seeds))}"
    if as_json:
        made = {"antennas": count, "spacing": spacing, "workmanship": workmanship}
        output.print_json({"file": destination, **facts, **made})
    else:
        output.print_fields([("Wrote", destination), *fields.items()])
