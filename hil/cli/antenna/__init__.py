"""`hil antenna`: make, import and look at antenna files."""

import typer

from hil.cli.antenna import build, import_, inspect, show

app = typer.Typer(help="Import, build and look at pixel antennas.")
app.command("import")(import_.command)
app.command("inspect")(inspect.command)
app.command("show")(show.command)
app.command("build")(build.command)
