"""`hil antenna inspect`."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import output
from hil.cli.options import JsonOption
from models.files.units import format_impedance, format_quantity

if TYPE_CHECKING:
    from models.formats.far_field import Samples


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A Touchstone file, a far field or an HFSS index."),
    ],
    as_json: JsonOption = False,
) -> None:
    """Say what one solver export holds, to find the options for `import`."""
    from models.formats.hfss import is_index

    if re.search(r"\.([sygzh]\d+p|ts)(\.txt)?$", file.name.lower()):
        result, fields = _network(file)
    elif is_index(file):
        result, fields = _index(file)
    else:
        result, fields = _patterns(file)
    if as_json:
        output.print_json(result)
    else:
        output.print_fields([("Format", result["format"]), *fields])


_Description = tuple[dict[str, Any], list[tuple[str, object]]]


def _network(file: Path) -> _Description:
    from models.formats.lines import Lines
    from models.formats.touchstone import network_at
    from models.formats.touchstone_layout import Layout

    layout = Layout(Lines(file))
    frequencies = [point.frequency_hz for point in layout.points]
    references = network_at(layout, frequencies[-1]).reference_ohm.tolist()
    result = {
        "format": f"Touchstone {2 if layout.version_2 else 1}, {layout.parameter.upper()}",
        "ports": layout.ports,
        "frequencies_hz": frequencies,
        "reference_ohm": references,
    }
    ends = dict.fromkeys(format_quantity(f, "Hz", 7) for f in (frequencies[0], frequencies[-1]))
    fields: list[tuple[str, object]] = [
        ("Ports", layout.ports),
        ("Frequencies", f"{len(frequencies)}: {' to '.join(ends)}"),
        ("References", ", ".join(dict.fromkeys(map(format_impedance, references)))),
    ]
    if cut_off := sum(reference.real <= 0 for reference in references):
        fields.append(
            ("Unusable", f"{cut_off} ports are below cut-off: `import` needs lumped ports")
        )
    return result, fields


def _index(file: Path) -> _Description:
    from models.formats.hfss import read_index

    elements = read_index(file)
    return {"format": "HFSS element index", "elements": elements}, [
        (element.name, f"{element.path.name} at {element.position_m.round(6).tolist()} m")
        for element in elements
    ]


def _patterns(file: Path) -> _Description:
    from models.formats.pattern_file import read_patterns

    kind, found = read_patterns(file)
    patterns = [_pattern(samples) for samples in found]
    fields: list[tuple[str, object]] = []
    for pattern in patterns:
        hertz, parts = pattern["frequency_hz"], [pattern["grid"]]
        for key, verb in (("stimulated_w", "driven with"), ("radiated_w", "radiates")):
            parts += [f"{verb} {format_quantity(pattern[key], 'W')}"] if pattern[key] else []
        if pattern["directivity_dbi"] is not None:
            parts.append(f"directivity {pattern['directivity_dbi']:.2f} dBi")
        fields.append((format_quantity(hertz, "Hz", 7) if hertz else "Pattern", ", ".join(parts)))
    return {"format": kind, "patterns": patterns}, fields


def _pattern(samples: "Samples") -> dict[str, Any]:
    from models.antenna import FREE_SPACE_OHM
    from models.formats.far_field import on_grid

    grid, field = on_grid(samples)
    radiated_w = grid.powers_w(field[..., None]).real.item() if grid.covers_sphere else None
    peak_w = 2 * math.pi * (abs(field) ** 2).sum(axis=0).max() / FREE_SPACE_OHM
    return {
        "frequency_hz": samples.frequency_hz,
        "grid": str(grid),
        "stimulated_w": samples.stimulated_w,
        "radiated_w": radiated_w,
        "directivity_dbi": 10 * math.log10(peak_w / radiated_w) if radiated_w else None,
    }
