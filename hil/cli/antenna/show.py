"""`hil antenna show`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import output
from hil.cli.antenna.options import parsed
from hil.cli.options import JsonOption
from models.errors import InputError
from models.files.units import format_impedance, format_quantity, parse_frequency, parse_impedance

if TYPE_CHECKING:
    from models.antenna import Antenna
    from models.switches import Switches

_PERCENTILES = {"min": 0, "p10": 10, "median": 50, "p90": 90, "max": 100}
_SPREADS = {
    "return_loss_db": "Return loss (dB)",
    "mean_gain_dbi": "Mean realized gain (dBi)",
    "peak_gain_dbi": "Peak realized gain (dBi)",
}


def command(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="A .npz or .mat antenna, or a bundled one: grid5 (default), patch4, patch4-built.",
        ),
    ] = None,
    coder: Annotated[
        str | None, typer.Option(metavar="BITS", help="Switch 0 first; 0 is closed and 1 is open.")
    ] = None,
    z_on: Annotated[
        str | None, typer.Option(metavar="Z", help='A closed switch, such as "2+6j"; else ideal.')
    ] = None,
    z_off: Annotated[
        str | None, typer.Option(metavar="Z", help='An open switch, such as "-1300j"; else ideal.')
    ] = None,
    frequency: Annotated[
        str | None,
        typer.Option(metavar="F", help="Of a file with several; else its nominal one."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the patterns into a .png, .svg or .pdf file."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show an antenna's modes, its match and gain over coders, and what one coder gives."""
    from models.antenna_checks import network_findings
    from models.antenna_survey import singular_values
    from models.files.antenna_file import bundled_antenna, load_antenna

    antenna = bundled_antenna() if file is None else load_antenna(file)
    if frequency is not None:
        antenna = _at(antenna, parsed("--frequency", parse_frequency, frequency))
    for finding in network_findings(antenna.z):
        output.warn(f"{file}: {finding.message}")
    switches = _switches(z_on, z_off)
    result = antenna_facts(antenna)
    if coder is not None:
        coder = "".join(coder.split()).removeprefix("b")  # as in an exported CSV file
        result |= parsed("--coder", _coder_facts, antenna, coder, switches)
    result |= {"singular_values": singular_values(antenna), "spread": _spread(antenna, switches)}
    if antenna.band is not None:
        result["band"] = [_band_row(one, coder, switches) for one in antenna.band.solved]
    if plot is not None:
        from hil.reports.antenna_plots import antenna_figure, save_figure

        save_figure(antenna_figure(antenna, coder, switches), plot)
        result["plot"] = plot
    if as_json:
        output.print_json(result)
    else:
        _print(file or "bundled wire grid", antenna, result)


def antenna_facts(antenna: "Antenna") -> dict[str, Any]:
    return {
        "switches": antenna.switch_count,
        "n_eff": antenna.n_eff,
        "n_eff_sphere": None if antenna.sphere is None else antenna.sphere.basis.shape[1],
        "frequency_hz": antenna.frequency_hz,
        "frequencies_hz": antenna.frequencies_hz,
        "fingerprint": antenna.fingerprint,
    }


def antenna_fields(antenna: "Antenna") -> list[tuple[str, object]]:
    from models.files.antenna_file import solved_text

    solved = f"{len(antenna.frequencies_hz)} frequencies, {solved_text(antenna)}"
    sphere, hertz = antenna_facts(antenna)["n_eff_sphere"], antenna.frequency_hz
    modes = f"{antenna.n_eff} in the azimuth cut ({len(antenna.phi_deg)} directions)"
    return [
        ("Switches", antenna.switch_count),
        ("Frequency", "not stated" if hertz is None else format_quantity(hertz, "Hz", 6)),
        *[("Solved at", solved)] * (antenna.band is not None),
        ("N_eff", modes + (f", {sphere} over the sphere" if sphere else "")),
    ]


def _at(antenna: "Antenna", frequency_hz: float) -> "Antenna":
    from models.files.antenna_file import solved_text

    tuned = antenna.at(frequency_hz)
    if abs((tuned.frequency_hz or 0.0) / frequency_hz - 1) > 1e-6:
        held = f"only {solved_text(antenna)}" if antenna.frequency_hz else "no frequency"
        raise InputError(f"--frequency: the file holds {held}")
    return tuned


def _band_row(antenna: "Antenna", coder: str | None, switches: "Switches") -> dict[str, Any]:
    from models.antenna_survey import decibels

    row: dict[str, Any] = {"frequency_hz": antenna.frequency_hz, "n_eff": antenna.n_eff}
    if coder is not None:
        facts = _coder_facts(antenna, coder, switches)
        row |= {key: facts[key] for key in ("z_in", "return_loss_db")}
        row["peak_gain_dbi"] = float(decibels(facts["realized_gain"].max()))
    return row


def _print_band(rows: list[dict[str, Any]]) -> None:
    columns: dict[str, tuple[str, Callable[[Any], object]]] = {
        "frequency_hz": ("Frequency", lambda hertz: format_quantity(hertz, "Hz", 7)),
        "n_eff": ("N_eff", str),
        "z_in": ("Input impedance", format_impedance),
        "return_loss_db": ("Return loss (dB)", "{:.1f}".format),
        "peak_gain_dbi": ("Peak gain (dBi)", "{:.1f}".format),
    }
    output.say()
    output.print_table(
        [columns[key][0] for key in rows[0]],
        [[columns[key][1](value) for key, value in row.items()] for row in rows],
    )


def _switches(z_on: str | None, z_off: str | None) -> "Switches":
    from models.switches import Switches

    given = {}
    for name, option, text in (("z_on", "--z-on", z_on), ("z_off", "--z-off", z_off)):
        if text is not None:
            given[name] = parsed(option, parse_impedance, text)
            if given[name].real < 0:
                raise InputError(f"{option}: a switch cannot have a negative resistance")
    return Switches(**given)


def _coder_facts(antenna: "Antenna", coder: str, switches: "Switches") -> dict[str, Any]:
    from models.antenna_survey import return_loss_db

    z_in = antenna.z_in(coder, switches)
    return {
        "coder": coder,
        "z_in": z_in,
        "return_loss_db": float(return_loss_db(z_in)),
        "phi_deg": antenna.phi_deg,
        "realized_gain": antenna.realized_gain(coder, switches),
    }


def _spread(antenna: "Antenna", switches: "Switches") -> dict[str, Any]:
    import numpy as np

    from models.antenna_survey import survey

    found = survey(antenna, np.random.default_rng(0), switches)
    return {"coders": len(found.return_loss_db), "exhaustive": found.exhaustive} | {
        key: {name: np.percentile(getattr(found, key), q) for name, q in _PERCENTILES.items()}
        for key in _SPREADS
    }


def _print(name: object, antenna: "Antenna", result: dict[str, Any]) -> None:
    from models.antenna_survey import decibels

    values, spread = result["singular_values"], result["spread"]
    relative = " ".join(f"{value:.3f}" for value in values[: antenna.n_eff + 2] / values[0])
    output.print_fields(
        [
            ("Antenna", name),
            *antenna_fields(antenna),
            ("Singular values", f"{relative} (over the largest)"),
        ]
    )
    output.say()
    title = "All {} coders" if spread["exhaustive"] else "{} random coders"
    output.print_table(
        [title.format(spread["coders"]), "min", "10 %", "median", "90 %", "max"],
        [[label, *(f"{v:.1f}" for v in spread[key].values())] for key, label in _SPREADS.items()],
    )
    if "coder" in result:
        gain = result["realized_gain"]
        peak = f"{decibels(gain.max()):.1f} dBi at phi {antenna.phi_deg[gain.argmax()]:g} deg"
        output.say()
        output.print_fields(
            [
                ("Coder", result["coder"]),
                ("Input impedance", format_impedance(result["z_in"])),
                ("Return loss", f"{result['return_loss_db']:.1f} dB"),
                ("Realized gain", f"mean {decibels(gain.mean()):.1f} dBi, peak {peak}"),
            ]
        )
    if "band" in result:
        _print_band(result["band"])
    if "plot" in result:
        output.say(f"\nWrote {result['plot']}")
