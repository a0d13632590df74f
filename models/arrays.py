"""Array types used across the packages, and the means to keep shared arrays unchanged."""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bits = NDArray[np.uint8]
Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
# The row of its load's table that each port takes. A switch's is its bit.
States = NDArray[np.uint8]

_Value = TypeVar("_Value")


def read_only(value: _Value) -> _Value:
    """An array as a view that refuses writing, and anything else as it is.

    numba compiles a kernel again for such an array, so give a kernel only copies of one.
    """
    if not isinstance(value, np.ndarray) or not value.flags.writeable:
        return value
    view = value.view()
    view.flags.writeable = False
    return cast(_Value, view)


class ReadOnlyArrays:
    """For a frozen dataclass that runs, caches, the simulator and users' code may all share."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickling and `deepcopy` make arrays writeable again."""
        vars(self).update({name: read_only(value) for name, value in state.items()})
