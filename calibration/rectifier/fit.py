"""A rectifier's curve from a sweep: the diode law if that fits, and else a monotone table.

The attenuator fixes only ratios of power. Without a power meter the scale comes from where the
curve bends, and so from the diode law. Runs need only the shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibration.sweep import PowerSweep, monotone_table
from calibration.transmitter.compression import Compression, compression_between
from models.arrays import Reals
from models.rectifier import Diode, Rectifier, Table

# A diode law that misses the readings by more than this share, beyond their noise, is refused.
TOLERANCE = 0.015
# The error assumed of a power-meter row. Less lets the rows bend the curve; more leaves its scale
# to the diode's priors.
_POWER_METER_SHARE = 0.025
# A longer table is thinned to this: the fit's time against averaging the meter's error.
_MOST_METER_POINTS = 40
# The fall in cost that earns a further parameter. Less fits noise; more misses a real one.
_EVIDENCE = 12.0
# Likewise for leaving the bench file's diode in a moving room. Chance gives more once in twenty.
_EVIDENCE_OVER_STATED = 4.0
# For the logarithm of each parameter: the spread of its prior, and its bounds.
_PARAMETERS = {
    "top_w": (np.inf, 1e-14, 1e3),
    "coupling": (0.25, 1e-3, 1e3),
    "saturation_a": (1.0, 1e-15, 1e-2),
    "ideality": (0.05, 0.5, 10.0),
    "series_ohm": (3.0, 1e-2, 1e5),
    "breakdown_v": (2.0, 0.1, 1000.0),
}
_NO_POINTS = np.zeros(0), np.zeros(0)


@dataclass(frozen=True, eq=False)
class RectifierFit:
    """`law` gives the voltage for `coupling` times the RF power at the rectifier's input.

    `powers_w` is that input power at each point of `sweep`, and `metered` holds the power meter's
    powers and voltages, if any. `compression` is None if no second path showed the transmitter's.
    """

    law: Diode | Table
    coupling: float
    compression: Compression | None
    sweep: PowerSweep
    powers_w: Reals
    metered: tuple[Reals, Reals]

    def voltage(self, powers_w: Reals) -> Reals:
        if isinstance(self.law, Diode):
            return self.law.solved_voltage(self.coupling * powers_w)
        return self.law.voltage(powers_w)

    @property
    def flattens(self) -> bool:
        """Whether it takes more than a plain diode to explain the top of the sweep."""
        return not isinstance(self.law, Diode) or self.law.breakdown_v is not None

    @property
    def residual(self) -> float:
        """The rms error as a share of each voltage, over those well clear of the noise."""
        volts = self.sweep.volts
        strong = volts >= min(200 * self.sweep.noise_v, np.median(volts))
        return _rms((self.voltage(self.powers_w) / volts - 1)[strong])

    @property
    def meter_residual(self) -> float | None:
        powers_w, volts = self.metered
        return _rms(self.voltage(powers_w) / volts - 1) if len(volts) else None


def fit_rectifier(
    sweep: PowerSweep,
    weak: PowerSweep | None,
    start: Diode,
    metered: tuple[Reals, Reals] = _NO_POINTS,
) -> RectifierFit:
    """`weak` is a second sweep through a poorer path. `start` is the diode of the bench file."""
    compression = None if weak is None else compression_between(sweep, weak)
    levels = sweep.arriving((compression or Compression()).output(sweep.levels))
    # Each row costs a solution of the diode's circuit in every step of the fit.
    rows = np.argsort(metered[0])[:: 1 + len(metered[0]) // _MOST_METER_POINTS]
    problem = _DiodeProblem(sweep, levels / levels.max(), start, metered[0][rows], metered[1][rows])
    values = problem.select()
    diode, coupling = problem.diode(values), values.get("coupling", 1.0)
    powers_w = values["top_w"] * problem.levels / coupling
    fit = RectifierFit(diode, coupling, compression, sweep, powers_w, metered)
    allowed_v = sweep.errors_v(np.hypot(TOLERANCE, 1.5 * sweep.scatter))
    if _rms((fit.voltage(powers_w) - sweep.volts) / allowed_v) <= 1:
        return fit
    return _tabulated(fit, start)


def coupled(diode: Diode, coupling: float) -> Rectifier:
    """The diode as seen from the rectifier's input, behind its matching network."""
    if coupling == 1:
        return diode
    powers_w = np.logspace(-11, 0, 111)
    return monotone_table(powers_w, diode.solved_voltage(coupling * powers_w), diode.load_ohm)


@dataclass(frozen=True, eq=False)
class _DiodeProblem:
    sweep: PowerSweep
    levels: Reals
    start: Diode
    meter_w: Reals
    meter_v: Reals

    def diode(self, values: Mapping[str, float]) -> Diode:
        return replace(self.start, **{k: v for k, v in values.items() if hasattr(self.start, k)})

    def select(self) -> dict[str, float]:
        """Add series resistance and breakdown only where the readings call for them."""
        start, volts = self.start, self.sweep.volts
        middle = np.argsort(volts)[len(volts) // 3]
        plain = replace(start, series_ohm=0.0, breakdown_v=None)
        priors = {
            "top_w": float(plain.rf_power_w(volts[middle]) / self.levels[middle]),
            "saturation_a": start.saturation_a,
            "ideality": start.ideality,
            "coupling": float(len(self.meter_w) > 0),
            "series_ohm": start.series_ohm,
            "breakdown_v": start.breakdown_v or 0.0,
        }
        priors = {name: value for name, value in priors.items() if value}
        values, cost = self._fit(priors)
        resistance = {"series_ohm": 20.0}
        for extra in (resistance, resistance | {"breakdown_v": 2 * float(volts.max()) + 0.1}):
            if cost > len(volts) + len(self.meter_v) and not extra.keys() <= priors.keys():
                richer, richer_cost = self._fit(extra | priors)
                if richer_cost < min(cost - _EVIDENCE, cost / 2):
                    values, cost = richer, richer_cost
        if self.sweep.gains is not None and not len(self.meter_w):
            # What is left of a room's drift must not replace a curve that the readings agree with.
            stated, stated_cost = self._fit({"top_w": priors["top_w"]})
            return stated if stated_cost < cost + _EVIDENCE_OVER_STATED else values
        return values

    def _fit(self, priors: Mapping[str, float]) -> tuple[dict[str, float], float]:
        spreads, lows, highs = np.array([_PARAMETERS[name] for name in priors]).T
        centres = np.log(np.clip(list(priors.values()), 1.01 * lows, 0.99 * highs))
        volts = np.concatenate([self.sweep.volts, self.meter_v])
        meter_errors_v = np.hypot(self.sweep.noise_v, _POWER_METER_SHARE * self.meter_v)
        shares = np.concatenate([self.sweep.errors_v(self.sweep.scatter), meter_errors_v]) / volts

        # The logarithms start from 1, since the solver sizes its steps and differences by them.
        origins = centres - 1

        def named(x: Reals) -> dict[str, float]:
            return dict(zip(priors, np.exp(origins + x).tolist(), strict=True))

        def residuals(x: Reals) -> Reals:
            values = named(x)
            powers_w = [values["top_w"] * self.levels, values.get("coupling", 1.0) * self.meter_w]
            fitted = self.diode(values).solved_voltage(np.concatenate(powers_w))
            return np.concatenate([np.log(fitted / volts + 1e-9) / shares, (x - 1) / spreads])

        ones, bounds = np.ones(len(origins)), (np.log(lows) - origins, np.log(highs) - origins)
        fit = scipy.optimize.least_squares(
            residuals, ones, bounds=bounds, diff_step=1e-5 * ones, ftol=1e-3, max_nfev=40
        )
        return named(fit.x), 2 * float(fit.cost)


def _tabulated(fit: RectifierFit, start: Diode) -> RectifierFit:
    """The sweep itself as the curve, scaled by the power meter or else by the file's diode."""
    volts, (meter_w, meter_v) = fit.sweep.volts, fit.metered
    shape = monotone_table(fit.powers_w, volts)
    # A voltage on the plateau of breakdown says nothing about the power.
    rising = meter_v < 0.9 * volts.max()
    if rising.any():
        scale = np.median(meter_w[rising] / shape.rf_power_w(meter_v[rising]))
    else:
        low_v, meter_w = np.sort(volts)[len(volts) // 4], meter_w[:0]
        meter_v, scale = meter_v[:0], start.rf_power_w(low_v) / shape.rf_power_w(low_v)
    powers_w = scale * fit.powers_w
    beyond = meter_w > 1.2 * powers_w.max()
    points = np.append(powers_w, meter_w[beyond]), np.append(volts, meter_v[beyond])
    table = monotone_table(*points, start.load_ohm)
    return replace(fit, law=table, coupling=1.0, powers_w=powers_w, metered=(meter_w, meter_v))


def _rms(values: Reals) -> float:
    return float(np.sqrt(np.mean(values**2)))
