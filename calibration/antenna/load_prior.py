"""How far a load may be from its stated impedances, and in what ways.

This is the one place where a fit knows the kinds of load apart. It knows no circuit, so a table
serves as well as a junction law. Each state gets an impedance in series and an admittance across
it, and then its reactances are stretched and its loss is scaled.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models.arrays import Complexes, Reals
from models.loads import Load
from models.network import Network
from models.scattering import reflection

_WAYS = STRETCH, LOSS, RESISTANCE_OHM, REACTANCE_OHM, LEAK_SIEMENS, SHUNT_SIEMENS = range(6)
# Wider priors reach parts that are further off, and leave more to be pinned down by readings.
# Of all switches together, whose file often calls them ideal: R, X, G and B. Then, as a share, of
# one switch against the others.
_SWITCH, _PORT_SWITCH = (3.0, 8.0, 3e-5, 1.5e-3), 0.07
# A fit of switches may start from any package up to these: 1.1 nH and 0.35 pF at 2.4 GHz.
_MOST_SWITCH_OHM, _MOST_SWITCH_SIEMENS = 3.5 + 17j, 5.3e-3
# Of all other loads together: logs of the reactance and of the loss, siemens, and ohm.
_STRETCH, _LOSS, _SHUNT, _LEAK = 0.18, 0.35, 1e-4, 1e-5
_SERIES = {"states": 6.0, "bias": 15.0}
# A state stated as an ideal open circuit has a switch's stray susceptance instead.
_STRAY, _OPEN_OHM = 1e-3, 5000.0
# The same for one port against the others.
_PORT_STRETCH, _PORT_LOSS, _PORT_SERIES = 0.06, 0.1, 1.5
# A state of no reactance or no loss still varies, as if it had this much.
_LEAST_REACTANCE_OHM, _LEAST_LOSS_OHM = 20.0, 1.5
# A varactor's package offsets its reactance, so its capacitor's own is counted from the top of
# the curve. The top is taken as no higher than this, which only a resonant package passes.
_HIGHEST_TOP_OHM = 200.0
# Errors stay alike over this share of the load's range. Shorter follows finer detail of a curve,
# with more unknowns.
_SMOOTH_OVER = 0.4
# The most functions of the state that are fitted, for all ports and for each: detail against time.
_MOST_COMMON, _MOST_OWN = 16, 4
# Functions under this share of the strongest one's size are not worth their unknowns.
_NEGLIGIBLE = 0.06
# Loads whose typical reflection coefficients lie this close in every state are one part. A higher
# limit lets one antenna's values serve for more others, and also for some that they do not suit.
_SAME_PART = 0.1


@dataclass(frozen=True)
class Needs:
    """What it takes to learn one kind of load. More readings show each port more surely.

    A calibration takes `readings_per_port`, and `fewest_readings` at least. Its basis may leave out
    `left_out` of the amplitude: each further mode is an unknown that costs readings. A run that
    finds the model over `stated_misfit` off takes `run_readings_per_port` of every antenna, or none
    if one antenna's values serve for all.
    """

    readings_per_port: float
    fewest_readings: int
    left_out: float
    stated_misfit: float
    run_readings_per_port: float


def needs(load: Load) -> Needs:
    """Loads of many states are seldom as stated, and a few readings can flatter them."""
    return Needs(3.4, 30, 0.045, 0.09, 0.0) if load.on_off else Needs(8.2, 100, 0.005, 0.045, 4.2)


@dataclass(frozen=True, eq=False)
class LoadPrior:
    """`common` (K, ways, S) and `own` (J, ways, S) turn unit normal numbers into changes.

    `stated` are the impedances (S, Q), and `reach` the reactance that a stretch multiplies.
    """

    load: Load
    stated: Complexes
    reach: Reals
    common: Reals
    own: Reals

    def same_part(self, other: "LoadPrior") -> bool:
        if self.load.kind != other.load.kind or self.common.shape != other.common.shape:
            return False
        ours, theirs = (reflection(typical_port(prior.stated)) for prior in (self, other))
        return bool(np.abs(ours - theirs).max() < _SAME_PART)

    @property
    def lowest(self) -> Reals:
        """The common values below which a typical port would give out power; shape (K,)."""
        z = typical_port(self.stated)
        nearest_short, nearest_open = z[np.argmin(np.abs(z))], z[np.argmax(np.abs(z))]
        spare = {RESISTANCE_OHM: nearest_short.real, LEAK_SIEMENS: (1 / (nearest_open + 1e-9)).real}
        lowest = np.full(len(self.common), -np.inf)
        for way, loss in spare.items():
            rows = self.common[:, way, 0] > 0
            lowest[rows] = -max(loss, 0.0) / self.common[rows, way, 0]
        return lowest

    def starts(self, count: int, rng: np.random.Generator) -> Reals:
        """Common values that cover the prior, as starts of a fit; shape (count, K)."""
        if not self.load.on_off:
            return np.maximum(1.3 * rng.normal(size=(count, len(self.common))), self.lowest)
        # The readings are sharpest in the capacitance, so its steps are even, and closer together
        # where most parts lie.
        closed, opened = sorted(typical_port(self.stated).tolist(), key=abs)
        ohm = _MOST_SWITCH_OHM * rng.uniform(0.15, 1, count) - closed
        siemens = _MOST_SWITCH_SIEMENS * np.linspace(0.1, 1, count) ** 1.8 - (1 / opened).imag
        return np.asarray(np.column_stack([ohm.real, ohm.imag, 0 * siemens, siemens]) / _SWITCH)

    def impedances(self, changes: Reals) -> tuple[Complexes, Complexes]:
        """A passive Z (S, Q) after `changes` (ways, S, Q), and its slope along each of them."""
        changes = np.clip(changes, -1e3, 1e3)
        stretch, loss = np.exp(np.clip(changes[[STRETCH, LOSS]], -5.0, 5.0))
        stretched = (self.reach + changes[REACTANCE_OHM]) * stretch
        lossy = (self.stated.real + changes[RESISTANCE_OHM] + _LEAST_LOSS_OHM) * loss
        resistance, shunt = lossy - _LEAST_LOSS_OHM, changes[SHUNT_SIEMENS] / stretch
        inner = np.maximum(resistance, 0.0) + 1j * (self.stated.imag - self.reach + stretched)
        leak = np.maximum(changes[LEAK_SIEMENS], -inner.real / (np.abs(inner) ** 2 + 1e-300))
        ratio = 1 / (1 + inner * (leak + 1j * shunt))
        z = inner * ratio
        series, across = ratio**2, -(z**2)
        resisting, leaking = series * (resistance > -1e-9), leak < changes[LEAK_SIEMENS] + 1e-12
        slopes = [1j * (stretched * series - shunt * across), lossy * resisting, loss * resisting]
        slopes += [1j * stretch * series, across * leaking, 1j * across / stretch]
        return np.maximum(z.real, 0.0) + 1j * z.imag, np.array(slopes)


def differs_by_port(model: Network) -> bool:
    """Whether its loads have been fitted, since a bench file states them all alike."""
    table = model.load.table(model.switch_count)
    return bool(np.any(table != table[:, :1]))


def typical_port(z: Complexes) -> Complexes:
    """The median over the ports of impedances (S, Q), which leaves out the faulty ones."""
    return np.asarray(np.median(z.real, axis=1) + 1j * np.median(z.imag, axis=1))


@lru_cache(maxsize=32)
def load_prior(load: Load, ports: int) -> LoadPrior:
    z = np.array(load.table(ports))
    middle, count = typical_port(z).imag, len(z)
    level = np.ones((1, count))
    if load.on_off:
        common = [(way, spread * level) for way, spread in enumerate(_SWITCH, RESISTANCE_OHM)]
        own = [(STRETCH, _PORT_SWITCH * np.eye(2)), (LOSS, _PORT_SWITCH * level)]
        return LoadPrior(load, z, z.imag, _stacked(common), _stacked(own))
    if load.continuous:
        places, apart = np.linspace(0, 1, count), 0.0
        top = np.clip(z.imag.max(axis=0), 0.0, _HIGHEST_TOP_OHM)
        reach = np.where(z.imag > top, z.imag, z.imag - top - 2 * _LEAST_REACTANCE_OHM)
    else:
        # Each state may be a part of its own, as behind an SP4T.
        places, apart = np.argsort(np.argsort(middle)) / (count - 1), 0.7
        reach = np.copysign(np.hypot(z.imag, _LEAST_REACTANCE_OHM), z.imag)
    # The stretch and the loss are Gaussian processes over the states.
    smooth = np.exp(-0.5 * (np.subtract.outer(places, places) / _SMOOTH_OVER) ** 2)
    loose = (1 - apart) * smooth + apart * np.eye(count)
    common = [
        (STRETCH, _STRETCH * _functions(loose, _MOST_COMMON, _NEGLIGIBLE / 6)),
        (REACTANCE_OHM, _SERIES[load.kind] * level),
        (LOSS, _LOSS * _functions(loose, _MOST_OWN, _NEGLIGIBLE)),
        (SHUNT_SIEMENS, np.where(np.abs(middle) > _OPEN_OHM, _STRAY, _SHUNT) * level),
        (LEAK_SIEMENS, _LEAK * level),
    ]
    # One diode differs from the next mostly by its capacitance, at every bias alike.
    alike = loose if apart else 0.9 + 0.1 * smooth
    own = [
        (STRETCH, _PORT_STRETCH * _functions(alike, _MOST_OWN, 2 * _NEGLIGIBLE)),
        (LOSS, _PORT_LOSS * level),
        (REACTANCE_OHM, _PORT_SERIES * level),
    ]
    return LoadPrior(load, z, reach, _stacked(common), _stacked(own))


def _functions(covariance: Reals, most: int, least: float) -> Reals:
    """The leading terms of the Karhunen-Loeve expansion, as rows, signed alike on any machine."""
    values, vectors = np.linalg.eigh(covariance)
    rows = (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1][:most]
    rows = rows[np.linalg.norm(rows, axis=1) > least * np.linalg.norm(rows[0])]
    signed: Reals = rows * np.copysign(1.0, rows[:, :1])
    return signed


def _stacked(parts: list[tuple[int, Reals]]) -> Reals:
    ways = np.eye(len(_WAYS))
    return np.concatenate([rows[:, None] * ways[way, :, None] for way, rows in parts])
