"""What a calibration found about a link's antennas as they were built."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibration.antenna.build import Build
from calibration.antenna.network_changes import Detail
from models.arrays import Complexes, Reals
from models.link import Link


@dataclass(frozen=True, eq=False)
class FittedNetworks:
    """`link` has the loads and the order of ports that the fit was given, and new networks.

    Each pixel antenna's modes are those that it had, any weaker ones that matter, and its cable's.
    By its number, transmit antennas first, `builds` has what the fit added to each one's build, and
    `cables` the amplitude that its cable radiates over a matched antenna's, or 0. Its
    `load_shifts` are the ohm in series and the siemens across that the network now has at all pixel
    ports alike. They correct the typical load that the fit was given.

    `errors` are those of the `measured` amplitudes, which no fit had seen: for the given model, and
    then with each further detail free. `details` are the ones that were kept. `before` and `after`
    are the predictions of the given model and of the kept one.
    """

    link: Link
    builds: Mapping[int, Build]
    cables: Mapping[int, float]
    details: tuple[Detail, ...]
    errors: tuple[tuple[Detail | None, float], ...]
    measured: Reals
    before: Reals
    after: Reals
    readings: int
    load_shifts: Mapping[int, Complexes]

    def error(self, predicted: Reals) -> float:
        """The rms error of these predictions, as a share of the rms amplitude."""
        return float(np.linalg.norm(predicted - self.measured) / np.linalg.norm(self.measured))
