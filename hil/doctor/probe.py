"""Readings for the doctor: less the meters' zero, and with a test for "more than noise"."""

from dataclasses import dataclass, replace

import numpy as np

from hil.bench import Bench
from hil.optimize.pool import best_gain_coder
from models.arrays import Reals
from models.network import Network
from models.setting import Setting

# Coders tried before a path is called dead. Fewer mistake a fade for a fault; more cost readings.
TRIES = 6
TOO_WEAK = "the signal is too weak to show a change"
# Share of the voltage by which switching must move it. Lower credits drift; higher blames good
# pins.
_LEAST_CHANGE = 0.1
# More give a steadier zero and noise, and slow the doctor.
_ZERO_READINGS = 8
# The least voltage that counts as signal. Lower takes noise for signal, as so few readings can
# understate it; higher misses weak links. The fixed part serves a meter that shows no noise.
_SIGMAS, _LEAST_SIGNAL_V = 8.0, 5e-6
# In floors. Lower blames the switches when a signal is too weak to change; higher skips more
# checks.
_CLEAR = 3.0
# The strongest of these is used. More cost solves, and make the chosen coders more alike.
_CODERS_DRAWN = 64


@dataclass(frozen=True, eq=False)
class Sample:
    """`volts` is above the zero, for each rectifier."""

    setting: Setting
    volts: Reals

    @property
    def peak_v(self) -> float:
        return float(np.abs(self.volts).max())


class Probe:
    """Making one takes the zero. A signal counts if it is above `floor_v`, for each rectifier."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.spec, link = bench, bench.spec, bench.spec.link
        self.rng = np.random.default_rng(0)
        tx, rx = (tuple(map(best_gain_coder, end)) for end in (link.tx, link.rx))
        self.dark = Setting(tx, rx, (0j,) * len(tx))
        zeros = np.array([bench.measure(self.dark).volts for _ in range(_ZERO_READINGS)])
        self.zero_v: Reals = zeros.mean(axis=0)
        self.noise_v: Reals = zeros.std(axis=0, ddof=1)
        self.floor_v: Reals = np.maximum(_SIGMAS * self.noise_v, _LEAST_SIGNAL_V)

    def read(self, setting: Setting) -> Sample:
        while (measurement := self.bench.measure(setting)).ramping:
            pass
        return Sample(setting, np.array(measurement.volts) - self.zero_v)

    def clear(self, sample: Sample) -> bool:
        """Whether it is so far above the noise that a change in it would show."""
        return bool(np.any(np.abs(sample.volts) > _CLEAR * self.floor_v))

    def differs(self, best: Sample, setting: Setting) -> bool:
        """Reading `best` again on both sides keeps a drift from passing for a change."""
        least_v = np.maximum(_LEAST_CHANGE * np.abs(best.volts), self.floor_v)
        before, other, after = (self.read(s).volts for s in (best.setting, setting, best.setting))
        return bool(np.any(np.abs(other - after) > least_v + 2 * np.abs(before - after)))

    def lit(self, antenna: int, *, redraw: bool) -> Setting:
        """One antenna sends. Other coders are drawn on request, in case these are in a fade."""
        link = self.spec.link
        weights = tuple(complex(m == antenna) for m in range(len(link.tx)))
        if not redraw:
            return replace(self.dark, tx_weights=weights)
        tx, rx = (tuple(map(self.coder, end)) for end in (link.tx, link.rx))
        return Setting(tx, rx, weights, self.rx_weights())

    def coder(self, model: Network) -> str:
        """A random one that radiates fairly well, as most do not."""
        if not model.switch_count:
            return ""
        states = model.random_states(self.rng, _CODERS_DRAWN)
        return model.coder(states[np.argmax(np.linalg.norm(model.vectors(states), axis=-1))])

    def rx_weights(self) -> tuple[complex, ...]:
        link = self.spec.link
        turns = self.rng.uniform(size=len(link.rx) * (link.combining == "analog"))
        return tuple(np.exp(2j * np.pi * turns).tolist())
