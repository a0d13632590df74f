"""`hil safe`."""

from hil.cli import output
from hil.cli.options import BenchArgument, JsonOption


def command(bench: BenchArgument, as_json: JsonOption = False) -> None:
    """Mute every radio of a bench now, and stop any run that is using one."""
    from hil.bench.safe import make_safe

    muted = make_safe(bench)
    if as_json:
        output.print_json({"muted": muted})
    elif muted:
        output.say(f"Muted and confirmed: {', '.join(muted)}")
    else:
        output.say(f"{bench} declares no real radio, so there is nothing to mute")
