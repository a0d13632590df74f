"""`hil serve`."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.options import BenchArgument, JsonOption, SeedOption
from models.errors import InputError
from models.files.units import parse_quantity


def command(
    bench: BenchArgument,
    path: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write; BENCH.served.toml if absent."
        ),
    ] = None,
    seed: SeedOption = 0,
    fast: Annotated[
        bool, typer.Option("--fast", help="Let meters answer without their integration time.")
    ] = False,
    sockets: Annotated[
        bool, typer.Option("--sockets", help="Serve boards on socket://, as on Windows.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME:KIND:N[:TIME]",
            help="Make an instrument fail after N readings: timeout, late, garbage, truncated, "
            "hang, disconnect, reboot or overload. May be repeated.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Put a simulated bench behind the real instruments' protocols, on this computer only."""
    from hil.bench import load_bench
    from hil.bench.serve.server import serve_bench
    from hil.interrupts import Interrupts

    spec, faults = load_bench(bench), [_fault(text) for text in fault or ()]
    path = path or bench.with_suffix(".served.toml")
    serving = serve_bench(spec, path, seed=seed or 0, fast=fast, ptys=not sockets)
    with suppress(KeyboardInterrupt), Interrupts(), serving as served:
        for name, kind, after, seconds in faults:
            try:
                served.inject(name, kind, after=after, seconds=seconds)
            except InputError as error:
                raise InputError(f"--fault: {error}") from error
        rows = [(name, served.models[name], served.addresses[name]) for name in served.devices]
        if as_json:
            instruments = {name: {"model": model, "address": at} for name, model, at in rows}
            output.print_json({"bench": path.absolute(), "instruments": instruments})
        else:
            output.print_table(("Instrument", "Simulated model", "Address"), rows)
            output.say(f"Wrote {path}. In another terminal: hil run {output.quoted(path)}")
        output.note("Serving until Ctrl-C.")
        while True:
            time.sleep(0.2)


def _fault(text: str) -> tuple[str, str, int, float | None]:
    found = re.fullmatch(r"([^:]+):([^:]+)(?::([0-9]{1,9})(?::([^:]+))?)?", text)
    try:
        if not found:
            raise InputError(f'write {text!r:.60} as in "meter:late:40" or "radio:reboot:40:5s"')
        seconds = parse_quantity(found[4], "s") if found[4] else None
    except InputError as error:
        raise InputError(f"--fault: {error}") from error
    return found[1], found[2].lower(), int(found[3] or 0), seconds
