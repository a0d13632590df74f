"""`hil antenna import`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import output
from hil.cli.antenna import options
from hil.cli.antenna.show import antenna_facts, antenna_fields
from hil.cli.options import JsonOption
from models.errors import InputError
from models.files.units import format_quantity, parse_impedance

if TYPE_CHECKING:
    from models.formats.antenna_import import Imported, ImportOptions
    from models.formats.excitation import Excitation
    from models.formats.touchstone import SParameters


def _drive_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="How the solver drove a port")


def command(
    touchstone: Annotated[
        Path,
        typer.Argument(
            metavar="NETWORK",
            help="Touchstone (.sNp or .ts), CST's S-parameter text, or a Z matrix in ohm.",
        ),
    ],
    patterns: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATTERN...",
            help="One far field for each port (CST .ffs or ASCII, HFSS .ffd or report, FEKO .ffe, "
            "openEMS .h5, GRASP .cut), their folder, or the index from HFSS or PyAEDT.",
        ),
    ],
    frequency: Annotated[
        list[str], typer.Option(metavar="F", help='Such as "2.4 GHz". Repeat it for several.')
    ],
    destination: options.OutputOption,
    feed: Annotated[
        int, typer.Option(metavar="PORT", help="The network's port that is the feed, from 1.")
    ] = 1,
    drive_power: Annotated[
        list[str] | None,
        _drive_option("P", "Incident power, such as 1W; or one for each --frequency."),
    ] = None,
    drive_voltage: Annotated[str | None, _drive_option("V", "Peak source voltage.")] = None,
    drive_current: Annotated[
        str | None, _drive_option("I", "Peak source current, with the other ports open.")
    ] = None,
    termination: Annotated[
        str | None, _drive_option("Z", "Across the other ports: reference, short, or ohms.")
    ] = None,
    distance: Annotated[
        str, typer.Option(metavar="D", help="Where a CST ASCII export in V/m was taken.")
    ] = "1 m",
    in_order: Annotated[
        bool, typer.Option("--in-order", help="Take the files as listed, whatever their names.")
    ] = False,
    share: options.ShareOption = options.DEFAULT_SHARE,
    force: Annotated[
        bool, typer.Option("--force", help="Write the antenna even if a physical check fails.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Make an antenna file from a solver's network and per-port patterns, and check it."""
    from models.antenna_band import joined
    from models.files.antenna_file import save_antenna
    from models.files.array_file import check_array_suffix
    from models.formats.antenna_import import ImportOptions
    from models.formats.network_file import read_network
    from models.formats.openems import is_hdf5

    check_array_suffix(destination)
    hertz = options.frequencies(frequency)
    powers: Sequence[str | None] = drive_power or [None]
    if len(powers) not in (1, len(hertz)):
        raise InputError("give --drive-power once, or once for each --frequency, in their order")
    drives = [_drive(power, drive_voltage, drive_current, termination) for power in powers]
    chosen = ImportOptions(
        feed,
        drives[0],
        options.positive("--distance", distance, "m") or 1.0,
        in_order,
        options.basis_share(share),
    )
    drive_at = dict(zip(hertz, cycle(drives)))
    networks = [read_network(touchstone, f) for f in sorted(hertz)]
    if len(hertz) > 1 and networks[0].references == "none":
        raise InputError(f"{touchstone}: a plain matrix is of one frequency: give Touchstone")
    imports = []
    for network in networks:
        driven = replace(chosen, drive=drive_at[network.frequency_hz])
        imports.append(_checked(network, patterns, driven, force, len(hertz) > 1))
        if len(drives) < len(hertz) and is_hdf5(Path(imports[0].files[0])):
            raise InputError(
                "openEMS drives with a pulse, whose power differs with frequency: give "
                "--drive-power once for each --frequency, in their order"
            )
    radiated_w = {
        tuple(f"{w:.9e}" for w in one.balance.radiated.diagonal().real) for one in imports
    }
    if len(radiated_w) < len(imports):
        raise InputError(
            f"{imports[0].files[0]}: the patterns are the same at two frequencies: export each "
            'frequency, into one file for each port or with names as in "farfield (f=2.4) [1].txt"'
        )
    middle = (len(networks) - 1) // 2
    antenna = joined([one.antenna for one in imports], chosen.power_share)
    findings = [finding for one in imports for finding in one.findings]
    imported = replace(imports[middle], antenna=antenna, findings=findings)
    save_antenna(antenna, destination)
    result = {"file": destination, **_report(networks[middle], imported, feed)}
    if as_json:
        output.print_json(result)
    else:
        _print(imported, result)


def _checked(
    network: "SParameters",
    patterns: list[Path],
    chosen: "ImportOptions",
    force: bool,
    several: bool,
) -> "Imported":
    """The antenna at one frequency, which its findings name if there are `several`."""
    from models.formats.antenna_import import import_antenna

    with output.progress_bar() as bar:
        task = bar.add_task("Reading patterns", total=len(network.s))
        imported = import_antenna(network, patterns, chosen, lambda: bar.advance(task))
    if several:
        at = f"at {format_quantity(network.frequency_hz, 'Hz', 7)}: "
        named = [replace(found, message=at + found.message) for found in imported.findings]
        imported = replace(imported, findings=named)
    failures = [] if force else [found.message for found in imported.findings if found.fatal]
    for finding in imported.findings:
        if finding.message not in failures:
            output.warn(finding.message)
    if failures:
        origins = f", with phase origins from {imported.index}" if imported.index else ""
        raise InputError(
            f"{'; '.join(failures)}\nThe patterns were taken as {imported.drive}{origins}. "
            "Nothing was written; if the data are right, add --force."
        )
    return imported


def _drive(
    power: str | None, volts: str | None, amperes: str | None, ends: str | None
) -> "Excitation":
    from models.formats.excitation import Excitation

    word = (ends or "").strip().lower()
    if word == "open" and amperes is None:
        raise InputError("--termination open needs --drive-current")
    ohm = 0j if word in ("short", "shorted") else None
    if word not in ("", "open", "short", "shorted", "reference", "matched"):
        ohm = options.parsed("--termination (reference, short, or ohms)", parse_impedance, ends)
    return Excitation(
        options.positive("--drive-power", power, "W"),
        options.positive("--drive-voltage", volts, "V"),
        options.positive("--drive-current", amperes, "A"),
        ohm,
        matched=word in ("reference", "matched"),
    )


def _report(network: "SParameters", imported: "Imported", feed: int) -> dict[str, Any]:
    from models.antenna_checks import largest_singular_value, reciprocity_error, scattering

    s, whole = scattering(imported.antenna.z), imported.antenna.sphere is not None
    ports = [
        {
            "port": port,
            "switch": None if port == feed else port - 1 - (port > feed),
            "file": file,
            "efficiency": efficiency if whole else None,
        }
        for port, (file, efficiency) in enumerate(
            zip(imported.files, imported.balance.port_efficiencies, strict=True), 1
        )
    ]
    return antenna_facts(imported.antenna) | {
        "ports": ports,
        "drive": imported.drive,
        "index": imported.index,
        "interpolated_between_hz": network.between_hz or None,
        "reciprocity_error": reciprocity_error(s),
        "largest_singular_value": largest_singular_value(s),
        "efficiency": imported.balance.efficiency if whole else None,
        "warnings": [finding.message for finding in imported.findings],
    }


def _print(imported: "Imported", result: dict[str, Any]) -> None:
    def percent(share: float | None) -> str:
        return "-" if share is None else f"{100 * share:.1f} %"

    output.print_table(
        ["Port", "Becomes", "Radiated/accepted", "Pattern"],
        [
            (
                port["port"],
                "feed" if port["switch"] is None else f"switch {port['switch']}",
                percent(port["efficiency"]),
                port["file"],
            )
            for port in result["ports"]
        ],
    )
    between = [format_quantity(f, "Hz", 7) for f in result["interpolated_between_hz"] or ()]
    fields = [
        *antenna_fields(imported.antenna),
        ("Interpolated between", " and ".join(between) or None),
        ("Drive", result["drive"]),
        ("Phase origins", result["index"]),
        ("Reciprocity", f"S and its transpose differ by up to {result['reciprocity_error']:.2g}"),
        ("Passivity", f"largest singular value of S is {result['largest_singular_value']:.4f}"),
        ("Radiated/accepted", percent(result["efficiency"])),
        ("Wrote", result["file"]),
    ]
    output.say()
    output.print_fields((label, value) for label, value in fields if value is not None)
