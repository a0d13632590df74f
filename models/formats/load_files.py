"""From a table of a bench or study file, and the vendor's files that it names, to a load."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from models.arrays import Complexes, Reals
from models.errors import InputError, ValidityWarning
from models.files.csv_table import Column, read_csv_table
from models.files.part_tables import SwitchTable, VaractorTable
from models.files.units import format_impedance, parse_quantity
from models.formats.two_terminal import part_impedances
from models.load_part import LoadPart, remembered
from models.loads import Load, StateLoad
from models.switches import IDEAL_SWITCHES, Switches
from models.varactor import Junction, Varactor, bias_load, capacitance_curve, impedance_curve

# What is doubtful in a Touchstone file is given as a Python warning, or only kept in the part's
# `warnings`. To forgive is to keep there even the refusal of a file that shows no part.
Doubts = Literal["warn", "keep", "forgive"]

_JUNCTION_KEYS = ("junction_capacitance", "junction_potential", "grading")
_PACKAGE_KEYS = ("series_resistance", "package_inductance", "package_capacitance")
_COLUMNS = (
    Column("bias", "V", ("voltage", "reverse voltage", "reverse bias", "bias voltage", "vr", "v")),
    Column("capacitance", "F", ("c", "ct", "cj", "total capacitance"), required=False),
    Column("resistance", "ohm", ("r", "rs", "re", "real"), required=False),
    Column("reactance", "ohm", ("x", "im", "imag", "imaginary"), required=False),
)
# Above any varactor for radio frequencies, so picofarads without their unit are noticed.
_MOST_FARADS = 1e-8
# A measured part may seem this active, in ohm, through its fixture's errors. It counts as 0.
_LEAST_RESISTANCE_OHM = -0.5


def files_of(table: SwitchTable | VaractorTable) -> list[Path]:
    if isinstance(table, SwitchTable):
        return [state for state in table.states or () if isinstance(state, Path)]
    return [*filter(None, [table.table]), *(table.files or {}).values()]


def switch_part(table: SwitchTable, doubts: Doubts = "warn") -> LoadPart:
    z_at, warnings_at = _readers(table, table.states or (), doubts)
    if table.states is None:
        on = IDEAL_SWITCHES.z_on if table.on is None else table.on
        return LoadPart.fixed(
            Switches(on, IDEAL_SWITCHES.z_off if table.off is None else table.off)
        )
    if table.on is not None or table.off is not None:
        raise InputError("give either `on` and `off`, or `states`")
    return LoadPart("states", remembered(lambda hz: StateLoad(z_at(hz))), warnings=warnings_at)


def varactor_part(table: VaractorTable, doubts: Doubts = "warn") -> LoadPart:
    z_at, warnings_at = _readers(table, list((table.files or {}).values()), doubts)
    lowest_v, highest_v = table.min_bias, table.max_bias
    if lowest_v is None or highest_v is None:
        raise InputError('min_bias and max_bias are required, as in max_bias = "8 V"')
    if highest_v < lowest_v + 0.01:
        raise InputError("max_bias must be above min_bias, by 10 mV at the least")
    law = [key for key in _JUNCTION_KEYS if getattr(table, key) is not None]
    if bool(law) + (table.table is not None) + (table.files is not None) != 1:
        raise InputError(
            f"describe the diode in one way: {', '.join(_JUNCTION_KEYS)}; table; or files"
        )
    if table.files is not None:
        biases_v = np.array([parse_quantity(bias, "V") for bias in table.files])
        return replace(_measured(table, "files", biases_v, z_at), warnings=warnings_at)
    if table.table is not None:
        return _tabulated(table, table.table)
    if missing := [key for key in _JUNCTION_KEYS if key not in law]:
        raise InputError(f"the junction law needs {' and '.join(missing)} too")
    return _circuit(table, Junction(*(getattr(table, key) for key in _JUNCTION_KEYS)))


def _tabulated(table: VaractorTable, path: Path) -> LoadPart:
    content = read_csv_table(path, _COLUMNS)
    content.warn_of_others(path, "The rows are taken as one curve, at the bench's frequency")
    columns = content.columns
    biases_v, given = columns["bias"], columns.keys() - {"bias"}
    if given == {"resistance", "reactance"}:
        z = _passive(columns["resistance"] + 1j * columns["reactance"], str(path))
        return _measured(table, str(path), biases_v, lambda _: z)
    if given != {"capacitance"}:
        raise InputError(
            f"{path}: beside the bias, give one column of capacitance, or the two columns "
            "resistance and reactance"
        )
    farads, order = columns["capacitance"], _ascending(table, str(path), biases_v)
    if not np.all((farads > 0) & (farads <= _MOST_FARADS)):
        raise InputError(f'{path}: capacitances are from 0 to 10 nF: head the column "C (pF)"')
    return _circuit(table, capacitance_curve(biases_v[order], farads[order]))


def _circuit(table: VaractorTable, capacitance: Callable[[Reals], Reals]) -> LoadPart:
    circuit = Varactor(capacitance, *(getattr(table, key) or 0.0 for key in _PACKAGE_KEYS))
    return _biased(table, lambda hertz: partial(circuit.impedance, frequency_hz=hertz), circuit)


def _measured(
    table: VaractorTable, source: str, biases_v: Reals, z_at: Callable[[float], Complexes]
) -> LoadPart:
    if given := [key for key in _PACKAGE_KEYS if getattr(table, key) is not None]:
        raise InputError(f"measured impedances include the package, so leave out {given[0]}")
    order = _ascending(table, source, biases_v)
    return _biased(table, lambda hertz: impedance_curve(biases_v[order], z_at(hertz)[order]), None)


def _biased(
    table: VaractorTable,
    curve_at: Callable[[float], Callable[[Reals], Complexes]],
    circuit: Varactor | None,
) -> LoadPart:
    @remembered
    def load(frequency_hz: float) -> Load:
        return bias_load(curve_at(frequency_hz), table.min_bias or 0.0, table.max_bias or 0.0)

    return LoadPart("bias", load, circuit)


def _ascending(table: VaractorTable, source: str, biases_v: Reals) -> list[int]:
    """The order of a table's biases, which must be distinct and cover the limits."""
    if len(set(biases_v.tolist())) < len(biases_v):
        raise InputError(
            f"{source}: a bias is given twice; keep the rows of one frequency and part"
        )
    lowest_v, highest_v = biases_v.min(), biases_v.max()
    if lowest_v > (table.min_bias or 0.0) or highest_v < (table.max_bias or 0.0):
        raise InputError(
            f"{source}: the reverse biases run from {lowest_v:g} to {highest_v:g} V, which does "
            f"not cover min_bias to max_bias, {table.min_bias:g} to {table.max_bias:g} V"
        )
    return list(np.argsort(biases_v))


def _readers(
    table: SwitchTable | VaractorTable, sources: Sequence[complex | Path], doubts: Doubts
) -> tuple[Callable[[float], Complexes], Callable[[float], tuple[str, ...]]]:
    """The impedances of `sources` at a frequency, and their warnings."""
    if table.fixture_delay is not None and not any(isinstance(s, Path) for s in sources):
        raise InputError("fixture_delay is removed from Touchstone files, and none is named here")

    @remembered
    def read(hertz: float) -> tuple[Complexes, tuple[str, ...]]:
        z, said = part_impedances(sources, hertz, table.fixture_delay, lenient=doubts == "forgive")
        for message in said if doubts == "warn" else ():
            warnings.warn(message, ValidityWarning, stacklevel=1)
        return z, said

    return lambda hertz: read(hertz)[0], lambda hertz: read(hertz)[1]


def _passive(z: Complexes, source: str) -> Complexes:
    worst = z[np.argmin(z.real + 0.01 * np.abs(z))]
    if worst.real + 0.01 * abs(worst) < _LEAST_RESISTANCE_OHM:
        raise InputError(f"{source}: {format_impedance(worst)} has a negative resistance")
    return np.asarray(np.maximum(z.real, 0.0) + 1j * z.imag)
