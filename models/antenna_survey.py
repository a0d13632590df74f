"""What an antenna can do: its match and gain over many coders."""

from dataclasses import dataclass

import numpy as np

from models.antenna import Antenna
from models.arrays import Bits, Complexes, Reals
from models.network import SOURCE_OHM
from models.switches import IDEAL_SWITCHES, Switches

# More coders give steadier percentiles and take longer. `_WORK` sets the count between these.
_MOST_CODERS, _FEWEST_CODERS = 2048, 128
# A solve costs Q^3, and a batch of them holds Q^2 numbers each.
_WORK, _BATCH_NUMBERS = 4e9, 1_000_000


@dataclass(frozen=True, eq=False)
class Survey:
    """One entry for each coder. Gains are realized, along the azimuth cut."""

    return_loss_db: Reals
    mean_gain_dbi: Reals
    peak_gain_dbi: Reals
    exhaustive: bool


def survey(
    antenna: Antenna, rng: np.random.Generator, switches: Switches = IDEAL_SWITCHES
) -> Survey:
    """Every coder of a small antenna, or a random sample that takes a second or so."""
    size = antenna.switch_count
    count = int(np.clip(_WORK / (size + 1) ** 3, _FEWEST_CODERS, _MOST_CODERS))
    exhaustive = 2**size <= count
    drawn = (
        np.arange(2**size)[:, None] >> np.arange(size) & 1
        if exhaustive
        else rng.integers(0, 2, (count, size))
    )
    bits: Bits = drawn.astype(np.uint8)
    batches = np.array_split(bits, min(1 + len(bits) * size**2 // _BATCH_NUMBERS, len(bits)))
    currents = np.vstack([antenna.currents(switches.loads(batch)) for batch in batches])
    gain = antenna.gain_for_currents(currents)
    return Survey(
        return_loss_db(1 / currents[:, 0] - SOURCE_OHM),
        decibels(gain.mean(axis=1)),
        decibels(gain.max(axis=1)),
        exhaustive,
    )


def return_loss_db(z_in: complex | Complexes) -> Reals:
    """Against 50 ohm; larger is better matched."""
    return -decibels(np.abs(np.asarray((z_in - SOURCE_OHM) / (z_in + SOURCE_OHM))) ** 2)


def singular_values(antenna: Antenna) -> Reals:
    """Those of E_oc along the azimuth cut, largest first, in volts per ampere."""
    return np.linalg.svd(antenna.e_oc, compute_uv=False).astype(np.float64)


def decibels(power_ratio: float | Reals) -> Reals:
    """10 log10, with a floor of -200 dB for a perfect null."""
    level_db: Reals = 10 * np.log10(np.maximum(power_ratio, 1e-20))
    return level_db
