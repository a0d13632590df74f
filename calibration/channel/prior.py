"""What is believed of a channel before its readings, with its few numbers learnt from them."""

import numpy as np

from models.arrays import Complexes, Reals

# Before any reading, the share of an earlier channel's power that is taken to be new. A larger one
# makes less use of a room that has hardly changed, and a smaller one is slower to see that it has.
_CHANGED = 0.15
# Imagined independent rows or columns behind each end's covariance. Fewer make more of a line of
# sight, and are so sure of it that they predict the readings badly.
_RESTRAINT = 8.0


class Prior:
    """h ~ CN(0, `scatter` I + `kept` sum over u of u u^H), for orthonormal directions u.

    The directions are those of the `earlier` channel's rows, one for each transmit antenna, whose
    phase may since have turned. Without them, `kept` plays no part.
    """

    def __init__(self, size: int, earlier: Complexes | None = None) -> None:
        rows = np.zeros((0, size), dtype=np.complex128) if earlier is None else earlier
        norms = np.linalg.norm(rows, axis=1)
        self.size, self.directions = size, rows[norms > 0] / norms[norms > 0, None]
        power = float(norms @ norms)
        self.scatter = _CHANGED * power / size
        self.kept = power / max(len(self.directions), 1)

    @property
    def informed(self) -> bool:
        """Whether it has a scale that did not come from the readings."""
        return len(self.directions) > 0

    @property
    def scale(self) -> float:
        """The RMS entry of h."""
        return float(np.sqrt(self.scatter + self.kept * len(self.directions) / self.size))

    def add_precision(self, precision: Reals) -> None:
        """Over (Re h, Im h), interleaved."""
        precision[np.diag_indices_from(precision)] += 2 / self.scatter
        if self.informed:
            rows = self._real_directions()
            precision += (2 / (self.scatter + self.kept) - 2 / self.scatter) * rows.T @ rows

    def learn(self, mean: Reals, root: Reals) -> None:
        """MacKay's update: the mean's power over the number of dimensions that the data fix.

        The belief's covariance is root^T root.
        """
        rows, count = self._real_directions(), len(self.directions)
        along, doubt = np.sum((rows @ mean) ** 2), np.sum((root @ rows.T) ** 2)
        fixed = self.size - count - (np.sum(root**2) - doubt) / self.scatter
        estimate = (mean @ mean - along + 2 * self.scatter) / (max(fixed, 0.0) + 2)
        self.scatter = float(self.scatter + estimate) / 2
        if count:
            self.kept = (self.kept + max(float(along + doubt) / count - self.scatter, 0.0)) / 2

    def _real_directions(self) -> Reals:
        return np.vstack([self.directions, 1j * self.directions]).view(np.float64)


class KroneckerPrior(Prior):
    """h is a matrix of `shape` whose entries have covariance `scatter` R_rows (x) R_columns.

    Near line of sight both are of rank one, so what one end shows holds whatever the other does.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(shape[0] * shape[1])
        self._shape = shape
        self._row_precision, self._column_precision = (
            np.eye(n, dtype=np.complex128) for n in shape
        )
        self._mean_entry = 1.0

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.scatter * self._mean_entry))

    def add_precision(self, precision: Reals) -> None:
        own = np.kron(self._row_precision, self._column_precision) * (2 / self.scatter)
        precision[::2, ::2] += own.real
        precision[1::2, 1::2] += own.real
        precision[1::2, ::2] += own.imag
        precision[::2, 1::2] -= own.imag

    def learn(self, mean: Reals, root: Reals) -> None:
        """A step of expectation maximisation for the covariances, and MacKay's for `scatter`."""
        rows, columns = self._shape
        # Their outer products sum to the second moment of h. The first is the mean.
        terms = np.vstack([mean, root]).view(np.complex128).reshape(-1, rows, columns)
        terms /= np.sqrt(self.scatter)
        right = (terms.reshape(-1, columns) @ self._column_precision.T).reshape(terms.shape)
        of_rows = np.tensordot(right, terms.conj(), ((0, 2), (0, 2)))
        of_columns = np.tensordot(self._row_precision @ terms, terms.conj(), ((0, 1), (0, 1)))
        seen = np.vdot(terms[0], self._row_precision @ right[0]).real
        fixed = self.size - np.trace(self._row_precision @ of_rows).real + seen
        self.scatter *= float(1 + (seen + 2) / (max(fixed, 0.0) + 2)) / 2
        covariances = [
            (moment + _RESTRAINT * np.eye(len(moment))) / (count + _RESTRAINT)
            for moment, count in ((of_rows, columns), (of_columns, rows))
        ]
        self._mean_entry = float(np.prod([np.trace(c).real / len(c) for c in covariances]))
        self._row_precision, self._column_precision = (
            np.asarray(np.linalg.inv(c), dtype=np.complex128) for c in covariances
        )
