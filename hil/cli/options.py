"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_STORE = Path("hil-runs")

BenchArgument = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file (TOML).")]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on standard output.")
]
StoreOption = Annotated[
    Path, typer.Option("--store", metavar="DIR", help="The folder that holds the runs.")
]
SeedOption = Annotated[
    int | None,
    typer.Option("--seed", min=0, max=2**63 - 1, metavar="K", help="Seed of all random choices."),
]
RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help='A run id, a unique start or end of one, or "last".')
]
AcceptChangesOption = Annotated[
    bool, typer.Option("--accept-changes", help="Go on even though the files have changed.")
]
StrategyOptions = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="K=V", help="For a strategy of your own; may be repeated."),
]
StrategyAgainOption = Annotated[
    str | None,
    typer.Option(
        "--strategy", metavar="FILE.py:NAME", help="Your strategy, if its file has moved."
    ),
]
NotesOption = Annotated[
    list[str] | None, typer.Option("--note", metavar="TEXT", help="A note to keep with the run.")
]
CodingOption = Annotated[
    str,
    typer.Option(
        "--coding",
        metavar="WORD",
        help="binary (switches), states (four a port) or continuous (varactors).",
    ),
]
