"""Timing the rectifiers: mute the radios, and read what is left after a chosen wait."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.transmitter_fit import SETTLED, Decay
from hil.strategies.levels import Levels
from hil.strategies.plan import Request, Steps
from models.arrays import Reals
from models.setting import Setting

DELAYS_S = (0.0, *(0.001 * 3**power for power in range(9)))
_CHARGING_S = 0.25
_CLEAR_OF_NOISE = 30.0


@dataclass(frozen=True)
class Timed(Request):
    """A request with its own wait between the change and the reading."""

    settling_s: float = 0.0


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
    charging = Timed(on, "settling", settling_s=max(_CHARGING_S, delay_s))
    before = yield from levels.guarded(ledger.take(charging))
    # Kept out of the ledger, where it would pass for a reading of the meter's offset.
    after = yield Timed(off, "settling", settling_s=delay_s)
    return levels.volts(before), levels.volts(after)
