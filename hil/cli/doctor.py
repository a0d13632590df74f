"""`hil doctor`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import output
from hil.cli.options import BenchArgument, JsonOption, SeedOption

if TYPE_CHECKING:
    from hil.doctor import Check

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim"}


def command(
    bench: BenchArgument,
    muted: Annotated[
        bool, typer.Option("--no-rf", help="Leave the radios muted, and skip what needs them.")
    ] = False,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Also gather what a bug report needs in this file."),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Check the libraries, each instrument and each RF path, and say how to mend what fails."""
    from hil.bench import load_bench
    from hil.doctor import examine, write_bundle

    checks = []

    def found(check: "Check") -> None:
        checks.append(check)
        if not as_json:
            _show(check)

    if bundle is None:
        for check in examine(load_bench(bench), transmit=not muted, seed=seed or 0):
            found(check)
    else:
        write_bundle(bench, bundle, transmit=not muted, seed=seed or 0, on_check=found)
    counts: Counter[str] = Counter(check.status for check in checks)
    if as_json:
        output.print_json({"ok": not counts["failed"], "checks": checks, "bundle": bundle})
    else:
        output.say(", ".join(f"{counts[s]} {s}" for s in _STYLES if counts[s]), "bold")
        if bundle is not None:
            output.say(f"Wrote {bundle}. It holds your bench file, addresses and serial numbers.")
    if counts["failed"]:
        raise typer.Exit(1)


def _show(check: "Check") -> None:
    label = f"{check.subject} {check.name}"
    status = output.plain(f"{check.status:<7}", _STYLES[check.status])
    console = output.console()
    console.print(status, output.plain(f"{label:<20}", "cyan"), end=" ")
    console.print(output.plain(check.detail), soft_wrap=True)
    if check.remedy:
        console.print(output.plain(f"{'':<7} {check.remedy}"), soft_wrap=True)
