"""A part's Touchstone file at one frequency, with its lines removed and its gaps filled.

A symmetric two-port has an even and an odd mode, which reflect S11 + S21 and S11 - S21. A part in
series carries no current in the even mode, and a part to ground has no voltage in the odd one. So

    S11 + S21 = 1 in series, and S21 - S11 = 1 to ground,

whatever its impedance. That mode sees only the fixture: pads, leads and lines turn its phase, and
their loss shortens it. Its distance from 1 says how well each connection explains a file.
"""

import cmath
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from models.arrays import Complexes, Reals
from models.errors import InputError
from models.formats.lines import Lines
from models.formats.touchstone import SParameters, network_at
from models.formats.touchstone_layout import Layout
from models.switches import OPEN_CIRCUIT_OHM

SERIES, SHUNT = 0, 1
# What an analyser's calibration leaves in S. More hides small faults, and less blames good files.
ERROR = 0.05
TYPE_IT = "give the part's impedance in ohm instead, as from its data sheet"
# -80 dB. Files in decibels cannot write 0 for what was not measured.
_BLANK = 1.01e-4
# Far enough for a long line to turn well past the noise, and near enough not to turn it once more.
_OTHER_FREQUENCY = 0.8


@dataclass(frozen=True, eq=False)
class PartFile:
    """A file's S against one real reference, with the stated `delay_s` removed.

    `elsewhere` is the same two-port at another of the file's frequencies, if it has one.
    """

    s: Complexes
    reference_ohm: float
    frequency_hz: float
    delay_s: float | None
    elsewhere: "PartFile | None" = None

    @property
    def ports(self) -> int:
        return len(self.s)

    @property
    def modes(self) -> Complexes:
        """What the fixture alone reflects, if the part is in series and if it is to ground."""
        reflected, passed = np.trace(self.s) / 2, (self.s[0, 1] + self.s[1, 0]) / 2
        return np.array([passed + reflected, passed - reflected])

    def impedance(self, connection: int, lines: complex = 1) -> complex:
        """B of the ABCD matrix in series, and 1 / C to ground, behind `lines` that pass that much.

        These are the middle arms of the pi and T networks, so pads and leads drop out.
        """
        s = self.s / lines
        if self.ports == 1:
            over, under = 1 + s[0, 0], 1 - s[0, 0]
        elif connection == SERIES:
            over, under = np.linalg.det(np.eye(2) + s), s[0, 1] + s[1, 0]
        else:
            over, under = s[0, 1] + s[1, 0], np.linalg.det(np.eye(2) - s)
        if self.reference_ohm * abs(over) >= abs(OPEN_CIRCUIT_OHM * under):
            return OPEN_CIRCUIT_OHM
        return complex(self.reference_ohm * over / under)


def read_part_file(path: Path, frequency_hz: float, delay_s: float | None) -> PartFile:
    """`delay_s` is the one-way delay of a matched line between each port and the part."""
    layout = Layout(Lines(path))
    file = _at_its_terminals(network_at(layout, frequency_hz), delay_s)
    listed_hz = np.array([point.frequency_hz for point in layout.points])
    other_hz = listed_hz[np.abs(listed_hz - _OTHER_FREQUENCY * frequency_hz).argmin()]
    # A fault at a frequency that nobody asked for is no reason to refuse the file.
    with suppress(InputError):
        if file.ports == 2:
            return replace(file, elsewhere=_at_its_terminals(network_at(layout, other_hz), delay_s))
    return file


def _at_its_terminals(network: SParameters, delay_s: float | None) -> PartFile:
    path, frequency_hz = network.path, network.frequency_hz
    if len(network.s) > 2:
        raise InputError(f"{path}: a part's file has 1 or 2 ports, not {len(network.s)}")
    if np.any(network.reference_ohm.imag) or np.any(network.reference_ohm.real <= 0):
        raise InputError(f"{path}: a part's data must have real, positive reference impedances")
    s = network.s * cmath.exp(4j * math.pi * frequency_hz * (delay_s or 0.0))
    references = network.reference_ohm.real
    if len(s) == 2:
        s = _completed(path, network.s, s, references)
    return PartFile(s, float(references[0]), frequency_hz, delay_s)


def _completed(path: Path, written: Complexes, s: Complexes, references: Reals) -> Complexes:
    """All of `s`, against port 1's reference. `written` is the same with its lines.

    A one-path analyser drives one port. For the other it writes zeros, which in decibels read as
    1, or repeats its two results. The part's symmetry gives what it would have measured there.
    """
    known = np.abs(written) > _BLANK
    if np.all(written[:, 1] == 1) or np.all(written[:, 1] == written[:, 0]):
        known[:, 1] = False
    reflections, passes = known.diagonal(), known[0, 1] or known[1, 0]
    if not reflections.any() and abs(s[1, 0] - 1) > ERROR:
        raise InputError(
            f"{path}: S11 and S22 are 0. If they were not measured, measure S11 too: S21 alone "
            "cannot tell a part in series from one to ground. If they were, this is a test board's "
            f"line, an attenuator or an absorptive switch, and no two-terminal part: {TYPE_IT}"
        )
    if not passes and not reflections.all() and abs(s[0, 0] ** 2 - 1) > ERROR:
        raise InputError(
            f"{path}: nothing passes between the ports, and only one reflects. If the part lay "
            "from that port to ground, save the measurement as an .s1p"
        )
    s = s.copy()
    if known[0, 1] != known[1, 0]:
        s[0, 1] = s[1, 0] = s[0, 1] if known[0, 1] else s[1, 0]
    # Each column is one experiment: the waves into the part and out of it, at port 1's reference.
    ratio = np.sqrt(references / references[0])[:, None]
    volts, amperes = (np.eye(2) + s) * ratio, (np.eye(2) - s) / ratio
    waves = np.array([volts + amperes, volts - amperes])
    # With unequal references S22 is never a true copy of S11.
    if not reflections.all() or written[0, 0] == written[1, 1]:
        driven = int(reflections[1] and not reflections[0])
        waves[:, :, 1 - driven] = waves[:, ::-1, driven]
    return np.asarray(waves[1] @ np.linalg.pinv(waves[0]))
