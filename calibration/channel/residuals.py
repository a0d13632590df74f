"""What a model misses of each setting's strength, as a Gaussian process over the coders.

Each antenna's coder has an error of its own, which like coders share, and which counts as much as
that antenna does. Beside that, the room moves all settings together, and each reading has noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import lapack, solve_triangular

from models.arrays import Complexes, Reals, States

# Coders that differ in this share of their switches have errors that correlate by 1 / e.
_ALIKE = 0.13
# What belongs to a whole setting, as coupling's errors do, over what belongs to one antenna.
_JOINT = 0.3
# The room's part lasts about this many readings. More would miss people, and fewer is noise.
_LASTING = 20.0
# The spreads that are tried, as shares of an amplitude: of a coder, of the room, and of noise.
_SPREADS = (0.003, 0.006, 0.012, 0.02, 0.035, 0.06), (0.002, 0.01, 0.03), (0.002, 0.006, 0.018)
# Of what all settings share. It only has to be wide.
_COMMON = 0.1


@dataclass(frozen=True, eq=False)
class CoderSet:
    """n settings: each antenna's coder as a point, and their `shares` (n, antennas) of the field.

    Two `points` lie as far apart, squared, as the share of switches in which their coders differ.
    Other loads count by how much their reflections differ.
    """

    points: tuple[Reals, ...]
    shares: Reals

    @staticmethod
    def of(antennas: Iterable[tuple[Complexes, States]], shares: Reals) -> "CoderSet":
        """Each antenna has its loads' reflections (states, Q), and its coders (n, Q)."""
        points = []
        for reflections, coders in antennas:
            span = np.abs(reflections - reflections[0]).max(initial=1e-9) * coders.shape[1] ** 0.5
            own = reflections[coders, np.arange(coders.shape[1])] / (span or 1.0)
            points.append(np.hstack([own.real, own.imag]))
        return CoderSet(tuple(points), shares)

    def part(self, chosen: np.ndarray) -> "CoderSet":
        return CoderSet(tuple(own[chosen] for own in self.points), self.shares[chosen])

    @property
    def variances(self) -> Reals:
        variances: Reals = np.sum(self.shares**2, axis=1) + _JOINT
        return variances

    def likeness(self, other: "CoderSet") -> Reals:
        each, joint = np.zeros((2, len(self.shares), len(other.shares)))
        for k, (a, b) in enumerate(zip(self.points, other.points, strict=True)):
            apart = (np.sum(a**2, axis=1)[:, None] + np.sum(b**2, axis=1) - 2 * a @ b.T) / _ALIKE
            each += np.outer(self.shares[:, k], other.shares[:, k]) * np.exp(-apart)
            joint += apart
        likeness: Reals = each + _JOINT * np.exp(-joint)
        return likeness


class Residuals:
    """`spreads` are those of a coder's error, the room's and the noise."""

    def __init__(self) -> None:
        self.spreads = tuple(own[len(own) // 2] for own in _SPREADS)

    def learn(self, seen: CoderSet, times: Reals, residuals: Reals) -> None:
        """Choose the spreads that make these residuals likeliest. `times` count readings."""
        parts = _parts(seen, times)

        def cost(spreads: tuple[float, ...]) -> float:
            factor = _factor(parts, spreads)
            whitened = solve_triangular(factor, residuals, lower=True, check_finite=False)
            return float(whitened @ whitened / 2 + np.log(np.diag(factor)).sum())

        self.spreads = min(product(*_SPREADS), key=cost)

    def predict(
        self, seen: CoderSet, times: Reals, residuals: Reals, asked: CoderSet
    ) -> tuple[Reals, Reals]:
        """The mean and the spread of each asked setting's own error."""
        factor, variance = _factor(_parts(seen, times), self.spreads), self.spreads[0] ** 2
        both = np.column_stack([residuals, variance * seen.likeness(asked)])
        whitened = solve_triangular(factor, both, lower=True, check_finite=False)
        left = variance * asked.variances - np.sum(whitened[:, 1:] ** 2, axis=0)
        return whitened[:, 0] @ whitened[:, 1:], np.sqrt(np.maximum(left, 0.0))


def _parts(seen: CoderSet, times: Reals) -> Reals:
    room = np.exp(-((np.subtract.outer(times, times) / _LASTING) ** 2))
    return np.array([seen.likeness(seen), room, np.eye(len(times))])


def _factor(parts: Reals, spreads: tuple[float, ...]) -> Reals:
    covariance = np.tensordot(np.square(spreads), parts, 1) + _COMMON**2
    factor: Reals = lapack.dpotrf(covariance, lower=True, overwrite_a=True)[0]
    return factor
