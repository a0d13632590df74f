"""The readings of a rectifier calibration: a strong setting, then sweeps of the attenuator."""

import math
from dataclasses import replace

import numpy as np

from calibration.sweep import CLEAR_OF_NOISE, PowerSweep
from hil.calibrating.plans.drift import steady_sweep
from hil.calibrating.plans.levels import Levels
from hil.strategies.antenna_by_antenna import antenna_groups
from hil.strategies.model_free import sebo_from
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from hil.strategies.weights import tune_weights, weight_readings
from models.link import Link
from models.setting import Reading, Setting

# Less than this over the noise, and a sweep would be too short to show a curve.
WEAKEST_OVER_NOISE = 5 * CLEAR_OF_NOISE
# More rounds find a stronger setting, and so a longer sweep, but each takes a reading a switch.
_SEARCH_ROUNDS = 3
# The most levels in a sweep, and their least mean spacing: the curve's detail against readings.
_RUNGS, _FINEST_STEP_DB = 24, 1.5
# The loss of the second path. With less, the transmitter's compression is hard to tell from the
# rectifier's curve; with more, the second sweep sinks into the noise.
_WEAKER_DB = 9.0


def search_readings(link: Link, start: Setting) -> int:
    """How many readings `find_strong` may take."""
    counts = [model.switch_count for model in (*link.tx, *link.rx)]
    flips = sum(1 + max(counts[a] for a in group) for group in antenna_groups(link, start))
    return _SEARCH_ROUNDS * (flips + weight_readings(link) + 1) + 2


def find_strong(levels: Levels, start: Setting) -> Steps[None]:
    """Leave strong settings in the ledger, by a few rounds of flipping switches."""
    ledger = levels.ledger
    spent = ledger.task.budget - ledger.remaining
    budget = spent + search_readings(ledger.task.link, start) + VERIFY_READINGS
    stage = ledger.continued(replace(ledger.task, budget=budget))
    yield from levels.guarded(sebo_from(stage, replace(start, backoff_db=0.0)))


def steer(levels: Levels, setting: Setting) -> Steps[None]:
    """Leave these coders in the ledger with their best weights."""
    if weight_readings(levels.ledger.task.link):
        coders = replace(setting, backoff_db=0.0)
        steered = yield from levels.guarded(tune_weights(levels.ledger, coders, "search"))
        yield from levels.measure(steered, "search")


def strongest(levels: Levels, rectifier: int) -> Reading:
    """The best reading for one rectifier. Noise far below the working level does not count."""
    floor_v = 3 * levels.ledger.zero.noise_v[rectifier]

    def worth(reading: Reading) -> tuple[bool, float]:
        clear = levels.volts(reading)[rectifier] > floor_v
        return clear, levels.strength(reading)[rectifier] if clear else -reading.setting.backoff_db

    return max((r for r in levels.ledger.readings if not r.setting.muted), key=worth)


def sweep_rectifier(
    levels: Levels, rectifier: int, best: Reading
) -> Steps[tuple[PowerSweep, PowerSweep | None] | None]:
    """Sweeps through the strongest path and a weaker one; None if even the first is too weak."""
    ledger = levels.ledger
    noise_v, curve = ledger.zero.noise_v[rectifier], ledger.task.link.rectifiers[rectifier]
    best = yield from levels.measure(best.setting, "sweep")
    strength_w = levels.strength(best)[rectifier]
    if strength_w < curve.rf_power_w(WEAKEST_OVER_NOISE * noise_v):
        return None
    lowest_db = 10 * math.log10(strength_w / curve.rf_power_w(CLEAR_OF_NOISE * noise_v))
    lowest_db = max(lowest_db, best.setting.backoff_db)
    count = min(math.ceil(lowest_db / _FINEST_STEP_DB), _RUNGS)
    # The rungs crowd towards the top, where the curve bends.
    rungs_db = lowest_db * np.linspace(1, 0, max(count, 6)) ** 1.3
    strong = (
        yield from steady_sweep(levels, rectifier, best.setting, rungs_db.tolist(), "sweep")
    ).clear()
    if len(set(strong.levels)) < 4 or strong.volts.max() < 3 * strong.volts.min():
        return None
    # A sweep ends on its reference.
    probe = yield from levels.weaken(ledger.readings[-1], rectifier, _WEAKER_DB)
    if probe is None:
        return strong, None
    # Another rectifier may have gained from the detuning, so the climb starts where it is safe.
    near_top = levels.near_top(probe.setting, -10 * math.log10(strong.levels.max()))
    weak = (yield from steady_sweep(levels, rectifier, *near_top, "sweep")).clear()
    return strong, weak if len(set(weak.levels)) >= 4 else None
