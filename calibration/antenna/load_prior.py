"""How far a many-state load or a varactor may be from its stated impedances, and in what ways.

Nothing here knows a circuit, so a table serves as well as a junction law. Each state's impedance
is changed in four ways: its reactance is stretched, it gets a series reactance, its loss is
scaled, and it gets a shunt admittance. Each change is a Gaussian process over the states.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models.arrays import Complexes, Reals
from models.loads import Load

STRETCH, SERIES_OHM, LOSS, SHUNT_SIEMENS, LEAK_SIEMENS = range(5)
# Wider priors reach parts that are further off, and leave more to be pinned down by readings.
# These are of all ports together: logs of the reactance and of the loss, ohm, and siemens.
_STRETCH, _LOSS, _SHUNT, _LEAK = 0.18, 0.35, 1e-4, 1e-5
_SERIES = {"states": 6.0, "bias": 15.0}
# A state stated as an ideal open circuit has this much stray susceptance instead.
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


@dataclass(frozen=True, eq=False)
class LoadPrior:
    """`common` (K, 5, S) and `own` (J, 5, S) turn unit normal numbers into each state's changes.

    `stated` are the impedances (S, Q), and `reach` the reactance that a stretch multiplies.
    The last of `own` is a series reactance.
    """

    stated: Complexes
    reach: Reals
    common: Reals
    own: Reals

    def impedances(self, changes: Reals) -> tuple[Complexes, Complexes]:
        """Z (S, Q) after `changes` (5, S, Q), and its slope along each of them."""
        changes = np.clip(changes, -1e3, 1e3)
        stretched = self.reach * np.exp(np.minimum(changes[STRETCH], 5.0))
        lossy = (self.stated.real + _LEAST_LOSS_OHM) * np.exp(np.minimum(changes[LOSS], 5.0))
        reactance = self.stated.imag - self.reach + stretched + changes[SERIES_OHM]
        inner = np.maximum(lossy - _LEAST_LOSS_OHM, 0.0) + 1j * reactance
        leaks = changes[LEAK_SIEMENS] >= 0
        ratio = 1 / (1 + inner * (leaks * changes[LEAK_SIEMENS] + 1j * changes[SHUNT_SIEMENS]))
        z, through = inner * ratio, ratio**2
        passive = lossy >= _LEAST_LOSS_OHM
        slopes = [1j * stretched * through, 1j * through, passive * lossy * through, -1j * z**2]
        return z, np.array([*slopes, leaks * -(z**2)])


@lru_cache(maxsize=32)
def load_prior(load: Load, ports: int) -> LoadPrior:
    z = np.array(load.table(ports))
    middle, count = np.median(z.imag, axis=1), len(z)
    if load.kind == "bias":
        places, apart = np.linspace(0, 1, count), 0.0
        top = np.clip(z.imag.max(axis=0), 0.0, _HIGHEST_TOP_OHM)
        reach = np.where(z.imag > top, z.imag, z.imag - top - 2 * _LEAST_REACTANCE_OHM)
    else:
        # Each state may be a part of its own, as behind an SP4T.
        places, apart = np.argsort(np.argsort(middle)) / (count - 1), 0.7
        reach = np.copysign(np.hypot(z.imag, _LEAST_REACTANCE_OHM), z.imag)
    smooth = np.exp(-0.5 * (np.subtract.outer(places, places) / _SMOOTH_OVER) ** 2)
    loose = (1 - apart) * smooth + apart * np.eye(count)
    level, opened = np.ones((1, count)), np.abs(middle) > _OPEN_OHM
    common = [
        (STRETCH, _STRETCH * _functions(loose, _MOST_COMMON, _NEGLIGIBLE / 6)),
        (SERIES_OHM, _SERIES[load.kind] * level),
        (LOSS, _LOSS * _functions(loose, _MOST_OWN, _NEGLIGIBLE)),
        (SHUNT_SIEMENS, np.where(opened, _STRAY, _SHUNT) * level),
        (LEAK_SIEMENS, _LEAK * level),
    ]
    # One diode differs from the next mostly by its capacitance, at every bias alike.
    alike = loose if apart else 0.9 + 0.1 * smooth
    own = [
        (STRETCH, _PORT_STRETCH * _functions(alike, _MOST_OWN, 2 * _NEGLIGIBLE)),
        (LOSS, _PORT_LOSS * level),
        (SERIES_OHM, _PORT_SERIES * level),
    ]
    return LoadPrior(z, reach, _stacked(common), _stacked(own))


def _functions(covariance: Reals, most: int, least: float) -> Reals:
    """The leading terms of the Karhunen-Loeve expansion, as rows, signed alike on any machine."""
    values, vectors = np.linalg.eigh(covariance)
    rows = (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1][:most]
    rows = rows[np.linalg.norm(rows, axis=1) > least * np.linalg.norm(rows[0])]
    signed: Reals = rows * np.copysign(1.0, rows[:, :1])
    return signed


def _stacked(parts: list[tuple[int, Reals]]) -> Reals:
    return np.concatenate([rows[:, None] * np.eye(5)[way, :, None] for way, rows in parts])
