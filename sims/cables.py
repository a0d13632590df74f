"""What feed cables radiate.

A cable is long and lies anywhere, so its pattern has next to nothing in common with the antenna's.
Each way in which it radiates is therefore one more mode, with its own entries in the channel.
"""

import numpy as np

from models.arrays import Complexes, Integers
from models.pattern import SOURCE_OHM
from sims.scenario import CablesTable


def cable_modes(cables: CablesTable, z: Complexes, feeds: Integers) -> Complexes:
    """Rows to put under a network's `modes`. A matched antenna with no loss has |w| = 1."""
    feed_volts, rows = z[feeds], [z[:0]]
    if cables.leakage is not None:
        # The source's own voltage, which is the same whatever the coder.
        source_volts = feed_volts + SOURCE_OHM * np.eye(len(z))[feeds]
        rows.append(10 ** (cables.leakage / 20) * source_volts)
    if cables.common_mode is not None:
        # A matched feed has half of the source's voltage.
        rows.append(10 ** (cables.common_mode / 20) * 2 * feed_volts)
    return np.vstack(rows)
