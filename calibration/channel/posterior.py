"""A Gaussian belief about a complex vector h, from readings of x^T h, by expectation propagation.

A reading has an amplitude, and may have a phase. If all have, the mean is the LMMSE estimate.
Unlike a least-squares fit, it keeps a missing phase uncertain until other readings pin it, so it
is rarely trapped by an early guess and its spread is honest enough to choose pilots by.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from calibration.channel.amplitude_likelihood import cavities, phased_sites, sites_for
from calibration.channel.prior import KroneckerPrior, Prior
from models.arrays import Complexes, Reals

# The share of each update that is taken. All readings update at once, so more can oscillate; less
# takes more passes.
_DAMPING = 0.6
# Model error, as a share of a typical amplitude. The default is what the basis leaves out.
DEFAULT_MISFIT = 0.035
# The misfits that are tried, about 16 % apart: from under a right model's to a useless one's.
_MISFITS = np.geomspace(0.015, 0.8, 28)
# The log odds of a line of sight start here, and gain this with each reading: the readings are
# chosen under the prior in use, which flatters it. Higher costs power in a scattered room, and
# lower near line of sight.
_FIRST_ODDS, _ODDS_PER_READING = -2.0, 0.08


@dataclass
class _Rival:
    """The belief that the same readings give under the prior that is not in use."""

    prior: Prior
    mean: Reals
    root: Reals


class Posterior:
    """Both `prior` and `misfit` are learnt as readings come in. `earlier` is for the `Prior`.

    If h is a matrix of so many `rows`, a `KroneckerPrior` takes over while it has predicted the
    readings better. That doubles the compute.
    """

    def __init__(self, size: int, earlier: Complexes | None = None, rows: int = 1) -> None:
        self.size = size
        self.prior = Prior(size, earlier)
        self.misfit = DEFAULT_MISFIT
        self.features = np.zeros((0, size), dtype=np.complex128)
        self.amplitudes: Reals = np.zeros(0)
        self.errors: Reals = np.zeros(0)
        # NaN where a reading has none. The others share one standard error, in radians.
        self.phases: Reals = np.zeros(0)
        self.phase_error = 0.0
        self._sites: Reals = np.zeros((0, 5))
        self._mean: Reals = np.zeros(2 * size)
        # The covariance of (Re h, Im h) interleaved is root^T root.
        self._root: Reals = np.zeros((2 * size, 2 * size))
        self._rival: _Rival | None = None
        if 1 < rows < size and not self.prior.informed:
            self._rival = _Rival(KroneckerPrior((rows, size // rows)), self._mean, self._root)
        self._odds = _FIRST_ODDS
        # Precision and shift of what earlier readings showed, which then stands in for `prior`.
        self._aged: tuple[Reals, Reals] | None = None

    def __len__(self) -> int:
        return len(self.amplitudes)

    @property
    def aged(self) -> bool:
        return self._aged is not None

    @property
    def scale(self) -> float:
        return self.prior.scale

    @property
    def mean(self) -> Complexes:
        return self._mean.view(np.complex128)

    def least_squares(self) -> Complexes:
        """X^+ y over the readings with a phase, if they determine h. Otherwise the mean."""
        known = np.isfinite(self.phases)
        fields = self.amplitudes[known] * np.exp(1j * self.phases[known])
        h, _, rank, _ = np.linalg.lstsq(self.features[known], fields, rcond=1e-6)
        return np.asarray(h, np.complex128) if rank == self.size else self.mean

    def deviation(self, rng: np.random.Generator, *batch: int) -> Complexes:
        """A draw from the belief, less its mean."""
        return (rng.normal(size=(*batch, 2 * self.size)) @ self._root).view(np.complex128)

    def predict(self, features: Complexes) -> Reals:
        """The belief about each row's field: covariance (xx, xy, yy), then mean (x, y)."""
        return _project(features, self._mean, self._root)[0]

    def foresee(self, features: Complexes, last_pending: bool = False) -> tuple[Reals, Reals]:
        """Each row's expected amplitude, and how far a reading of row k would move that of row j.

        The move is for a reading that is one standard error high. If the last row's reading is
        pending, what that will show is left out.
        """
        turned = features * np.exp(-1j * np.angle(features @ self.mean))[:, None]
        beliefs, radial_rows = _project(turned, self._mean, self._root)
        sizes, variances = radial(beliefs)
        # An amplitude follows the field's radial part only as far as the field's phase is known.
        power = beliefs[:, 3] ** 2
        follows = np.sqrt(power / (power + beliefs[:, 0] + beliefs[:, 2] + 1e-300))
        typical = self.scale**2 * np.sum(np.abs(features) ** 2, axis=1)
        noise = self.misfit**2 * (typical + 0.1 * sizes**2) + 1e-300
        noise += np.median(self.errors) ** 2 if len(self) else 0.0
        shared = follows[:, None] * (radial_rows @ radial_rows.T)
        if last_pending:
            taught = shared[-1] / np.sqrt(variances[-1] + noise[-1])
            shared -= np.outer(follows * taught, taught)
            variances = np.maximum(variances - (follows * taught) ** 2, 0.0)
        return sizes, shared / np.sqrt(variances + noise)[:, None]

    def add(
        self, feature: Complexes, amplitude: float, error: float, phase: float = np.nan
    ) -> float:
        """Take in one reading with the meter's standard `error`, leaving the others as they are.

        Returns its amplitude's distance from the prediction, in standard errors.
        """
        self.features = np.vstack([self.features, feature])
        self.amplitudes = np.append(self.amplitudes, amplitude)
        self.errors = np.append(self.errors, error)
        self.phases = np.append(self.phases, phase)
        self._sites = np.vstack([self._sites, np.zeros(5)])
        if len(self) <= 4 and self._aged is None:
            self._restart()
            return 0.0
        belief = self.predict(feature[None])
        noise = self._variances(self.misfit)[-1:]
        if self._rival:
            self._weigh_priors(self._rival, belief, noise)
        self._sites[-1:] = self._latest_sites(belief, noise)
        rows = _real_rows(feature[None])[:, 0]
        for row in _weighted_rows(rows[:, None], self._sites[-1:]):
            reach = self._root @ row
            shrink = 1 / (1 + reach @ reach + np.sqrt(1 + reach @ reach))
            self._root = blas.dger(
                -shrink, reach @ self._root, reach, a=self._root.T, overwrite_a=True
            ).T
        xx, xy, yy, *shift = self._sites[-1]
        pull = shift - np.array([[xx, xy], [xy, yy]]) @ belief[0, 3:]
        self._mean = self._mean + (self._root @ (pull @ rows)) @ self._root
        expected, spread = radial(belief)
        return float(((amplitude - expected) / np.sqrt(spread + noise))[0])

    def revise(self, rows: Sequence[int], amplitudes: Reals, errors: Reals, phases: Reals) -> None:
        """Correct earlier readings. The next `refine` takes that in."""
        self.amplitudes[rows], self.errors[rows], self.phases[rows] = amplitudes, errors, phases

    def _latest_sites(self, beliefs: Reals, variances: Reals) -> Reals:
        """The factors of the last readings, given a belief about each that leaves it out."""
        amplitudes, phases = self.amplitudes[-len(beliefs) :], self.phases[-len(beliefs) :]
        sites = sites_for(beliefs, amplitudes, variances)
        if (known := np.isfinite(phases)).any():
            sites[known] = phased_sites(amplitudes, phases, variances, self.phase_error)[known]
        return sites

    def _weigh_priors(self, rival: _Rival, belief: Reals, noise: Reals) -> None:
        """By how well each predicted the newest reading."""
        other = _project(self.features[-1:], rival.mean, rival.root)[0]
        sizes, spreads = radial(np.vstack([belief, other]))
        own, others = _surprisal(self.amplitudes[-1] - sizes, spreads + noise)
        lead = others - own if isinstance(self.prior, KroneckerPrior) else own - others
        self._odds += float(lead) + _ODDS_PER_READING

    def _refine_rival(self, rival: _Rival) -> None:
        if len(self) <= 4:
            rival.prior.scatter = self.prior.scatter
        else:
            rival.prior.learn(rival.mean, rival.root)
        rival.mean, rival.root = self._solved(rival.prior)
        if (self._odds > 0) == isinstance(rival.prior, KroneckerPrior):
            self._rival = _Rival(self.prior, self._mean, self._root)
            self.prior, self._mean, self._root = rival.prior, rival.mean, rival.root

    def _restart(self) -> None:
        """Forget all phases. Only the strongest reading keeps one, since h's own is arbitrary."""
        if not self.prior.informed:
            gains = np.sum(np.abs(self.features) ** 2) + 1e-30
            self.prior.scatter = float(np.sum(self.amplitudes**2 + self.errors**2) / gains)
        self._sites[:] = 0
        strongest = np.argmax(self.amplitudes)
        precision = 1 / self._variances(self.misfit)[strongest]
        self._sites[strongest] = precision, 0, 0, precision * self.amplitudes[strongest], 0
        self._mean = self.features[strongest].conj().view(np.float64).copy()
        self._solve()
        self.refine()

    def age(self, drift: float) -> None:
        """Allow for the channel having moved by `drift`, a share of its norm below 1.

        What the readings have shown becomes the prior, blurred by that much, and they are dropped.
        """
        kept = 1 - drift**2
        covariance = kept * self._root.T @ self._root
        covariance[np.diag_indices_from(covariance)] += drift**2 * self.scale**2 / 2
        self._root = np.array(np.linalg.cholesky(covariance).T, dtype=np.float64, order="C")
        self._mean = np.sqrt(kept) * self._mean
        precision = np.asarray(np.linalg.inv(covariance), dtype=np.float64)
        self._aged, self._rival = (precision, precision @ self._mean), None
        self.features, self._sites = self.features[:0], self._sites[:0]
        self.amplitudes, self.errors, self.phases = np.zeros((3, 0))

    def reinterpret(self, features: Complexes) -> None:
        """Give the readings other features. What each says of its own field still holds."""
        self.features = features
        self._solve()

    def refine(self, passes: int = 1) -> None:
        """Reconsider every reading in the light of all the others."""
        for _ in range(passes):
            held_out = cavities(self.predict(self.features), self._sites)
            if self._aged is None:
                self._learn_misfit(held_out)
                self.prior.learn(self._mean, self._root)
            fresh = self._latest_sites(held_out, self._variances(self.misfit))
            # With a phase, a reading's factor does not depend on the others, so cannot oscillate.
            steps = np.where(np.isnan(self.phases), _DAMPING, 1.0)
            self._sites += steps[:, None] * (fresh - self._sites)
            self._solve()
            if self._rival:
                self._refine_rival(self._rival)

    def _variances(self, misfit: float | Reals) -> Reals:
        typical = self.scale**2 * np.einsum("ij,ij->i", *[self.features.view(np.float64)] * 2)
        variances: Reals = np.multiply.outer(misfit**2, typical + 0.1 * self.amplitudes**2)
        return variances + self.errors**2

    def _learn_misfit(self, held_out: Reals) -> None:
        """The misfit under which the readings best predict one another."""
        sizes, spreads = radial(held_out)
        cost = _surprisal(self.amplitudes - sizes, spreads + self._variances(_MISFITS)).sum(axis=1)
        best = _MISFITS[np.argmin(cost + 2 * np.log(_MISFITS / DEFAULT_MISFIT) ** 2)]
        self.misfit = float(self.misfit**0.7 * best**0.3)

    def _solve(self) -> None:
        self._mean, self._root = self._solved(self.prior)

    def _solved(self, prior: Prior) -> tuple[Reals, Reals]:
        """The mean, and the covariance's root."""
        rows = _real_rows(self.features)
        # The readings cannot tell h's common phase: hold it where it is, or it would blur them all.
        seen = self.features.conj().T @ (self.features @ self.mean)
        turn = (1j * (seen if self._aged is None else self.mean)).view(np.float64)
        turn *= 100 / (self.scale * np.linalg.norm(turn) + 1e-300)
        weighted = np.vstack([_weighted_rows(rows, self._sites), turn])
        precision = blas.dsyrk(1.0, weighted.T, lower=True)
        shift = self._sites[:, 3] @ rows[0] + self._sites[:, 4] @ rows[1]
        if self._aged is None:
            prior.add_precision(precision)
        else:
            precision += self._aged[0]
            shift += self._aged[1]
        factor, _ = lapack.dpotrf(precision, lower=True, overwrite_a=True)
        root = np.ascontiguousarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        return (root @ shift) @ root, root


def radial(beliefs: Reals) -> tuple[Reals, Reals]:
    """The amplitude that each belief expects, and its variance, to second order."""
    xx, xy, yy, x, y = beliefs.T
    power = x * x + y * y
    total = power + xx + yy
    of_power = 4 * (x * x * xx + 2 * x * y * xy + y * y * yy) + 2 * (xx**2 + 2 * xy**2 + yy**2)
    variances = of_power / (4 * total + 1e-300)
    return np.sqrt(np.maximum(total - variances, 0.0)), variances


def _surprisal(misses: Reals, variances: Reals) -> Reals:
    """By Student's t with 8 degrees of freedom, so that a few wild readings decide nothing."""
    surprisal: Reals = np.log(variances) / 2 + 4.5 * np.log1p(misses**2 / variances / 8)
    return surprisal


def _project(features: Complexes, mean: Reals, root: Reals) -> tuple[Reals, Reals]:
    """`Posterior.predict`, and rows whose products are the covariances of the real parts."""
    rows = _real_rows(features)
    re, im = (rows.reshape(-1, len(mean)) @ root.T).reshape(rows.shape)
    products = [np.einsum("ij,ij->i", *pair) for pair in ((re, re), (re, im), (im, im))]
    return np.column_stack([*products, *(rows @ mean)]), re


def _real_rows(features: Complexes) -> Reals:
    """The rows that give Re and Im of x^T h from h's interleaved parts; shape (2, n, 2 size)."""
    conjugate = features.conj()
    return np.array([conjugate, 1j * conjugate]).view(np.float64)


def _weighted_rows(rows: Reals, sites: Reals) -> Reals:
    """Rows whose outer products sum to the sites' precision over h."""
    first = np.sqrt(sites[:, 0] + 1e-12 * sites[:, 2] + 1e-200)
    cross = sites[:, 1] / first
    second = np.sqrt(np.maximum(sites[:, 2] - cross**2, 0.0))
    return np.vstack(
        [first[:, None] * rows[0] + cross[:, None] * rows[1], second[:, None] * rows[1]]
    )
