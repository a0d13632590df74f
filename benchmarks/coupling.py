"""How much a neighbour changes the bundled antenna's field, by NEC-2 (simulated).

python benchmarks/coupling.py [SPACING...]

Medians over 500 pairs of resonant coders, from a search's first pool, with real switches.
"""

import sys

import numpy as np

from hil.optimize.pool import stock_pool
from models.files.antenna_file import bundled_antenna
from models.network import Network
from models.switches import Switches
from models.wire_grid import WireGrid
from models.workshop import Builds

SWITCHES = Switches(2 + 6j, -1300j)

if __name__ == "__main__":
    coders = stock_pool(bundled_antenna().pattern_model(switches=SWITCHES)).coders
    parked = SWITCHES.impedances(SWITCHES.parked_coder(39), 39)
    for spacing in map(float, sys.argv[1:] or (0.65, 0.75, 1.0)):
        pair = Builds(WireGrid(), None, (0, 0), spacing).solve([2.4e9], sphere=False)
        array, changes = Network.array(pair.z, pair.e_oc, (SWITCHES,) * 2, (39, 39)), []
        for own, first, second in SWITCHES.loads(np.random.default_rng(0).choice(coders, (500, 3))):
            field, *others = (array.feed_vectors([own, z])[0] for z in (first, parked, second))
            changes.append(np.linalg.norm(others - field, axis=1) / np.linalg.norm(field))
        from_open, from_resonant = np.median(changes, axis=0)
        print(
            f"{spacing:4.2f} wavelengths: {from_open:.0%} from an open neighbour's, "
            f"{from_resonant:.0%} from another resonant one's"
        )
