"""Whether the bench's wait is long enough. `hil calibrate` measures how long it need be."""

import numpy as np

from hil.doctor.check import Check
from hil.doctor.probe import Probe, Sample
from models.files.units import format_quantity
from models.setting import Setting

# Share of a step that may be missing. Lower takes drift for lag; higher passes smeared readings.
_TOLERANCE = 0.02
# The least time after which a level counts as final, and the wait at which the search gives up.
# Longer ones find slower rectifiers, and slow the doctor.
_FIRST_HOLD_S, _LONGEST_WAIT_S = 0.25, 10.0
# The wait grows by this factor. Larger ends sooner, but advises a wait further above the need.
_STEP = 3.0


def settling_check(probe: Probe, lit: Sample) -> Check:
    """Leaves the bench with a wait that passes, for the checks that follow."""
    bench, index = probe.bench, int(np.argmax(np.abs(lit.volts) / probe.floor_v))
    given = format_quantity(bench.settling_s, "s")
    if not probe.clear(lit):
        return Check("bench", "settling", "skipped", "no signal is strong enough to time")
    first = lag = _lag(probe, lit.setting, index)
    if not lag:
        return Check("bench", "settling", "ok", f"readings are steady {given} after a change")
    while lag and bench.settling_s < _LONGEST_WAIT_S:
        bench.settling_s = max(_STEP * bench.settling_s, 0.01)
        lag = _lag(probe, lit.setting, index)
    detail = f"{given} after a change, a reading is still {first:.0%} of the step away"
    wait = format_quantity(bench.settling_s, "s")
    remedy = f'Set settling_time = "{wait}" or more, or let `hil calibrate` measure it.'
    if lag:
        remedy = f"It still moves after {wait}: use a smaller capacitor, and keep the room still."
    return Check("bench", "settling", "failed", detail, remedy)


def _lag(probe: Probe, lit: Setting, index: int) -> float:
    """The share of a step that is missing at its first reading, or 0 if that is within tolerance.

    A capacitor charges through the diode and empties through the load, so both ways are tried.
    """

    def step_to(setting: Setting) -> tuple[float, float]:
        early = probe.read(setting).volts[index]
        probe.bench.wait(max(_FIRST_HOLD_S, 2 * probe.bench.settling_s))
        return early, probe.read(setting).volts[index]

    step_to(probe.dark)
    (rising, high), (falling, low) = step_to(lit), step_to(probe.dark)
    missing_v, step_v = max(abs(high - rising), abs(falling - low)), abs(high - low)
    if missing_v <= max(_TOLERANCE * step_v, probe.floor_v[index]):
        return 0.0
    return float(missing_v / max(step_v, missing_v))
