"""Timing the rectifiers: mute the radios, and read what is left after a chosen wait."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from calibration.transmitter.fit import SETTLED, Decay
from hil.calibrating.plans.levels import Levels
from hil.strategies.coder_sweeps import matched_coders, with_coders
from hil.strategies.plan import Request, Steps
from models.arrays import Reals
from models.setting import Reading, Setting

# Steps of three span 1 ms to 6.6 s in few readings. Finer ones would cost two readings each.
DELAYS_S = (0.0, *(0.001 * 3**power for power in range(9)))
# The least time for a rectifier to charge before its decay is timed. Longer suits slower ones, and
# is paid at every delay.
CHARGING_S = 0.25
# Multiples of the meter's noise: the least voltage whose decay is used, and one that is worth no
# more tries. A higher one shows more of the decay's tail, but takes more readings to find.
_CLEAR_OF_NOISE, _LOUD_OVER_NOISE = 20.0, 200.0
# The most readings to spend on looking for that.
_TRIES = 16


def louder(levels: Levels, best: Reading, settling_s: float) -> Steps[Setting]:
    """A setting whose decay would show, found by giving one antenna at a time another coder."""
    link, rng = levels.ledger.task.link, levels.ledger.task.rng
    models = (*link.tx, *link.rx)
    sources = {
        a: matched_coders(model, rng) for a, model in enumerate(models) if model.switch_count
    }

    def loudness(reading: Reading) -> float:
        return float(np.max(levels.volts(reading) / levels.ledger.zero.noise_v))

    for antenna in islice(cycle(reversed(sources)), _TRIES):
        if loudness(best) > _LOUD_OVER_NOISE:
            break
        trial = with_coders(best.setting, {antenna: next(sources[antenna])})
        best = max(best, (yield from levels.measure(trial, "scout", settling_s)), key=loudness)
    return best.setting


def settles_within(levels: Levels, setting: Setting, wait_s: float) -> Steps[bool]:
    """False if a reading after `wait_s` clearly holds some of the one before."""
    before_v, after_v = yield from _step(levels, setting, wait_s)
    noise_v = levels.ledger.zero.noise_v
    return bool(np.all(after_v < 3 * SETTLED * before_v + 5 * noise_v))


def measure_decay(levels: Levels, setting: Setting) -> Steps[Decay | None]:
    """The decay of the slowest rectifier that `setting` drives well, if it drives any."""
    steps, decays = [], []
    noise_v = levels.ledger.zero.noise_v
    for count, delay_s in enumerate(DELAYS_S, 1):
        steps.append((yield from _step(levels, setting, delay_s)))
        before_v, after_v = np.transpose(steps, (1, 2, 0))
        decays = [
            Decay(np.array(DELAYS_S[:count]), after / before, float(noise / before.min()))
            for before, after, noise in zip(before_v, after_v, noise_v, strict=True)
            if before.min() > _CLEAR_OF_NOISE * noise
        ]
        if all(decay.finished for decay in decays):
            break
    return max(decays, key=lambda decay: decay.settling_s, default=None)


def _step(levels: Levels, setting: Setting, delay_s: float) -> Steps[tuple[Reals, Reals]]:
    ledger, on = levels.ledger, replace(setting, backoff_db=0.0)
    off = replace(on, tx_weights=(0j,) * len(on.tx_weights))
    charging = Request(on, "settling", settling_s=max(CHARGING_S, delay_s))
    before = yield from levels.guarded(ledger.take(charging))
    # Kept out of the ledger, where it would pass for a reading of the meter's offset.
    after = yield Request(off, "settling", settling_s=delay_s)
    return levels.volts(before), levels.volts(after)
