"""The error of an antenna that is interpolated between frequencies, against a direct solve."""

from functools import cache

import numpy as np

from models.antenna import Antenna
from models.antenna_band import joined
from models.arrays import Complexes
from models.network import Network
from models.wire_grid import WireGrid

GRID = WireGrid()
PERCENTS = ((-7.5, -2.5, 2.5, 7.5), (-15, -5, 5, 15), (-2.5, 2.5), (-5, 5), (2.5,))
BITS = np.random.default_rng(0).integers(0, 2, (2000, 39)).astype(np.uint8)


@cache
def solved(percent: float) -> Antenna:
    return GRID.solve(at_hz=GRID.frequency_hz * (1 + percent / 100))


def fields(antenna: Antenna) -> Complexes:
    return Network(antenna.z, antenna.e_oc).vectors(BITS)


def main() -> None:
    true = fields(solved(0))
    sizes = np.linalg.norm(true, axis=1)
    strongest = np.argsort(-sizes)[:200]
    for percents in PERCENTS:
        antenna = joined([solved(percent) for percent in percents]).at(GRID.frequency_hz)
        errors = (np.linalg.norm(fields(antenna) - true, axis=1) / sizes)[strongest]
        print(f"{percents}: median {np.median(errors):.2%}, p90 {np.percentile(errors, 90):.2%}")


if __name__ == "__main__":
    main()
