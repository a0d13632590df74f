"""The impedance of a two-terminal part, such as a switch or a varactor, from Touchstone files."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from models.arrays import Complexes
from models.errors import InputError
from models.files.units import format_impedance, format_quantity
from models.formats.part_file import ERROR, SERIES, SHUNT, TYPE_IT, PartFile, read_part_file

_CONNECTIONS = ("in series", "from the line to ground")
# Turns of the fixture's mode. No measurement tells a short line from pads with a little more
# inductance in the part. The first turn is that of 0.15 pF pads at 2.4 GHz, and passes in silence,
# though as a line it would add 11 ohm. Pads do not reach the second, so such a file is refused.
_PADS_RAD, _LINES_RAD = math.radians(13), math.radians(30)
# The length of the fixture's mode behind 1.25 dB of loss a side. Under it, the device absorbs.
_LEAST_LENGTH = 0.75
# One explanation is clearly the better if it is this many times nearer.
_CLEARLY = 4.0


class _NoPartError(InputError):
    """The file is well formed, but does not show a two-terminal part at its ports."""


def part_impedances(
    sources: Sequence[complex | Path],
    frequency_hz: float,
    delay_s: float | None = None,
    *,
    lenient: bool = False,
) -> tuple[Complexes, tuple[str, ...]]:
    """One part's impedance in each of its states, and the warnings that go with them.

    `delay_s` is the one-way delay of a matched line between each port and the part. `lenient` is
    for a bench that has already run: a file that shows no such part is taken to be in series.
    """
    files = {
        path: read_part_file(path, frequency_hz, delay_s)
        for path in sources
        if isinstance(path, Path)
    }
    faults = {path: _fault(file) for path, file in files.items()}
    for path, file in files.items():
        # The part leaves one mode whole, so what the longer one lacks was lost in the lines.
        if delay_s and file.ports == 2 and not faults[path]:
            files[path] = replace(file, s=file.s / np.clip(max(abs(file.modes)), _LEAST_LENGTH, 1))
    sound = [file for path, file in files.items() if file.ports == 2 and not faults[path]]
    ohms, warnings = {}, []
    refusals = [f"{path}: {fault}" for path, fault in faults.items() if fault]
    for path, file in files.items():
        connection, remarks = SERIES, list[str]()
        if file in sound:
            try:
                connection, remarks = _connection(file, sound)
            except _NoPartError as error:
                refusals.append(f"{path}: {error}")
        ohm = file.impedance(connection)
        # Errors of measurement push a lossless part a little way out of the Smith chart.
        if abs(ohm - 2 * file.reference_ohm) > 1.01 * abs(ohm + 2 * file.reference_ohm):
            remarks.append(
                f"{format_impedance(ohm)} has a negative resistance, which counts as 0: check the "
                "analyser's calibration"
            )
        ohms[path] = complex(max(ohm.real, 0.0), ohm.imag)
        warnings += [f"{path}: {remark}" for remark in remarks]
    if refusals and not lenient:
        raise InputError(".\n".join(_first_few(refusals)))
    values = [ohms[source] if isinstance(source, Path) else source for source in sources]
    return np.array(values, dtype=np.complex128), _first_few(refusals + warnings)


def _fault(file: PartFile) -> str:
    """Why no two-terminal part gives this S behind any equal lines, if that is so."""
    gain = np.linalg.norm(file.s, 2)
    if gain > 1 + 2 * ERROR:
        return (
            f"up to {gain**2:.3g} times the power comes out that goes in, as from a negative "
            "resistance. This is an active device, or the analyser was not calibrated"
        )
    if file.ports == 1:
        return ""
    (s11, s12), (s21, s22) = file.s
    if abs(s21 - s12) > ERROR * (0.5 + abs(s21) + abs(s12)):
        return (
            f"S21 and S12 differ by {abs(s21 - s12):.2f}, and a switch or a diode is "
            "reciprocal. This is another kind of device, or one direction was not calibrated"
        )
    if gain < _LEAST_LENGTH:
        return (
            f"it passes {_decibels(s21)} and reflects {_decibels(s11)}, so it absorbs the "
            "rest, as an attenuator or an absorptive switch on its test board does. That is "
            f"not a two-terminal part, and no fixture_delay makes it one: {TYPE_IT}"
        )
    if abs(s11 - s22) > _LINES_RAD:
        return (
            f"S11 and S22 differ by {abs(s11 - s22):.2f}, but a two-terminal part is the same "
            "from both sides. Either the test board's lines are unequal, and need the "
            "analyser's port extensions, or this switch grounds or terminates one side: then "
            f"{TYPE_IT}"
        )
    return ""


def _connection(file: PartFile, states: Sequence[PartFile]) -> tuple[int, list[str]]:
    """Whether the part is in series or to ground, and what is doubtful about that."""
    misfit, remarks = np.abs(file.modes - 1), []
    connection = shown = _shown_by_states(file, states)
    if connection is None:
        # Near a plain through, a short in series with pads is also an open to ground with leads.
        # Vendors measure in series, so that holds unless the other is clearly better.
        allowance = _CLEARLY if misfit[SERIES] < _LINES_RAD else 1.0
        connection = SHUNT if allowance * misfit[SHUNT] < misfit[SERIES] else SERIES
        if misfit.max() < _LINES_RAD and _CLEARLY * misfit[SERIES] >= misfit[SHUNT]:
            taken, other = (_described(file, way) for way in (connection, 1 - connection))
            remarks.append(
                f"this is so near a plain through that it could be {other}. It is taken as "
                f"{taken}. If that is wrong, add another state's file, or give the impedance"
            )
    mode = file.modes[connection]
    turn_rad = -cmath.phase(mode)
    # A delay of 0 says that the ports are at the part, so that a lag is its pads'.
    allowed_rad = (_LINES_RAD, math.pi / 2) if file.delay_s == 0 else (_PADS_RAD, _LINES_RAD)
    if abs(mode) < _LEAST_LENGTH or not -_LINES_RAD < turn_rad < allowed_rad[1]:
        raise _NoPartError(_lines(file, shown))
    taken = f"taken as {_described(file, connection)}, but a test board's lines may be in that"
    if not -2 * ERROR < turn_rad < allowed_rad[0]:
        pads = '. If these are only its pads, say so with "0 ps"'
        remarks.append(
            f"{taken}. With {_delays(file, shown) or _delay(file, connection)}"
            + pads * (turn_rad > 0 and file.delay_s is None)
        )
    elif file.delay_s is None and (far := file.elsewhere):
        # Lines of a whole turn, or a part behind lines, pass for a fixture at one frequency only.
        expected = cmath.exp(-1j * turn_rad * far.frequency_hz / file.frequency_hz)
        if abs(far.modes[connection] - abs(mode) * expected) > 2 * ERROR:
            remarks.append(
                f"{taken}: the same circuit does not explain the file at "
                f"{format_quantity(far.frequency_hz, 'Hz')}. Give their fixture_delay"
            )
    if abs(mode) < 1 - ERROR:
        remarks.append(
            f"the fixture loses {_decibels(1 / mode)}. If that is in a test board's lines, it is "
            f"counted as resistance in {_described(file, connection)}: give their fixture_delay"
        )
    if (unlike := abs(file.s[0, 0] - file.s[1, 1])) > _PADS_RAD:
        remarks.append(f"S11 and S22 differ by {unlike:.2f}: are the test board's lines unequal?")
    return connection, remarks


def _shown_by_states(file: PartFile, states: Sequence[PartFile]) -> int | None:
    """The fixture's mode is the one that stays as it is when the part changes its state."""
    changes = np.abs(np.array([other.modes for other in states]) - file.modes)
    least, most = changes.min(axis=1), changes.max(axis=1)
    clearness = np.where(least < ERROR, most - _CLEARLY * least, 0.0)
    return int(changes[clearness.argmax()].argmin()) if clearness.max() > ERROR else None


def _lines(file: PartFile, shown: int | None) -> str:
    problem = "no part in series or from the line to ground explains this file"
    if not (delays := _delays(file, shown)):
        return f"{problem}, behind any lines. Is it a switch that absorbs? Then {TYPE_IT}"
    period = format_quantity(0.5 / file.frequency_hz, "s")
    return (
        f"{problem}: it seems to hold a test board's lines. With {delays}. Delays {period} apart "
        "look the same at this frequency"
    )


def _delays(file: PartFile, shown: int | None) -> str:
    """Each delay that would explain the file. A lossless part, alone, fits either connection."""
    lengths = np.abs(file.modes)
    fitting = np.flatnonzero(lengths > lengths.max() - ERROR) if shown is None else [shown]
    return "; or with ".join(_delay(file, int(k)) for k in fitting if lengths[k] >= _LEAST_LENGTH)


def _delay(file: PartFile, connection: int) -> str:
    lines = complex(file.modes[connection])
    delay_s = (file.delay_s or 0.0) - cmath.phase(lines) / (4 * math.pi * file.frequency_hz)
    if file.delay_s is None:
        delay_s %= 0.5 / file.frequency_hz
    return (
        f'fixture_delay = "{delay_s * 1e12:z.1f} ps" at each port, it is '
        f"{_described(file, connection, lines)}"
    )


def _described(file: PartFile, connection: int, lines: complex = 1) -> str:
    ohm = file.impedance(connection, lines)
    rounded = complex(round(ohm.real, 1) + 0.0, round(ohm.imag, 1))
    return f"{format_impedance(rounded)} {_CONNECTIONS[connection]}"


def _decibels(wave: complex) -> str:
    return f"{20 * math.log10(max(abs(wave), 1e-10)):.3g} dB"


def _first_few(messages: Sequence[str]) -> tuple[str, ...]:
    """A varactor may have hundreds of files, all from one board."""
    if len(messages) <= 4:
        return tuple(messages)
    return (*messages[:2], f"{messages[2]} (and {len(messages) - 3} more about this part's files)")
