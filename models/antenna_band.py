"""One antenna from its solves at several frequencies, which must agree in all else."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from models.antenna import SAME_FREQUENCY, Antenna, AntennaBand
from models.beamspace import DEFAULT_POWER_SHARE
from models.errors import InputError

# Above a solver's usual list of far-field monitors. All of them are held in memory.
MAX_FREQUENCIES = 201


def joined(
    solved: Sequence[Antenna],
    power_share: float = DEFAULT_POWER_SHARE,
    nominal_hz: float | None = None,
) -> Antenna:
    """One antenna from its solves, at `nominal_hz` or else the middle one."""
    if len(solved) == 1:
        return solved[0]
    ordered = tuple(sorted(solved, key=lambda antenna: antenna.frequency_hz or 0.0))
    frequencies = [antenna.frequency_hz or 0.0 for antenna in ordered]
    check_frequencies(frequencies)
    for antenna, frequency_hz in zip(ordered, frequencies, strict=True):
        if _grid(antenna) != _grid(ordered[0]):
            pair = (f"{f / 1e6:g} MHz" for f in (frequencies[0], frequency_hz))
            raise InputError(f"the ports or the patterns' angles differ at {' and '.join(pair)}")
    nominal_hz = nominal_hz or frequencies[(len(frequencies) - 1) // 2]
    return AntennaBand(ordered, nominal_hz, power_share).nominal


def check_frequencies(frequencies_hz: Sequence[float]) -> None:
    if len(frequencies_hz) > MAX_FREQUENCIES:
        raise InputError(f"an antenna holds at most {MAX_FREQUENCIES} frequencies")
    for low, high in pairwise(sorted(frequencies_hz)):
        if high / low - 1 < 2 * SAME_FREQUENCY:
            raise InputError(f"the frequency {low / 1e6:g} MHz is given twice")


def _grid(antenna: Antenna) -> object:
    sphere = antenna.sphere
    angles = sphere and [np.round(a, 3).tolist() for a in (sphere.theta_deg, sphere.phi_deg)]
    return antenna.e_oc.shape, angles
