"""The one fitter: any changes of a link, and its channel, fitted to readings by Gauss-Newton steps.

The loss is Student's t, and the priors are Gaussian. The readings' scatter and the spread of each
kind of change are learnt along the way (MacKay's updates), so a kind that the bench does not show
shrinks out of the fit. Fits are compared by their evidence.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from calibration.antenna.estimate import Change, Estimate
from calibration.antenna.observations import Observations, Solution, Waves
from models.arrays import Complexes, Reals

# Student's t, so that a few wild readings, or ones whose phase is still wrong, do not lead the fit.
# With fewer degrees of freedom a true reading that the fit has yet to explain counts for less too.
_FREEDOM = 6.0
# Shares of a typical amplitude. No model is trusted to less, whatever the fit's residuals say.
_LEAST_SCATTER = 0.003
# A step may change a spread by this factor. More converges sooner, but the first steps mislead.
_SPREAD_STEP = 2.0
# Multiples of a kind's first spread: one that can grow back, and one past any usable antenna.
_SPREADS = 0.03, 10.0
# A fit has converged once a step gains less log-likelihood than this for each field, and changes
# the scatter by less than this share. Less adds steps and no accuracy.
_CONVERGED, _SETTLED = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """`estimate` and `channel` are the fit to `seen` so far, and `values` its changes' unknowns.

    `scale` is the rms entry of the channel. `scatter` is the readings' error beyond the meters', as
    a share of a typical amplitude, and 0 until it is learnt. `spreads` scale the first priors, by
    kind of change.
    """

    seen: Observations
    estimate: Estimate
    channel: Complexes
    scale: float
    values: Mapping[Change, Reals] = field(default_factory=dict)
    spreads: Mapping[str, float] = field(default_factory=dict)
    scatter: float = 0.0

    def freed(self, changes: Iterable[Change]) -> "Fit":
        return replace(self, values={**self.values, **{c: c.start(self.estimate) for c in changes}})

    @cached_property
    def solution(self) -> Solution:
        return self.estimate.solve(self.channel, self.seen)

    @cached_property
    def residuals(self) -> Reals:
        """Each predicted amplitude less the measured one, flat."""
        return self.seen.compare(self.solution.fields)[0]

    def error(self, unseen: Observations) -> float:
        """The rms error of predictions for other readings, as a share of their rms amplitude."""
        residuals = replace(self, seen=unseen).residuals
        return float(np.linalg.norm(residuals) / np.linalg.norm(unseen.sizes))

    @cached_property
    def unknowns(self) -> Reals:
        return np.concatenate([self.channel.ravel().view(np.float64), *self.values.values()])

    @property
    def work(self) -> int:
        """About how many multiplications a step takes."""
        sizes = self.seen.sizes.size, len(self.unknowns)
        return max(sizes) * min(sizes) ** 2

    @cached_property
    def linearised(self) -> "Linearised":
        return Linearised(self)

    @cached_property
    def evidence(self) -> float:
        """The log-probability of the readings, by Laplace's approximation."""
        linear = self.linearised
        widths = linear.log_determinant + float(np.log(linear.variances).sum())
        return -linear.cost(self) - widths / 2

    def converged(self, steps: int) -> "Fit":
        """After at most so many steps."""
        fit = self
        for _ in range(steps):
            # Not the kept one, whose slopes may take hundreds of megabytes.
            before, (fit, gain) = fit.scatter, Linearised(fit).step()
            if gain < _CONVERGED * fit.seen.sizes.size and abs(before / fit.scatter - 1) < _SETTLED:
                break
        return fit

    def moved(self, step: Reals) -> "Fit":
        """By a step along `unknowns`, and then to the nearest networks that are passive."""
        sizes = np.cumsum([2 * self.channel.size, *(change.size for change in self.values)])
        (first, *steps, _), estimate, values = np.split(step, sizes), self.estimate.copy(), {}
        for (change, value), own in zip(self.values.items(), steps, strict=True):
            values[change] = np.maximum(value + own, change.lowest)
            change.add(estimate, values[change] - value)
        if values:
            estimate.make_passive()
        channel = self.channel + first.view(np.complex128).reshape(self.channel.shape)
        return replace(self, estimate=estimate, channel=channel, values=values)


class Linearised:
    """A fit's `residuals` and their `slopes` J, each times its weight, and along unit priors.

    `waves` give the slopes along any other change. The inverse factor of I + J^T J, or of
    I + J J^T if that is smaller, solves the ridge regression that a step is.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, seen, solution = fit, fit.seen, fit.solution
        # A field's error goes with the gains at both ends, and a little with its own size.
        gains = [np.sum(np.abs(end) ** 2, axis=1) for end in (solution.received, solution.sent)]
        typical = fit.scale**2 * gains[0] * gains[1] + 0.1 * seen.sizes.ravel() ** 2 + 1e-300
        self._scatter = fit.scatter or float(np.sqrt(np.median(fit.residuals**2 / typical))) + 1e-3
        self.variances = seen.errors.ravel() ** 2 + self._scatter**2 * typical
        self._model_shares = self._scatter**2 * typical / self.variances
        self._weights = np.sqrt((_FREEDOM + 1) / (_FREEDOM * self.variances + fit.residuals**2))
        self.residuals = self._weights * fit.residuals
        factors = self._weights * seen.compare(solution.fields)[1]
        self.waves: list[Waves] = [waves.times(factors) for waves in solution.waves]
        spreads = [fit.scale / np.sqrt(2), *(fit.spreads.get(c.kind, 1.0) for c in fit.values)]
        self._spreads = np.repeat(spreads, [2 * fit.channel.size, *(c.size for c in fit.values)])
        self.slopes = self._slopes(factors)
        self._wide = self.slopes.shape[1] > len(self.slopes)
        gram = blas.dsyrk(1.0, self.slopes.T, trans=self._wide, lower=True)
        gram[np.diag_indices_from(gram)] += 1
        factor = lapack.dpotrf(gram, lower=True, overwrite_a=True)[0]
        self.log_determinant = 2 * float(np.log(np.diag(factor)).sum())
        self._inverse: Reals = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

    def _slopes(self, factors: Complexes) -> Reals:
        fit, solution = self._fit, self._fit.solution
        slopes, start = np.empty((len(factors), len(self._spreads))), 2 * fit.channel.size
        products = (factors[:, None] * solution.received)[:, :, None] * solution.sent[:, None, :]
        slopes[:, :start] = products.reshape(len(factors), -1).conj().view(np.float64)
        for change in fit.values:
            slopes[:, start : start + change.size] = change.slopes(self.waves, fit.estimate).real
            start += change.size
        slopes *= self._spreads
        return slopes

    def cost(self, fit: Fit) -> float:
        """Minus the log of any fit's posterior, under these variances and spreads."""
        return float(self._loss(fit.residuals) + np.sum((fit.unknowns / self._spreads) ** 2) / 2)

    def step(self) -> tuple[Fit, float]:
        """The next fit, and the log-likelihood that it gains."""
        fit, inverse = self._fit, self._inverse
        target = self.slopes @ (fit.unknowns / self._spreads) - self.residuals
        # `fixed` is the share of each unknown that the readings, and not its prior, decide.
        if self._wide:
            best = (inverse @ target) @ inverse @ self.slopes
            # Single precision is twice as fast, and these shares only steer the priors.
            shown = blas.strmm(1.0, inverse, self.slopes.T, side=1, lower=True, trans_a=True)
            fixed = np.einsum("ij,ij->i", shown, shown).astype(np.float64)
        else:
            best = inverse @ (target @ self.slopes) @ inverse
            fixed = 1 - np.einsum("ij,ij->j", inverse, inverse)
        step, gain = self._bounded(best) * self._spreads - fit.unknowns, 0.0
        for share in (1.0, 0.4, 0.12):
            if (tried := self.cost(fit) - self.cost(trial := fit.moved(share * step))) > 0:
                fit, gain = trial, tried
                break
        learnt = replace(
            fit, scatter=self._new_scatter(fit, fixed), spreads=self._new_spreads(fit, fixed)
        )
        vars(learnt)["solution"] = fit.solution
        return learnt, gain

    def left(self, rows: Reals) -> Reals:
        """What stays of rows of weighted residuals once the unknowns have followed them."""
        if self._wide:
            return rows @ self._inverse.T @ self._inverse
        return rows - rows @ self.slopes @ self._inverse.T @ self._inverse @ self.slopes.T

    def losses(self, residuals: Reals) -> Reals:
        """For rows of other residuals: the cost that is left once the unknowns have followed."""
        weighted = residuals * self._weights
        left = self.left(weighted)
        priors = np.sum(left * (weighted - left), axis=-1) / 2
        return np.asarray(self._loss(left / self._weights) + priors)

    @cached_property
    def leverages(self) -> Reals:
        """The share of each fitted amplitude that its own reading decides."""
        return np.asarray(np.minimum(1 - np.diag(self.left(np.eye(len(self.slopes)))), 0.999))

    def _bounded(self, free: Reals) -> Reals:
        """The best unknowns once those of `free` that pass their `lowest` are held there."""
        bounds = [np.broadcast_to(change.lowest, change.size) for change in self._fit.values]
        lowest = np.concatenate([np.full(2 * self._fit.channel.size, -np.inf), *bounds])
        lowest, best, held = lowest / self._spreads, free, np.zeros(len(free), dtype=np.bool_)
        while np.any(passing := (best < lowest) & ~held):
            held |= passing
            covariances = -self.left(self.slopes[:, held].T) @ self.slopes
            covariances[:, held] += np.eye(held.sum())
            best = free + np.linalg.solve(covariances[:, held], (lowest - free)[held]) @ covariances
        return best

    def _loss(self, residuals: Reals) -> Reals:
        losses = (_FREEDOM + 1) / 2 * np.log1p(residuals**2 / (_FREEDOM * self.variances))
        return np.asarray(losses.sum(axis=-1))

    def _new_scatter(self, fit: Fit, fixed: Reals) -> float:
        """From the model's own share of the errors, so that a noisy meter does not inflate it."""
        squares = np.average((self._weights * fit.residuals) ** 2, weights=self._model_shares)
        excess = np.sqrt(squares / max(1 - fixed.sum() / len(self.slopes), 0.02))
        factor = float(np.clip(excess, 1 / _SPREAD_STEP, _SPREAD_STEP))
        return max(self._scatter * factor, _LEAST_SCATTER)

    def _new_spreads(self, fit: Fit, fixed: Reals) -> dict[str, float]:
        spreads, values = dict(fit.spreads), fit.unknowns / self._spreads
        kinds = np.repeat([c.kind for c in fit.values], [c.size for c in fit.values])
        for kind in dict.fromkeys(c.kind for c in fit.values if c.learnt):
            own = 2 * fit.channel.size + np.flatnonzero(kinds == kind)
            factor = np.sqrt((values[own] @ values[own] + 1) / (fixed[own].sum() + 1))
            factor = np.clip(factor, 1 / _SPREAD_STEP, _SPREAD_STEP)
            spreads[kind] = float(np.clip(spreads.get(kind, 1.0) * factor, *_SPREADS))
        return spreads
