"""Rectifier models: DC output voltage for a continuous-wave RF input, and back."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# SciPy loads each part on first use, so `hil safe`, which needs none, does not wait for them.
import scipy
from numpy.typing import ArrayLike

from models.arrays import Reals
from models.errors import InputError, ValidityWarning
from models.network import SOURCE_OHM

# -110 to +40 dBm in steps of 0.25 dB. Below it every rectifier follows the square law.
_GRID_W = np.logspace(-14, 1, 601)
# At most, in half an RF period. More resolve the diode's short pulse at high power, and cost time.
_PERIOD_SAMPLES = 192
# Newton's method stops after a step of this share of the voltage, which leaves about its square.
_LAST_STEP = 1e-6
# Enough to bisect down to nothing where there is no root. A root takes about five.
_MOST_STEPS = 60
# The reverse current at which `breakdown_v` is taken to be specified, like IBV in SPICE.
_BREAKDOWN_KNEE_A = 1e-3


class Rectifier(ABC):
    """A rectifier with its load. Methods work element by element on arrays of any shape."""

    load_ohm: float

    @abstractmethod
    def voltage(self, rf_power_w: ArrayLike) -> Reals:
        """DC output in volts."""

    def dc_power_w(self, rf_power_w: ArrayLike) -> Reals:
        return self.voltage(rf_power_w) ** 2 / self.load_ohm

    def rf_power_w(self, volts: ArrayLike) -> Reals:
        """The least RF power that gives `volts`; 0 for a voltage of 0 or below."""
        return self._inverse(np.maximum(np.asarray(volts, dtype=np.float64), 0.0))

    def warn_if_invalid(self, rf_power_w: ArrayLike) -> None:  # noqa: B027
        """Raise a `ValidityWarning` if a result rests on a power that the model cannot describe."""

    @cached_property
    def _inverse(self) -> "_LogCurve":
        volts = self.voltage(_GRID_W)
        rising = volts > np.maximum.accumulate(np.concatenate([[0.0], volts[:-1]])) * (1 + 1e-9)
        return _LogCurve(volts[rising], _GRID_W[rising])


@dataclass(frozen=True)
class Taylor(Rectifier):
    """The paper's model: v = sum over even i <= order of beta_i zeta_i (2 P_rf)^(i/2).

    beta_i = 50^(i/2) / (i! (n v_t)^(i-1)), and zeta_i is the mean of sin^i.
    """

    order: int = 4
    ideality: float = 1.05
    thermal_v: float = 0.025
    load_ohm: float = 5000.0

    def __post_init__(self) -> None:
        if self.order % 2 or not 2 <= self.order <= 40:
            raise InputError(f"the Taylor order must be even and from 2 to 40, not {self.order}")
        _require_positive(ideality=self.ideality, thermal_v=self.thermal_v, load_ohm=self.load_ohm)

    def voltage(self, rf_power_w: ArrayLike) -> Reals:
        slope_v = self.ideality * self.thermal_v
        x = SOURCE_OHM * np.asarray(rf_power_w, dtype=np.float64) / (2 * slope_v**2)
        terms = [x**k / math.factorial(k) ** 2 for k in range(1, self.order // 2 + 1)]
        volts: Reals = slope_v * np.sum(terms, axis=0)
        return volts

    @property
    def valid_below_w(self) -> float:
        """The series expands ln I0(x) as I0(x) - 1, which is 12 % too high at V = n v_t."""
        return (self.ideality * self.thermal_v) ** 2 / (2 * SOURCE_OHM)

    def warn_if_invalid(self, rf_power_w: ArrayLike) -> None:
        if np.max(np.asarray(rf_power_w)) > self.valid_below_w:
            limit_dbm = 10 * math.log10(self.valid_below_w) + 30
            warnings.warn(
                f"the Taylor rectifier holds only below {limit_dbm:.1f} dBm of RF input and "
                "overstates the DC power of this result: use the diode model for real figures",
                ValidityWarning,
                stacklevel=2,
            )


@dataclass(frozen=True)
class Diode(Rectifier):
    """One series diode into a smoothed load, driven with amplitude V = sqrt(2 * 50 * P_rf).

    The periodic solution is I0(V / (n v_t)) = (1 + v / (R_L I_s)) exp(v / (n v_t)). With series
    resistance or breakdown (the reverse voltage at which 1 mA flows) the diode's current is
    averaged over a period instead.
    """

    saturation_a: float = 5e-6
    ideality: float = 1.05
    thermal_v: float = 0.025
    load_ohm: float = 5000.0
    series_ohm: float = 0.0
    breakdown_v: float | None = None

    def __post_init__(self) -> None:
        _require_positive(
            saturation_a=self.saturation_a,
            ideality=self.ideality,
            thermal_v=self.thermal_v,
            load_ohm=self.load_ohm,
            breakdown_v=1.0 if self.breakdown_v is None else self.breakdown_v,
        )
        if not 0 <= self.series_ohm < math.inf:
            raise InputError(f"series_ohm must be 0 or more, not {self.series_ohm}")

    def voltage(self, rf_power_w: ArrayLike) -> Reals:
        power_w = np.asarray(rf_power_w, dtype=np.float64)
        if self.series_ohm == 0 and self.breakdown_v is None:
            return self._ideal_voltage(power_w)
        return self._curve(power_w)

    def solved_voltage(self, rf_power_w: Reals) -> Reals:
        """`voltage` for a few powers, shape (n,), without tabulating the whole curve first."""
        if self.series_ohm == 0 and self.breakdown_v is None:
            return self._ideal_voltage(rf_power_w)
        return self._averaged_voltage(rf_power_w)

    @property
    def _slope_v(self) -> float:
        return self.ideality * self.thermal_v

    def _ideal_voltage(self, power_w: Reals) -> Reals:
        x = np.sqrt(2 * SOURCE_OHM * power_w) / self._slope_v
        log_i0 = np.where(x < 1e-2, x**2 / 4 - x**4 / 64, np.log(scipy.special.i0e(x)) + x)
        s = self.load_ohm * self.saturation_a / self._slope_v
        u = np.maximum(scipy.special.wrightomega(log_i0 + s + math.log(s)).real - s, 0.0)
        # The subtraction above cancels for small signals; one Newton step restores the digits.
        u -= (u + np.log1p(u / s) - log_i0) / (1 + 1 / (s + u))
        volts: Reals = self._slope_v * np.maximum(u, 0.0)
        return volts

    @cached_property
    def _curve(self) -> "_LogCurve":
        # Only the knee at breakdown needs the finest steps.
        power_w = _GRID_W[_GRID_W >= 1e-11][:: 4 if self.breakdown_v is None else 1]
        return _LogCurve(power_w, self._averaged_voltage(power_w))

    def _averaged_voltage(self, power_w: Reals) -> Reals:
        """Where the mean currents into and out of the capacitor balance, by Newton's method.

        It works on the logarithm of their ratio, which straightens the exponentials, and bisects
        when a step would leave the interval that holds the root. Voltages are in units of n v_t.
        """
        ideal = self._ideal_voltage(power_w) / self._slope_v
        drive = _HalfPeriods(np.sqrt(2 * SOURCE_OHM * power_w) / self._slope_v)
        u, low, high = ideal, np.zeros_like(ideal), 1.01 * ideal
        for _ in range(_MOST_STEPS):
            excess, slope = self._charging(drive, u)
            low, high = np.where(excess > 0, u, low), np.where(excess > 0, high, u)
            newton = u - excess / slope
            settled = np.abs(newton - u) <= _LAST_STEP * u + 1e-13
            u = np.where(settled | (low < newton) & (newton < high), newton, (low + high) / 2)
            if settled.all():
                break
        # Far past breakdown the two directions can cancel, which leaves no root above 0.
        volts: Reals = self._slope_v * np.fmax(u, 1e-9 * ideal)
        return volts

    def _charging(self, drive: "_HalfPeriods", u: Reals) -> tuple[Reals, Reals]:
        """ln(mean current in / mean current out) at the output voltage `u`, and its slope."""
        # A trace of resistance keeps the exponentials finite. Currents are in units of `scale_a`.
        scale_a = self._slope_v / max(self.series_ohm, 1e-6)
        saturation, load = self.saturation_a / scale_a, self._slope_v / self.load_ohm / scale_a
        inward, fall = drive.mean_omega(saturation + math.log(saturation) - u)
        outward, rise = saturation + load * u, np.full_like(u, load)
        if self.breakdown_v is not None:
            knee = math.log(_BREAKDOWN_KNEE_A / scale_a) - self.breakdown_v / self._slope_v
            reverse, reverse_rise = drive.mean_omega(knee + u)
            outward += reverse - scipy.special.wrightomega(knee).real
            rise += reverse_rise
        return np.log(inward / outward), -fall / inward - rise / outward


class _HalfPeriods:
    """Samples of x cos(phase) for each amplitude x, as many as its pulse of current needs."""

    def __init__(self, amplitudes: Reals) -> None:
        # The midpoint rule's error is then about 1e-11.
        self._counts = np.fmin(4 * amplitudes + 8, _PERIOD_SAMPLES).astype(np.int64)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._rows = rows = np.repeat(np.arange(len(amplitudes)), self._counts)
        phases = (np.arange(len(rows)) - self._firsts[rows] + 0.5) * np.pi / self._counts[rows]
        self._samples = amplitudes[rows] * np.cos(phases)

    def mean_omega(self, offsets: Reals) -> tuple[Reals, Reals]:
        """The mean of Wright's omega(x cos(phase) + offset) for each x, and its slope."""
        omega = scipy.special.wrightomega(self._samples + offsets[self._rows]).real
        sums = np.add.reduceat([omega, omega / (1 + omega)], self._firsts, axis=1)
        return sums[0] / self._counts, sums[1] / self._counts


@dataclass(frozen=True)
class Table(Rectifier):
    """A measured curve: powers strictly rising, voltages never falling.

    It follows the square law below its first point and its last slope beyond the end.
    """

    powers_w: tuple[float, ...]
    volts: tuple[float, ...]
    load_ohm: float = 5000.0

    def __post_init__(self) -> None:
        if len(self.powers_w) != len(self.volts) or len(self.volts) < 2:
            raise InputError("a rectifier table needs a voltage for each power, and two or more")
        _require_positive(power=self.powers_w[0], voltage=self.volts[0], load_ohm=self.load_ohm)
        if not (np.all(np.diff(self.powers_w) > 0) and np.all(np.diff(self.volts) >= 0)):
            raise InputError("a rectifier table's powers must rise and its voltages never fall")
        _require_positive(power=self.powers_w[-1], voltage=self.volts[-1])
        if self.volts[-1] < 1.001 * self.volts[0]:
            raise InputError("a rectifier table's voltage does not rise with power")

    def voltage(self, rf_power_w: ArrayLike) -> Reals:
        return self._curve(np.asarray(rf_power_w, dtype=np.float64))

    @cached_property
    def _curve(self) -> "_LogCurve":
        return _LogCurve(np.array(self.powers_w), np.array(self.volts))


class _LogCurve:
    """Shape-preserving interpolation on log-log axes; proportional below the first point."""

    def __init__(self, x: Reals, y: Reals) -> None:
        log_x, log_y = np.log(x), np.log(y)
        self._ends = log_x[0], log_x[-1]
        self._end_slope = min((log_y[-1] - log_y[-2]) / (log_x[-1] - log_x[-2]), 4.0)
        self._spline = scipy.interpolate.PchipInterpolator(log_x, log_y)

    def __call__(self, x: Reals) -> Reals:
        log_x = np.log(np.maximum(x, 1e-300))
        inside = np.clip(log_x, *self._ends)
        beyond = (log_x - inside) * np.where(log_x < inside, 1.0, self._end_slope)
        return np.where(x > 0, np.exp(self._spline(inside) + beyond), 0.0)


def _require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be above 0 and finite, not {value}")
