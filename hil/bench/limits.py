"""Transmit gain, total power and DC voltage. Every setting passes through here."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.options import TransmitterOptions
from hil.bench.file.schema import Limits
from models.errors import InputError
from models.rectifier import Diode
from models.setting import Setting

# No meter is trusted below this, whatever it reads.
_METER_FLOOR_V = 20e-6
# The ramp starts this far below full power. Further is safer, and costs more readings.
_RAMP_START_DB = 30.0
# A step aims this far below the voltage limit. More is safer, and takes more steps.
_RAMP_MARGIN_DB = 3.0
# A medium-barrier Schottky diode, whose output rises faster than its input power as it turns on.
_STEEPEST = Diode(saturation_a=20e-9)
# Keeps the ramp moving near the limit. A larger step can overshoot the limit by more.
_LEAST_RAMP_STEP_DB = 1.0


@dataclass(frozen=True)
class GainRange:
    """The gains that every radio of a bench can take and that its limits allow."""

    lowest_db: float
    highest_db: float
    step_db: float

    @classmethod
    def of(cls, radios: Sequence[TransmitterOptions], limits: Limits) -> "GainRange":
        ceilings = [radio.gain_range_db[1] for radio in radios]
        if limits.max_tx_gain is not None:
            ceilings.append(limits.max_tx_gain)
        if limits.max_total_power is not None:
            # The weights have norm 1 at most, so the worst case is all of it on one radio.
            ceilings += [limits.max_total_power - radio.full_power for radio in radios]
        lowest_db = max(radio.gain_range_db[0] for radio in radios)
        gains = cls(lowest_db, min(ceilings), max(radio.gain_step_db for radio in radios))
        return replace(gains, highest_db=gains.on_step(gains.highest_db))

    def on_step(self, gain_db: float) -> float:
        """Rounded down, because a radio rounds towards more power."""
        return math.floor(gain_db / self.step_db + 1e-9) * self.step_db

    def check(self, gain_db: float) -> float:
        if not self.lowest_db <= gain_db <= self.highest_db + 1e-9:
            raise InputError(
                f"a transmit gain of {gain_db:g} dB is outside what the radios and [limits] "
                f"allow, {self.lowest_db:g} to {self.highest_db:g} dB"
            )
        return self.on_step(gain_db)


class Limiter:
    """Brings settings within the limits, and raises the power only as readings show it safe.

    A detector diode's voltage grows at most in proportion to its input power. So a reading that
    is x dB below the limit allows x dB more power, less a margin, unless that would take a steeper
    diode past the limit. A bench far from its limit spends one reading on the ramp.
    """

    def __init__(self, limits: Limits, gains: GainRange, gain_db: float) -> None:
        self._limits, self._gains, self._gain_db = limits, gains, gains.check(gain_db)
        self._ceiling_db = math.inf if limits.max_dc_voltage is None else -_RAMP_START_DB

    def allow(self, setting: Setting) -> tuple[Setting, bool]:
        """The setting to apply, and whether the ramp holds it below what was asked."""
        weights = tuple(map(complex, setting.tx_weights))
        if not all(map(cmath.isfinite, (*weights, *setting.rx_weights, setting.backoff_db))):
            raise InputError("a setting's weights and backoff must be finite numbers")
        norm = _norm(weights)
        if norm > 1 + 1e-9:
            weights, norm = tuple(weight / norm for weight in weights), 1.0
        asked_db = self._on_step(setting.backoff_db)
        least_db = self._on_step(20 * math.log10(norm) - self._ceiling_db - 1e-6) if norm else 0.0
        backoff_db = max(asked_db, least_db)
        if (weights, backoff_db) != (setting.tx_weights, setting.backoff_db):
            setting = replace(setting, tx_weights=weights, backoff_db=backoff_db)
        return setting, least_db > asked_db

    def exceeded(self, volts: Sequence[float]) -> int | None:
        """The first rectifier that is past the voltage limit, if any is."""
        limit_v = self._limits.max_dc_voltage or math.inf
        return next((index for index, v in enumerate(volts) if not abs(v) <= limit_v), None)

    def learn(self, applied: Setting, volts: Sequence[float]) -> None:
        limit_v = self._limits.max_dc_voltage
        if limit_v is None or applied.muted or self._ceiling_db >= 0:
            return
        highest_v = max(map(abs, volts)) + _METER_FLOOR_V
        now_w, most_w = _STEEPEST.rf_power_w(np.array([highest_v, limit_v]))
        room_db = min(
            10 * math.log10(limit_v / highest_v) - _RAMP_MARGIN_DB, 10 * math.log10(most_w / now_w)
        )
        step_db = min(max(room_db, _LEAST_RAMP_STEP_DB), self._limits.ramp_step)
        self._ceiling_db = max(self._ceiling_db, level_db(applied) + step_db)

    def _on_step(self, backoff_db: float) -> float:
        gain_db = max(self._gain_db - max(backoff_db, 0.0), self._gains.lowest_db)
        return self._gain_db - self._gains.on_step(gain_db)


def least_ramp_readings(limits: Limits) -> int:
    return 0 if limits.max_dc_voltage is None else math.ceil(_RAMP_START_DB / limits.ramp_step)


def level_db(setting: Setting) -> float:
    """Total transmit power relative to the run's full power."""
    if setting.muted:
        return -math.inf
    return 20 * math.log10(_norm(setting.tx_weights)) - setting.backoff_db


def _norm(weights: Sequence[complex]) -> float:
    return math.hypot(*map(abs, weights))
