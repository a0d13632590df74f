"""Array types used across the packages."""

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bits = NDArray[np.uint8]
Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
# The row of its load's table that each port takes. A switch's is its bit.
States = NDArray[np.uint8]
