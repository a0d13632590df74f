"""Whether the bench's wait is long enough. `hil calibrate` measures how long it need be."""

from dataclasses import dataclass, replace

import numpy as np

from hil.doctor.check import Check, Status
from hil.doctor.loads import Antenna
from hil.doctor.probe import Probe, Sample
from models.arrays import Reals
from models.files.units import format_quantity
from models.setting import Setting

# Share of a step that may be missing. Lower takes drift for lag; higher passes smeared readings.
_TOLERANCE = 0.02
# The least time after which a level counts as final, and the wait at which the search gives up.
# Longer ones find slower rectifiers, and slow the doctor.
_FIRST_HOLD_S, _LONGEST_WAIT_S = 0.25, 10.0
# The wait grows by this factor. Larger ends sooner, but advises a wait further above the need.
_STEP = 3.0
# Share of the voltage by which a change of bias must move it to be timed. Lower takes drift for
# lag; higher times fewer antennas.
_LEAST_STEP = 0.3
_NO_SIGNAL = "no signal is strong enough to time"


@dataclass(frozen=True)
class _Step:
    """Timed at the rectifier `index`.

    `instead` is advised beside a longer wait, and `cure` if no wait is long enough.
    """

    start: Setting
    end: Setting
    index: int
    name: str
    instead: str
    cure: str


def settling_check(probe: Probe, lit: Sample) -> Check:
    """Leaves the bench with a wait that passes, for the checks that follow."""
    if not probe.clear(lit):
        return Check("bench", "settling", "skipped", _NO_SIGNAL)
    index, dark = int(np.argmax(np.abs(lit.volts) / probe.floor_v)), probe.dark
    if any(duty.bias_channels for duty in probe.spec.duties.values()):
        # With the biases at rest, their lag is not taken for the rectifier's.
        dark = replace(lit.setting, tx_weights=dark.tx_weights)
        _at_rest(probe, lit.setting)
    instead = "let `hil calibrate` measure it"
    step = _Step(dark, lit.setting, index, "a change", instead, "use a smaller capacitor")
    return Check("bench", "settling", *_timed(probe, step, least_s=0.0))


def bias_settling_check(probe: Probe, antenna: Antenna, lit: Sample, least_s: float) -> Check:
    """The same for a step of one antenna's biases, with the RF on throughout.

    It advises no wait below `least_s`, which another antenna needs.
    """
    subject, name = antenna.subject, "bias settling"
    if not probe.clear(lit):
        return Check(subject, name, "skipped", _NO_SIGNAL)
    held_v = _at_rest(probe, lit.setting)
    for other in antenna.contrasts(lit.setting, probe.rng):
        least_v = np.maximum(_LEAST_STEP * np.abs(held_v), probe.floor_v)
        steps = np.abs(_at_rest(probe, other) - held_v) / least_v
        if steps.max() > 1:
            cure = "use a smaller resistor or capacitor in each bias line"
            index = int(steps.argmax())
            step = _Step(other, lit.setting, index, "a change of bias", cure, cure)
            return Check(subject, name, *_timed(probe, step, least_s))
    return Check(subject, name, "skipped", "no change of bias moves the reading enough to time")


def _timed(probe: Probe, step: _Step, least_s: float) -> tuple[Status, str, str]:
    """A check's status, detail and remedy."""
    bench = probe.bench
    when = f"{format_quantity(bench.settling_s, 's')} after {step.name}"
    first = lag = _lag(probe, step)
    if not lag:
        return "ok", f"readings are steady {when}", ""
    while lag and bench.settling_s < _LONGEST_WAIT_S:
        bench.settling_s = max(_STEP * bench.settling_s, 0.01, least_s)
        lag = _lag(probe, step)
    wait = format_quantity(bench.settling_s, "s")
    remedy = f'Set settling_time = "{wait}" or more, or {step.instead}.'
    if lag:
        remedy = f"It still moves after {wait}: {step.cure}, and keep the room still."
    return "failed", f"{when}, a reading is still {first:.0%} of the step away", remedy


def _at_rest(probe: Probe, setting: Setting) -> Reals:
    """The volts once they have stopped moving, or the longest wait is over."""
    volts, hold_s = probe.read(setting).volts, _FIRST_HOLD_S
    while True:
        probe.bench.wait(hold_s)
        before, volts = volts, probe.read(setting).volts
        moved = np.abs(volts - before) > np.maximum(_TOLERANCE * np.abs(volts), probe.floor_v)
        if not moved.any() or (hold_s := _STEP * hold_s) > _LONGEST_WAIT_S:
            return volts


def _lag(probe: Probe, step: _Step) -> float:
    """The share of a step that is missing at its first reading, or 0 if that is within tolerance.

    A capacitor charges through the diode and empties through the load, so both ways are tried.
    """

    def step_to(setting: Setting) -> tuple[float, float]:
        early = probe.read(setting).volts[step.index]
        probe.bench.wait(max(_FIRST_HOLD_S, 2 * probe.bench.settling_s))
        return early, probe.read(setting).volts[step.index]

    step_to(step.start)
    (rising, high), (falling, low) = step_to(step.end), step_to(step.start)
    missing_v, step_v = max(abs(high - rising), abs(falling - low)), abs(high - low)
    if missing_v <= max(_TOLERANCE * step_v, probe.floor_v[step.index]):
        return 0.0
    return float(missing_v / max(step_v, missing_v))
