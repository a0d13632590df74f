"""How numerical kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL, so that a mute from another thread never waits for a search. Sums may
    be reordered for SIMD, but NaN and infinity keep their meaning.
    """
    compile_ = numba.njit(
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath={"contract", "reassoc", "arcp", "nsz"},
        no_cfunc_wrapper=True,  # only a kernel passed as an argument needs one
        # A call would go to one copy of its kernel after compiling, and to another from the cache.
        # They round differently, so that the first run of an installation could not be replayed.
        forceinline=True,
    )
    return cast(_Function, compile_(function))
