"""Keeping any search under the voltage limit, without its having to know.

A search's next setting can give several times the voltage of its best so far, so it is held well
under the limit. Strategies compare readings with each other, so each is told what its reading would
have been at the power that it began with. The result is then measured as near the limit as is safe,
and the baseline at the same power. The store gets only what the meters read.
"""

import math
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from hil.strategies.baseline import baseline_readings
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Request, Steps
from hil.strategies.verify import VERIFY_READINGS
from models.arrays import Reals
from models.files.units import format_quantity
from models.link import REFERENCE_POWER_W
from models.setting import Reading, Setting

Stage: TypeAlias = Literal["baseline", "search", "verify", "track"]
_Result = TypeVar("_Result")

# All are shares of the limit. A reading past the first lowers the power, to bring it to the second.
# A higher first leaves more searches alone, and lets a smaller jump trip. A higher second keeps
# more signal, and backs off more often, at a reading each time.
_NEAR, _LOWERED = 0.25, 0.125
# The result is raised in two steps, so that the first can correct the second. Higher delivers more
# power, and leaves less room for noise and for a rectifier whose slope changes.
_FIRST_RAISE, _RESULT = 0.5, 0.85
# A tracked setting is raised in one step, and lowered again if it drifts above this.
_HELD = 0.7
# The first raise, the baseline and the result.
_CLOSING_READINGS = 3
# Decibels of voltage (10 log10) for each decibel of power: a peak detector's, the square law's, and
# a diode's as it turns on. A slope measured outside them is taken for noise or for clipping.
_LEAST_SLOPE, _USUAL_SLOPE, _MOST_SLOPE = 0.5, 1.0, 3.0


class _NoReadingLeft(Exception):
    pass


class BackOff:
    """Make it once the meters' zero is known. It changes nothing until a reading nears the limit.

    `_start_db` is the backoff at which the voltage ramp was stopped, if it was, or that which the
    task's start calls for. `_extra_db` is what has been added since. By the rectifiers' model, that
    looked like `_apparent_db`. `_peak_v` is the highest voltage to be expected of any setting so
    far, at the present power.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._task = ledger, ledger.task
        self._offset_v = float(np.abs(ledger.zero.offsets_v).max())
        room_v = self._task.limit_v - self._offset_v
        self._room_v = room_v if room_v > 0 else math.inf
        self._offsets_v: list[float] = ledger.zero.offsets_v.tolist()
        self._extra_db = self._apparent_db = self._peak_v = 0.0
        self._slope = _USUAL_SLOPE
        self._start_db = self._foreseen_db()
        self._ramped = self._warned = False
        self._delivered_w: dict[int, float] = {}

    @property
    def closes(self) -> bool:
        """Whether the result and the baseline have to be measured by `close`."""
        return self._ledger.set_aside > 0

    def searched(self, search: Steps[Found]) -> Steps[Found]:
        """It is ended early if the back-off took readings that it had counted on."""
        try:
            return (yield from self.guarded(search, "search"))
        except _NoReadingLeft:
            return Found()

    def guarded(self, steps: Steps[_Result], stage: Stage) -> Steps[_Result]:
        with closing(steps):
            try:
                request = next(steps)
                while not (self.closes and stage == "search" and self._ledger.remaining <= 1):
                    request = steps.send((yield from self._take(request, stage)))
            except StopIteration as end:
                result: _Result = end.value
                return result
        raise _NoReadingLeft

    def delivered_w(self, reading: Reading) -> float:
        """The power that a reading of tracking really showed. Each may be asked for once."""
        delivered_w = self._delivered_w.pop(reading.index, None)
        return self._ledger.p_dc_w(reading) if delivered_w is None else delivered_w

    def close(self, baseline: Reading, final: Reading) -> Steps[tuple[Reading, Reading]]:
        """Both settings again, as the meters read them at one power."""
        lead = max(self._top_v(baseline) / max(self._top_v(final), 1e-12), 1.0)
        extra_db = self._raised(self._extra_db, self._peak_v, _FIRST_RAISE)
        first = yield self._closing(final.setting, extra_db, "backoff")
        extra_db = first.setting.backoff_db - self._shown_db(final.setting)
        # The baseline may be the stronger, and a setting that has faded may come back.
        expected_v = self._peak_v * 10 ** (_LEAST_SLOPE * (self._extra_db - extra_db) / 10)
        top_v = max(min(lead, _RESULT / _FIRST_RAISE) * self._top_v(first), expected_v)
        extra_db = self._raised(extra_db, top_v, _RESULT)
        fixed = yield self._closing(baseline.setting, extra_db, "baseline")
        extra_db = fixed.setting.backoff_db - self._shown_db(baseline.setting)
        best = yield self._closing(final.setting, extra_db, "final")
        where = f"{below_db:g} dB below" if (below_db := fixed.setting.backoff_db) else "at"
        self._task.warn(
            f"the search ended {self._start_db + self._extra_db:g} dB below tx_gain. The result "
            f"and the baseline were both measured {where} tx_gain, where the result gives "
            f"{format_quantity(max(map(abs, best.volts)), 'V')}"
        )
        return fixed, best

    def _take(self, request: Request, stage: Stage) -> Steps[Reading]:
        asked, extra_db = request.setting, self._extra_db
        if request.purpose == "hold" and self.closes:
            extra_db = self._raised(extra_db, self._peak_v, _HELD)
        if moved := bool(self._start_db or self._extra_db):
            request = replace(
                request,
                setting=self._lowered(asked, extra_db),
                predicted_p_dc_w=self._expected_w(request, extra_db),
            )
        if not self._ramped:
            request = replace(request, ramp_until_v=self._offset_v + _NEAR * self._room_v)
        reading = yield from _with_its_work(request)
        if not self._ramped and not asked.muted:
            self._ramped = True
            if reading.setting.backoff_db > asked.backoff_db + 1e-6:
                self._start_db = reading.setting.backoff_db
                self._engage(reading, stage)
        top_v = self._top_v(reading) * 10 ** (self._slope * (extra_db - self._extra_db) / 10)
        self._peak_v = max(self._peak_v, top_v)
        told = self._referred(reading, asked) if moved else reading
        if top_v > _NEAR * self._room_v and stage != "verify" and self._engage(reading, stage):
            told = replace(told, index=(yield from self._lower(reading, asked, stage)))
        if moved and stage == "track":
            self._delivered_w[told.index] = self._ledger.p_dc_w(reading)
        return told

    def _foreseen_db(self) -> float:
        """A search with a start goes from the baseline to its best setting in a single step."""
        start, link = self._task.start, self._task.link
        if start is None or self._room_v == math.inf:
            return 0.0
        powers_w = link.rf_power_w(start.channel, start.setting, REFERENCE_POWER_W)
        excess_db = [
            math.ceil(_decibels(power_w, float(rectifier.rf_power_w(_LOWERED * self._room_v))))
            for rectifier, power_w in zip(link.rectifiers, powers_w, strict=True)
            if rectifier.voltage(power_w) > _NEAR * self._room_v
        ]
        return float(max(excess_db, default=0))

    def _engage(self, reading: Reading, stage: Stage) -> bool:
        """False if the budget has no room left for the closing readings."""
        unfinished = baseline_readings(self._task.link) if stage == "baseline" else 0
        if stage == "track" or self._left(reading) > _CLOSING_READINGS + unfinished:
            self._ledger.set_aside = _CLOSING_READINGS
        if not self._warned and (self.closes or self._start_db):
            self._warned = True
            reached = f"a rectifier reached {format_quantity(max(map(abs, reading.volts)), 'V')}"
            if self._foreseen_db():
                reached = f"the earlier run's setting would give over {_NEAR:.0%}"
            self._task.warn(
                f"{reached} of the "
                f"{format_quantity(self._task.limit_v, 'V')} that max_dc_voltage allows, so the "
                "power is backed off to leave room for better settings"
            )
        return self.closes

    def _lower(self, loud: Reading, asked: Setting, stage: Stage) -> Steps[int]:
        """Lower the power, and read `loud` again to tie the two scales together. The last index."""
        ratio = self._apparent_ratio
        step_db = math.ceil(_decibels(self._peak_v, _LOWERED * self._room_v) / self._slope)
        self._extra_db += step_db
        self._peak_v *= 10 ** (-_LEAST_SLOPE * step_db / 10)
        self._apparent_db = ratio * self._extra_db
        needed = _CLOSING_READINGS + VERIFY_READINGS + baseline_readings(self._task.link)
        if stage != "track" and self._left(loud) <= needed:
            return loud.index
        quiet = yield Request(self._lowered(asked, self._extra_db), "backoff", exact=True)
        fall_db = quiet.setting.backoff_db - loud.setting.backoff_db
        if fall_db > 0 and self._ledger.zero.clears(quiet):
            self._peak_v = self._top_v(quiet)
            slope = _decibels(self._top_v(loud), self._peak_v) / fall_db
            self._slope = min(max(slope, _LEAST_SLOPE), _MOST_SLOPE)
            volts = np.abs(self._ledger.zero.volts([loud, quiet]))
            top = int(np.argmax(volts[0]))
            seen_db = _decibels(*self._task.link.rectifiers[top].rf_power_w(volts[:, top]))
            seen_db = min(max(seen_db, fall_db / _MOST_SLOPE), fall_db * _MOST_SLOPE)
            self._apparent_db += seen_db - ratio * fall_db
        return int(quiet.index)

    def _referred(self, reading: Reading, asked: Setting) -> Reading:
        """What it would have been at the power that the search began with."""
        link, shown_db = self._task.link, self._shown_db(asked)
        lowered_db = reading.setting.backoff_db - shown_db
        own_v = self._ledger.zero.volts([reading])[0]
        gain = 10 ** (self._apparent_ratio * lowered_db / 10)
        sizes_v = [
            rectifier.voltage(gain * rectifier.rf_power_w(abs(volt)))
            for rectifier, volt in zip(link.rectifiers, own_v, strict=True)
        ]
        raw_v: Reals = np.copysign(sizes_v, own_v) + self._ledger.zero.offsets_v
        volts = tuple(raw_v.tolist())
        return replace(
            reading,
            setting=replace(reading.setting, backoff_db=shown_db),
            volts=volts,
            phasors=tuple(phasor * 10 ** (lowered_db / 20) for phasor in reading.phasors),
            p_dc_w=link.load_power_w(volts),
        )

    def _expected_w(self, request: Request, extra_db: float) -> float | None:
        """The prediction at the power that is applied, if the rectifiers share it equally."""
        if not (predicted_w := request.predicted_p_dc_w) or not 0 < predicted_w < math.inf:
            return predicted_w
        asked, rectifiers = request.setting, self._task.link.rectifiers
        fall_db = self._shown_db(asked) - asked.backoff_db + self._apparent_ratio * extra_db
        each_w, gain = predicted_w / len(rectifiers), 10 ** (-fall_db / 10)
        return sum(
            float(r.dc_power_w(gain * r.rf_power_w(math.sqrt(each_w * r.load_ohm))))
            for r in rectifiers
        )

    @property
    def _apparent_ratio(self) -> float:
        return self._apparent_db / self._extra_db if self._extra_db else 1.0

    def _raised(self, extra_db: float, top_v: float, share: float) -> float:
        """The backoff that takes `top_v` to a share of the limit, but not past full power."""
        rise_db = _decibels(share * self._room_v, top_v)
        slope = self._slope if rise_db > 0 else _LEAST_SLOPE
        return max(extra_db - rise_db / slope, -self._start_db)

    def _closing(self, setting: Setting, extra_db: float, purpose: str) -> Request:
        """The budget has no room for a ramp, so whatever power its first step allows will do."""
        return Request(self._lowered(setting, extra_db), purpose, ramp_until_v=0.0)

    def _lowered(self, setting: Setting, extra_db: float) -> Setting:
        return replace(setting, backoff_db=self._shown_db(setting) + extra_db)

    def _shown_db(self, setting: Setting) -> float:
        return max(setting.backoff_db, self._start_db)

    def _top_v(self, reading: Reading) -> float:
        return max([abs(v - zero) for v, zero in zip(reading.volts, self._offsets_v, strict=True)])

    def _left(self, reading: Reading) -> int:
        return self._task.budget - reading.index - 1


def _with_its_work(request: Request) -> Steps[Reading]:
    """Do what the loop did not, before backing off changes the ledger that the work may read."""
    if request.meanwhile is None:
        return (yield request)
    once = cache(request.meanwhile)
    reading = yield replace(request, meanwhile=once)
    once()
    return reading


def _decibels(one: float, other: float) -> float:
    return 10 * math.log10(max(one, 1e-300) / max(other, 1e-300))
