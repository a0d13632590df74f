"""The voltages across a simulated bench's varactors, which follow their sources with a lag."""

import math
from collections import defaultdict
from collections.abc import Mapping

from drivers.wiring import Pin
from sims.scenario import Scenario

# `settling_time` leaves 0.1 % of a step. After this many of them, nothing that could be measured.
_SETTLED_AFTER = 3


class BiasNetwork:
    """One RC filter after each channel. All start at 0 V."""

    def __init__(self, scenario: Scenario) -> None:
        self._step_v, self._settling_s = scenario.dac.resolution, scenario.varactors.settling_time
        self._target_v: dict[Pin, float] = defaultdict(float)
        self._start_v: Mapping[Pin, float] = {}
        self._changed_s = -math.inf

    def set(self, source: str, volts: Mapping[int, float], now_s: float) -> None:
        self._start_v, self._changed_s = dict(self.at(now_s)), now_s
        for channel, bias_v in volts.items():
            self._target_v[Pin(source, channel)] = round(bias_v / self._step_v) * self._step_v

    def settle(self) -> None:
        self._changed_s = -math.inf

    def moving(self, now_s: float) -> bool:
        return now_s < self._changed_s + _SETTLED_AFTER * self._settling_s

    def at(self, now_s: float) -> Mapping[Pin, float]:
        if not self.moving(now_s):
            return self._target_v
        left = 1e-3 ** (max(now_s - self._changed_s, 0.0) / self._settling_s)
        lags = {pin: left * (self._start_v.get(pin, 0.0) - v) for pin, v in self._target_v.items()}
        return defaultdict(float, {pin: self._target_v[pin] + lag for pin, lag in lags.items()})
