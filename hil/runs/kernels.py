"""Compiling takes seconds for each kernel, so it never happens with RF on."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numba import typeof
from numba.core import event

from calibration.channel.amplitude_likelihood import cavities, sites_for
from drivers.traffic import talking_to
from hil.bench import Bench
from hil.optimize.beamforming import rectified, sca
from hil.optimize.bias_climb import climb
from hil.optimize.bias_walk import bias_walk
from hil.optimize.curves import Curves, look_up
from hil.optimize.pool import pooled_values
from hil.optimize.score import power_score
from hil.optimize.sebo import sebo
from hil.optimize.sweep import polish
from hil.optimize.tabu import tabu
from hil.runs.control import Control
from hil.runs.overlap import Overlap
from models.link import Link
from models.scattering import outputs

_log = logging.getLogger(__name__)
# Switches need none of these, and are spared the wait for them.
_FOR_OTHER_LOADS = (bias_walk, climb, polish)


def entry_points() -> dict[Any, tuple[object, ...]]:
    """Each kernel that Python calls for a bench, with arguments of the types that it is given."""
    real, complex_, bits = (
        {dimensions: np.zeros((1,) * dimensions, kind) for dimensions in (1, 2, 3)}
        for kind in (np.float64, np.complex128, np.uint8)
    )
    curves, score, rng = Curves(real[2], 1.0), power_score(), np.random.default_rng(0)
    return {
        outputs: (real[3], complex_[2], bits[2]),
        tabu: (real[3], complex_[2], bits[1], score, 1, 1, rng),
        bias_walk: (real[3], complex_[2], bits[1], score, 1, 1, rng),
        polish: (real[3], complex_[2], bits[2], score),
        climb: (real[3], complex_[2], real[1], score, 1, 1.0),
        sebo: (real[3], complex_[2], bits[1], score, 1, 1, rng),
        pooled_values: (real[3], 1, complex_[2], score),
        look_up: (curves, 1, 1.0),
        rectified: (complex_[2], complex_[1], curves, real[1]),
        sca: (complex_[2], complex_[1], curves, 1),
        cavities: (real[2], real[2]),
        sites_for: (real[2], real[1], real[1]),
    }


def prepare_kernels(control: Control, link: Link) -> None:
    """Compile them, or load them from the cache. A stop is heeded between two of them."""
    binary = all(model.load.state_count == 2 for model in link.antennas)
    unused = _FOR_OTHER_LOADS if binary else ()
    for kernel, signature in _signatures().items():
        if signature not in kernel.overloads and kernel not in unused and not control.stopped:
            began_s = time.monotonic()
            kernel.compile(signature)
            if kernel.stats.cache_misses:
                _log.info("compiled %s in %.1f s", kernel.__name__, time.monotonic() - began_s)


@contextmanager
def muted_while_compiling(bench: Bench, overlap: Overlap) -> Iterator[None]:
    """For what cannot be foreseen, such as a kernel in a user's strategy.

    Only between readings, on the thread that takes them: work that overlaps one lets it finish.
    A simulated radio is left alone, so that a seed gives the same run whatever is in the cache.
    """
    spec, thread = bench.spec, threading.get_ident()
    radios = (spec.instruments[name] for name, duty in spec.duties.items() if duty.tx_channels)
    real = not all(radio.simulated for radio in radios)

    def rest() -> None:
        if real and bench.rf_on:
            _log.info("muting while a kernel compiles")
            bench.rest()

    class Muting(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if overlap.within_work:
                overlap.hand_over(rest)
            elif threading.get_ident() == thread and talking_to.get() is None:
                rest()

        def on_end(self, _: object) -> None:
            """RF comes back with the next reading."""

    with event.install_listener("numba:compile", Muting()):
        yield


@cache
def _signatures() -> dict[Any, tuple[object, ...]]:
    return {kernel: tuple(map(typeof, given)) for kernel, given in entry_points().items()}
