"""The readings of a transmitter calibration, taken with one calibrated rectifier as power meter."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.rectifier.fit import RectifierFit
from calibration.sweep import CLEAR_OF_NOISE, monotone_table
from calibration.transmitter.compression import Compression, fit_compression
from calibration.transmitter.fit import fringe, leakage
from hil.calibrating.plans.budget import CHANNEL_READINGS
from hil.calibrating.plans.drift import steady_sweep
from hil.calibrating.plans.levels import Levels
from hil.strategies.coder_sweeps import alone, with_coders
from hil.strategies.model_free import flipped
from hil.strategies.plan import Steps
from models.arrays import Reals
from models.setting import Reading, Setting

_PHASES = tuple(1j**quarter for quarter in range(4))
# The carrier that leakage beats against. A smaller one makes the fringe deeper, but nearer the
# noise.
_SMALL_WEIGHT = 0.3
# In a moving room fringes and leakage are measured this often, and the repeats give their errors.
# With fewer, repeats that agree by chance make drift pass for leakage.
_ROUNDS_DRIFTING = 3
# A fringe with less of its depth shows radios that are not coherent. A higher limit warns on good
# benches, and a lower one misses faults.
LEAST_VISIBILITY = 0.7
# Where the voltage grows more slowly than this power of the input, it is a poor power meter.
_LEAST_SLOPE = 0.35
# Multiples of the meter's noise: the least at which a channel counts as received, and one past
# which more signal is not worth readings or power.
_LEAST_OVER_NOISE, _GOOD_OVER_NOISE = 4.0, 1000.0
# The most readings to spend on a better coder for a weak channel. More leave fewer for the fits.
_BETTER_CODER_TRIES = 16


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """One transmit channel. What could not be measured is None.

    `ratio` is its field over that of channel `reference`, antennas and air included, and
    `visibility` the depth of their fringe over that of coherent carriers. `leakage` and its
    `leakage_error` are relative to a weight of 1. `gains` are the power gains at `levels`.
    """

    reference: int
    ratio: complex | None
    visibility: float | None
    leakage: float
    leakage_error: float
    compression: Compression
    levels: Reals
    gains: Reals


class TransmitterSurvey:
    def __init__(self, levels: Levels, rectifier: int, fit: RectifierFit) -> None:
        self._levels, self._n = levels, rectifier
        self._noise_v, self._scatter = fit.sweep.noise_v, fit.sweep.scatter
        powers_w = np.geomspace(fit.powers_w.min() / 10, 2 * fit.powers_w.max(), 80)
        volts = fit.voltage(powers_w)
        self._curve = monotone_table(powers_w, volts)
        flat = np.gradient(np.log(volts), np.log(powers_w)) < _LEAST_SLOPE
        # A table's lowest points may be flat from noise alone.
        flat &= volts > volts.max() / 10
        self._ceiling_v = float(volts[np.argmax(flat) if flat.any() else -1])
        # A curve from one path alone has the transmitter's compression in it.
        self._curve_is_own = fit.compression is not None
        self._lift_db = 0.0

    def channels(self, strong: Setting) -> Steps[list[ChannelFit | None]]:
        """A fit for each transmit antenna that reaches the rectifier."""
        solos = []
        for m in range(len(strong.tx_weights)):
            solos.append((yield from self._measure_alone(strong, m)))
            strong = with_coders(strong, {m: solos[m].setting.tx_coders[m]})
        fits: list[ChannelFit | None] = [None] * len(solos)
        self._lift_db = self._lift_for(solos)
        least_v = (
            max(5 * CLEAR_OF_NOISE / 10 ** (self._lift_db / 10), _LEAST_OVER_NOISE) * self._noise_v
        )
        for group in self._levels.ledger.task.link.coherent_groups:
            heard = [m for m in group if self._volts(solos[m]) > least_v]
            for m in heard:
                relation = yield from self._relation(strong, m, heard[0])
                leak = yield from self._leakage(strong, m)
                compression, levels, gains = yield from self._gain(solos[m])
                fits[m] = ChannelFit(heard[0], *relation, *leak, compression, levels, gains)
        return fits

    def _lift_for(self, solos: list[Reading]) -> float:
        """How far fringes and leakage go above the working level, for the weakest channel's sake.

        Their coders are those of `solos`, so no voltage is more than twice the highest of these.
        """
        levels = self._levels
        heard_v = [v for v in map(self._volts, solos) if v > _LEAST_OVER_NOISE * self._noise_v]
        if not heard_v:
            return 0.0
        highest_v = max(float(levels.volts(solo).max()) for solo in solos)
        room = min(levels.limit_v / 2, self._ceiling_v) / (2 * highest_v)
        wanted = _GOOD_OVER_NOISE * self._noise_v / min(heard_v)
        return float(np.clip(10 * math.log10(min(wanted, room)), 0.0, levels.backoff_db))

    def _volts(self, reading: Reading) -> float:
        return float(self._levels.volts(reading)[self._n])

    def _powers(self, volts: Reals, drives: Reals, scatter: float) -> tuple[Reals, Reals]:
        """RF powers as they would be at a drive of 1, and their standard errors."""
        errors_v = np.hypot(self._noise_v, max(self._scatter, scatter) * volts)
        powers, higher = self._curve.rf_power_w([volts, np.maximum(volts, 0) + errors_v]) / drives
        return powers, higher - powers

    def _power_w(self, reading: Reading) -> float:
        drive = 10 ** (-reading.setting.backoff_db / 10)
        return float(self._curve.rf_power_w(self._volts(reading)) / drive)

    def _measure_all(self, settings: list[Setting], purpose: str) -> Steps[tuple[Reals, Reals]]:
        volts, backoff_db = [], self._levels.backoff_db - self._lift_db
        rounds = _ROUNDS_DRIFTING if self._levels.drifting else 1
        for setting in settings * rounds:
            lifted = replace(setting, backoff_db=backoff_db)
            volts.append(self._volts((yield from self._levels.ledger.measure(lifted, purpose))))
        drive = np.array(10 ** (-backoff_db / 10))
        powers, errors = self._powers(np.reshape(volts, (rounds, -1)), drive, 0.0)
        drift = np.mean(np.diff(powers, axis=0) ** 2) / 2 if rounds > 1 else 0.0
        return powers.mean(axis=0), np.sqrt(np.maximum(np.mean(errors**2, axis=0), drift) / rounds)

    def _measure_alone(self, strong: Setting, m: int) -> Steps[Reading]:
        """Antenna m alone, with a better coder if it has a poor one."""
        levels, coder = self._levels, strong.tx_coders[m]
        best = yield from levels.measure(alone(strong, m), "channel")
        shares = {r: abs(r.setting.tx_weights[m]) ** 2 for r in levels.ledger.readings}
        known = max(shares, key=lambda r: shares[r] * levels.volts(r)[self._n]).setting.tx_coders[m]
        count = len(strong.tx_weights)
        spare = (levels.ledger.remaining - CHANNEL_READINGS * count) // (count - m)
        for attempt in range(min(_BETTER_CODER_TRIES, max(spare, 1)) if coder else 0):
            if self._volts(best) > _GOOD_OVER_NOISE * self._noise_v:
                break
            trial = flipped(
                levels.ledger.task.link.tx[m], best.setting.tx_coders[m], 1, levels.ledger.task.rng
            )
            setting = with_coders(best.setting, {m: trial if attempt or known == coder else known})
            best = max(best, (yield from levels.measure(setting, "channel")), key=self._volts)
        return best

    def _relation(
        self, strong: Setting, m: int, reference: int
    ) -> Steps[tuple[complex | None, float | None]]:
        if m == reference:
            return 1 + 0j, None
        weight = math.sqrt(0.5) + 0j
        apart = [_weighted(strong, reference, weight), _weighted(strong, m, weight)]
        base, other = (np.array(setting.tx_weights) for setting in apart)
        mixed = [replace(strong, tx_weights=tuple((base + t * other).tolist())) for t in _PHASES]
        powers, errors = yield from self._measure_all([*apart, *mixed], "fringe")
        (first, second), (_, swing, error) = powers[:2], fringe(powers[2:], errors[2:])
        if min(first, second) <= 0:
            return None, None
        ratio = cmath.rect(math.sqrt(second / first), cmath.phase(swing))
        full = 2 * math.sqrt(first * second)
        doubtful = abs(swing) < LEAST_VISIBILITY * full < abs(swing) + 3 * error
        return ratio, None if doubtful else abs(swing) / full

    def _leakage(self, strong: Setting, m: int) -> Steps[tuple[float, float]]:
        """The other channels leak too, so their antennas are opened, which makes them poor ones."""
        parked = {
            k: model.parked_coder
            for k, model in enumerate(self._levels.ledger.task.link.tx)
            if k != m
        }
        settings = [_weighted(with_coders(strong, parked), m, _SMALL_WEIGHT * t) for t in _PHASES]
        powers, errors = yield from self._measure_all(settings, "leakage")
        return leakage(_SMALL_WEIGHT, powers + 1e-30, errors)

    def _gain(self, solo: Reading) -> Steps[tuple[Compression, Reals, Reals]]:
        """Up to the run's gain, through a path that is poor enough for the rectifier."""
        levels = self._levels
        if not self._curve_is_own:
            return Compression(), np.zeros(0), np.zeros(0)
        highest_w = self._curve.rf_power_w(min(self._ceiling_v, levels.limit_v / 2))
        excess_db = 10 * math.log10(self._power_w(solo) / highest_w)
        if excess_db > 0:
            solo = (yield from levels.weaken(solo, self._n, excess_db + 4)) or solo
            excess_db = 10 * math.log10(self._power_w(solo) / highest_w + 1e-9)
        ceilings_v = np.full(len(solo.volts), np.inf)
        ceilings_v[self._n] = self._ceiling_v
        near_top = levels.near_top(solo.setting, max(excess_db, 0.0))
        sweep = yield from steady_sweep(levels, self._n, *near_top, "compression", ceilings_v)
        sweep = sweep.part((sweep.volts > 5 * self._noise_v) & (sweep.volts <= self._ceiling_v))
        if len(set(sweep.levels)) < 4:
            return Compression(), np.zeros(0), np.zeros(0)
        sweep = sweep.part(np.argsort(sweep.levels))
        drives = sweep.levels
        powers, errors = self._powers(sweep.volts, sweep.arriving(drives), sweep.scatter)
        compression, gain = fit_compression(drives, powers * drives, errors / powers)
        return compression, drives, powers / gain


def _weighted(setting: Setting, m: int, weight: complex) -> Setting:
    return replace(setting, tx_weights=tuple(weight * w for w in alone(setting, m).tx_weights))
