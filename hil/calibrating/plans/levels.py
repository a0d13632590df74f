"""Keeping a calibration's readings well above the meter's noise and below the voltage limit."""

import copy
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hil.strategies.coder_sweeps import coders_of, with_coders
from hil.strategies.ledger import Ledger
from hil.strategies.model_free import flipped, random_setting
from hil.strategies.plan import Request, Steps
from models.arrays import Reals
from models.setting import Reading, Setting

_Result = TypeVar("_Result")

# The search for the working level starts this far down, rises by at most this step, and ends once
# this many readings have hardly moved it. Each trades readings against the risk of overdriving a
# rectifier whose path is not yet known.
_FIRST_BACKOFF_DB, _SCOUT_STEP_DB, _SCOUTS = 45.0, 15.0, 6
# Random coders should give about this, which keeps the best ones near the square law.
_TYPICAL_V, _TYPICAL_OVER_NOISE = 150e-6, 100.0
# How far the best coder can lift the power over random ones, at each end of the link.
_CODING_GAIN_DB = 14.0
# A climb aims at this share of the voltage limit. The rest is room for a misjudged slope, and
# in a moving room for its drift.
_LIMIT_SHARE, _LIMIT_SHARE_DRIFTING = 0.9, 0.7
# A climb ends when its room is under this step, or after this many readings. Going on would spend
# readings on almost the same level.
_LEAST_STEP_DB, _MOST_RUNGS = 0.5, 34
# The rungs of a sweep for compression, below its top and closest together where that shows.
_NEAR_TOP_DB = (12.0, 7.0, 4.0, 2.0, 1.0, 0.0)
# Its reference. One nearer the top may be on a rectifier's plateau, and a lower one is noisier.
_REFERENCE_DB = 5.5
# More tries come nearer to the wanted loss, and cost a reading each.
_WEAKENING_TRIES = 6


class Levels:
    """`backoff_db` is the working level: any setting may be measured there without risk.

    `settling_s` is the bench's wait before a reading. `drifting` says that the room moves.
    """

    def __init__(
        self, ledger: Ledger, limit_v: float, backoff_db: float = _FIRST_BACKOFF_DB
    ) -> None:
        self.ledger, self.limit_v, self.backoff_db = ledger, limit_v, backoff_db
        self.settling_s, self.drifting = 0.0, False

    def on(self, ledger: Ledger) -> "Levels":
        """With all that is known of the bench, and another ledger."""
        other = copy.copy(self)
        other.ledger = ledger
        return other

    def volts(self, reading: Reading) -> Reals:
        volts: Reals = self.ledger.zero.volts([reading])[0]
        return volts

    def strength(self, reading: Reading) -> Reals:
        """The RF power that the setting would bring to each rectifier with no backoff."""
        return self._powers_w(self.volts(reading)) * 10 ** (reading.setting.backoff_db / 10)

    def measure(
        self, setting: Setting, purpose: str, settling_s: float | None = None
    ) -> Steps[Reading]:
        """At the working level."""
        request = Request(replace(setting, backoff_db=0.0), purpose, settling_s=settling_s)
        return self.guarded(self.ledger.take(request))

    def guarded(self, steps: Steps[_Result]) -> Steps[_Result]:
        """`steps` at the working level, which drops if a reading comes near the limit."""
        with closing(steps):
            try:
                request = next(steps)
                while True:
                    backoff_db = request.setting.backoff_db + self.backoff_db
                    setting = replace(request.setting, backoff_db=backoff_db)
                    reading = yield replace(request, setting=setting)
                    if max(reading.volts) > self.limit_v / 2:
                        self.backoff_db += 3.0
                    request = steps.send(reading)
            except StopIteration as end:
                result: _Result = end.value
                return result

    def scout(self, settling_s: float) -> Steps[Reading]:
        """Find the working level with random settings, from far below. Returns the strongest."""
        link, noise_v = self.ledger.task.link, self.ledger.zero.noise_v
        gain_db = 3 + 10 * math.log10(len(link.tx) * len(link.rx) / len(link.rectifiers))
        gain_db += sum(
            _CODING_GAIN_DB for end in (link.tx, link.rx) if any(m.switch_count for m in end)
        )
        wanted_w = np.minimum(
            self._powers_w(np.maximum(_TYPICAL_OVER_NOISE * noise_v, _TYPICAL_V * self._lift())),
            self._powers_w(np.full(len(noise_v), min(self.limit_v, 100.0))) / 10 ** (gain_db / 10),
        )
        self.backoff_db = _FIRST_BACKOFF_DB
        found: list[Reading] = []
        sums_w, levels, settled = np.zeros(len(noise_v)), 0.0, 0
        while settled < _SCOUTS and len(found) < 4 * _SCOUTS:
            setting = random_setting(link, self.ledger.task.rng)
            found.append((yield from self.measure(setting, "scout", settling_s)))
            # The latest and loudest readings weigh most, and noise counts against going higher.
            sums_w += self._powers_w(np.maximum(self.volts(found[-1]), noise_v))
            levels += 10 ** (-found[-1].setting.backoff_db / 10)
            needed_db = float(np.ceil(10 * np.log10(np.max(sums_w / levels / wanted_w))))
            backoff_db = max(needed_db, self.backoff_db - _SCOUT_STEP_DB, 0.0)
            settled += abs(backoff_db - self.backoff_db) <= 3
            self.backoff_db = backoff_db
        return max(found, key=lambda reading: self.volts(reading).max())

    def climb(
        self,
        setting: Setting,
        backoffs_db: list[float],
        measure: Callable[[Setting], Steps[Reading]],
        ceiling_v: Reals | None = None,
    ) -> Steps[list[Reading]]:
        """Measure at falling backoffs, the first of them safe, as far as the limit allows.

        It also ends after a reading that passes `ceiling_v` at any rectifier.
        """
        readings: list[Reading] = []
        ahead, backoff_db = backoffs_db[1:], backoffs_db[0]
        while len(readings) < _MOST_RUNGS:
            rung = replace(setting, backoff_db=backoff_db)
            readings.append((yield from measure(rung)))
            ahead = [later for later in ahead if later < backoff_db - 0.1]
            room_db = self._room_db(readings)
            too_high = ceiling_v is not None and np.any(self.volts(readings[-1]) > ceiling_v)
            if not ahead or too_high or room_db < _LEAST_STEP_DB:
                break
            backoff_db = max(ahead[0], backoff_db - room_db)
        return readings

    def near_top(self, setting: Setting, top_db: float) -> tuple[Setting, list[float]]:
        """The reference and the rungs of a short sweep up to `top_db`. Both start safely."""
        rungs_db = [top_db + below for below in _NEAR_TOP_DB]
        rungs_db = [self.backoff_db] * (self.backoff_db > rungs_db[0]) + rungs_db
        return replace(setting, backoff_db=max(self.backoff_db, top_db + _REFERENCE_DB)), rungs_db

    def weaken(self, reading: Reading, rectifier: int, by_db: float) -> Steps[Reading | None]:
        """A setting that drives the radios alike but brings about `by_db` less to the rectifier."""
        start_w = self.strength(reading)[rectifier]
        tried, base, base_db, flips = [], reading.setting, 0.0, 2
        for _ in range(_WEAKENING_TRIES):
            setting = self._detuned(base, rectifier, flips + int(by_db - base_db) // 8)
            if setting is None:
                break
            probe = yield from self.measure(setting, "detune")
            drop_db = -10 * math.log10(self.strength(probe)[rectifier] / start_w + 1e-9)
            tried.append((abs(drop_db - by_db), drop_db, probe))
            if abs(drop_db - by_db) < 4:
                break
            if base_db < drop_db < by_db:
                base, base_db = setting, drop_db
            flips = 2 if drop_db < by_db else 0
        weaker = [entry for entry in tried if entry[1] > 3]
        return min(weaker, key=lambda entry: entry[0])[2] if weaker else None

    def _lift(self) -> float:
        """With fixed antennas at an end, the best setting is that much nearer to a typical one."""
        link = self.ledger.task.link
        fixed = sum(not any(m.switch_count for m in end) for end in (link.tx, link.rx))
        return float(8.0**fixed)

    def _powers_w(self, volts: Reals) -> Reals:
        pairs = zip(self.ledger.task.link.rectifiers, volts, strict=True)
        return np.array([rectifier.rf_power_w(v) for rectifier, v in pairs])

    def _room_db(self, readings: list[Reading]) -> float:
        """How much more power keeps every voltage under the limit, at the steepest likely slope."""
        floor_v = 5 * self.ledger.zero.noise_v
        volts = np.abs(readings[-1].volts) + floor_v
        slopes = np.ones(len(volts))
        if len(readings) > 1:
            step_db = readings[-2].setting.backoff_db - readings[-1].setting.backoff_db
            rise_db = 10 * np.log10(volts / (np.abs(readings[-2].volts) + floor_v))
            slopes = np.maximum(slopes, 1.5 * rise_db / max(step_db, _LEAST_STEP_DB))
        share = _LIMIT_SHARE_DRIFTING if self.drifting else _LIMIT_SHARE
        return float(np.min(10 * np.log10(share * self.limit_v / volts) / slopes))

    def _detuned(self, setting: Setting, rectifier: int, flips: int) -> Setting | None:
        rng, weights = self.ledger.task.rng, list(setting.tx_weights)
        coders = coders_of(setting)
        active = [m for m, weight in enumerate(weights) if weight]
        own = self.ledger.task.link.combining == "dc"
        receiving = [len(weights) + rectifier] if own else range(len(weights), len(coders))
        models = (*self.ledger.task.link.tx, *self.ledger.task.link.rx)
        for end in (receiving, active):
            if changed := {
                a: flipped(models[a], coders[a], max(flips, 1), rng) for a in end if coders[a]
            }:
                return with_coders(setting, changed)
        if len(active) < 2:
            return None
        for m in active[1::2]:
            weights[m] *= complex(np.exp(1j * rng.uniform(0.4, 0.8) * max(flips, 1)))
        return replace(setting, tx_weights=tuple(weights))
