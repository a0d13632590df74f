"""`hil init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import output
from hil.cli.options import CodingOption, JsonOption
from models.files.atomic import write_atomically


def command(
    directory: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to write them.")
    ] = Path(),
    coding: CodingOption = "binary",
    as_json: JsonOption = False,
) -> None:
    """Write commented bench, campaign and study files to start from. Existing ones are kept."""
    from hil.bench.loading import demo_text

    templates = {"bench.toml": demo_text(coding)}
    for template in sorted(files("hil").joinpath("templates").iterdir(), key=str):
        templates[template.name] = template.read_text(encoding="utf-8")
    kept = [directory / name for name in templates if (directory / name).exists()]
    written = [directory / name for name in templates if directory / name not in kept]
    for path in written:
        write_atomically(path, templates[path.name])
    for path in kept:
        output.warn(f"{path} exists, and is left as it is")
    if as_json:
        output.print_json({"files": written, "kept": kept})
        return
    for path in written:
        output.say(f"Wrote {path}")
    output.say(f"Next: hil run {output.quoted(directory / 'bench.toml')}")
