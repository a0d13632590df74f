"""`hil antenna inspect`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import output
from hil.cli.options import JsonOption
from models.files.units import format_impedance, format_quantity

if TYPE_CHECKING:
    from models.formats.far_field import Samples
    from models.formats.lines import Lines


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A network, a far field or an element index."),
    ],
    as_json: JsonOption = False,
) -> None:
    """Say what one solver export holds, to find the options for `import`."""
    from models.formats.element_index import is_index
    from models.formats.lines import Lines
    from models.formats.network_file import network_kind
    from models.formats.openems import is_hdf5

    if is_index(file):
        result, fields = _index(file)
    elif is_hdf5(file) or not network_kind(lines := Lines(file)):
        result, fields = _patterns(file)
    else:
        result, fields = _network(lines)
    if as_json:
        output.print_json(result)
    else:
        output.print_fields([("Format", result["format"]), *fields])


_Description = tuple[dict[str, Any], list[tuple[str, object]]]


def _network(lines: "Lines") -> _Description:
    from models.formats.cst_network import CstCurves
    from models.formats.network_file import impedance_matrix, network_kind
    from models.formats.touchstone import network_at
    from models.formats.touchstone_layout import Layout

    frequencies: list[float] = []
    references: list[complex] = []
    if (kind := network_kind(lines)) == "matrix":
        name, ports = "Z matrix", len(impedance_matrix(lines.path))
    elif kind == "cst":
        curves = CstCurves(lines)
        name, ports = "CST S-parameter text", curves.s.shape[1]
        frequencies = curves.frequencies_hz.tolist()
        references = [] if curves.reference_ohm is None else curves.reference_ohm[-1].tolist()
    else:
        layout = Layout(lines)
        name = f"Touchstone {2 if layout.version_2 else 1}, {layout.parameter.upper()}"
        ports, frequencies = layout.ports, [point.frequency_hz for point in layout.points]
        references = network_at(layout, frequencies[-1]).reference_ohm.tolist()
    result = {
        "format": name,
        "ports": ports,
        "frequencies_hz": frequencies,
        "reference_ohm": references,
    }
    ends = dict.fromkeys(format_quantity(f, "Hz", 7) for f in frequencies[:1] + frequencies[-1:])
    fields: list[tuple[str, object]] = [
        ("Ports", ports),
        ("Frequencies", f"{len(frequencies)}: {' to '.join(ends)}" if ends else "not stated"),
        ("References", ", ".join(dict.fromkeys(map(format_impedance, references))) or "not stated"),
    ]
    if cut_off := sum(reference.real <= 0 for reference in references):
        fields.append(
            ("Unusable", f"{cut_off} ports are below cut-off: `import` needs lumped ports")
        )
    return result, fields


def _index(file: Path) -> _Description:
    from models.formats.element_index import read_index

    elements = read_index(file)
    entries = [
        vars(element)
        | {"powers": [{"frequency_hz": f or None, **vars(p)} for f, p in element.powers.items()]}
        for element in elements
    ]
    return {"format": "HFSS element index", "elements": entries}, [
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
        "stimulated_w": samples.powers.incident_w,
        "radiated_w": radiated_w,
        "directivity_dbi": 10 * math.log10(peak_w / radiated_w) if radiated_w else None,
    }
