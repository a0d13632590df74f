import signal
import time

import numba
import numpy as np
import pytest

from hil.optimize.interrupts import unmasked_interrupts


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no interval timer")
def test_a_signal_during_a_kernel_is_an_interrupt():
    @numba.njit(nogil=True)
    def spin(count):
        total = 0.0
        for n in range(count):
            total += np.sin(n)
        return np.full(1, total), np.zeros(1)

    def spin_until_interrupted():
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
        deadline_s = time.monotonic() + 30
        while time.monotonic() < deadline_s:
            spin(10**7)

    spin(1)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), unmasked_interrupts():
            spin_until_interrupted()
    finally:
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("cause", [None, ValueError()])
def test_other_system_errors_stay_as_they_are(cause):
    with pytest.raises(SystemError), unmasked_interrupts():
        raise SystemError from cause
