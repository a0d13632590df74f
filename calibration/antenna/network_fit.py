"""A link's networks and its channel, fitted together to amplitudes by Gauss-Newton steps.

Each kind of change has a Gaussian prior whose spread is learnt from the readings, as is their
scatter (MacKay's updates). A kind that the bench does not show thereby shrinks out of the fit.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from calibration.antenna.build import Build
from calibration.antenna.coupling import Misses, coupled, neighbours, placeable, placed, turned
from calibration.antenna.network_changes import (
    BuildChange,
    Change,
    Detail,
    Networks,
    PortChange,
    own_changes,
)
from calibration.antenna.network_waves import Observations, Solution, Waves, solve_link
from models.arrays import Complexes, Reals
from models.link import Link

# Student's t, so that a few wild readings, or ones whose phase is still wrong, do not lead the fit.
_FREEDOM = 6.0
# Shares of a typical amplitude. No model is trusted to less, whatever the fit's residuals say.
_LEAST_SCATTER = 0.004
# A step may change a spread by this factor. More converges sooner, but the first steps mislead.
_SPREAD_STEP = 2.0
# Multiples of a kind's first spread: one that can grow back, and one past any usable antenna.
_SPREADS = 0.03, 10.0
# A fit has converged once a step gains less log-likelihood than this for each field.
_CONVERGED = 0.01
# What a known spacing, or an array's file, leaves of the prior spread of any coupling.
_COUPLING_LEFT = 0.15
# Unknowns beside the channel that follow in a scan for the coupling: the builds', and no more.
_FOLLOWING = 80


class NetworkFit:
    """`link` and `channel` are the fit so far, and `details` what is free beside the channel.

    `scale` is the rms entry of the channel. `scatter` is the readings' error beyond the meters',
    as a share of a typical amplitude. The last `cable_modes` modes of each antenna are its cable's.
    `spreads` scale the first priors, by kind of change.
    """

    def __init__(
        self,
        link: Link,
        channel: Complexes,
        scale: float,
        cable_modes: int = 0,
        spreads: Mapping[str | None, float] | None = None,
    ) -> None:
        self.link, self.channel, self.scale = link, channel, scale
        self.details: tuple[Detail, ...] = ()
        self.scatter, self.evidence = 0.0, -np.inf
        self._cable_modes = cable_modes
        self._ratios: dict[tuple[int, int], complex] = {}
        self._changes: list[Change] = []
        self._values: Reals = np.zeros(0)
        self._spreads = dict(spreads or {})
        self._solved: tuple[object, ...] = ()

    @property
    def unknowns(self) -> int:
        return 2 * self.channel.size + len(self._values)

    def builds(self) -> dict[int, Build]:
        """What has been added to each pixel antenna's build; transmit ones are numbered first."""
        pairs = zip(self._changes, self._split(self._values), strict=True)
        return {c.antenna: Build.of(own) for c, own in pairs if isinstance(c, BuildChange)}

    def load_shifts(self) -> dict[int, Complexes]:
        """Likewise, what has been added to all ports alike, and so may as well be the loads'."""
        shifts = {antenna: np.zeros(2, dtype=np.complex128) for antenna in self.builds()}
        for change, own in zip(self._changes, self._split(self._values), strict=True):
            if isinstance(change, PortChange):
                shifts[change.antenna] += change.common(own)
        return shifts

    def work(self, seen: Observations) -> int:
        """About how many multiplications a step takes."""
        return seen.sizes.size * self.unknowns * min(seen.sizes.size, self.unknowns)

    def offers(self, detail: Detail) -> bool:
        """Whether `detail` applies to this link, and is not yet free."""
        if detail in self.details or (
            detail in ("spacing", "coupling") and not neighbours(self.link)
        ):
            return False
        if detail == "spacing":
            return placeable(self.link) or not (self.link.mutual is None or self._ratios)
        return True

    def freed(self, detail: Detail, seen: Observations) -> "NetworkFit":
        """A copy in which `detail` is free too."""
        fit = copy.copy(self)
        fit.details = (*self.details, detail)
        if detail in ("spacing", "coupling"):
            changes = fit._couple(detail, seen)
        else:
            changes = list(own_changes(self.link, detail, self._cable_modes))
        fit._changes = [*self._changes, *changes]
        fit._values = np.concatenate([self._values, np.zeros(sum(c.size for c in changes))])
        return fit

    def misses(self, seen: Observations) -> Reals:
        """Each predicted amplitude less the measured one, flat."""
        misses: Reals = np.abs(self._solution(seen).fields) - seen.sizes.ravel()
        return misses

    def converge(self, seen: Observations, steps: int) -> "NetworkFit":
        """At most so many steps, in place. `evidence` is then the readings' log-likelihood."""
        for _ in range(steps):
            if self._step(seen) < _CONVERGED * seen.sizes.size:
                break
        return self

    def _step(self, seen: Observations) -> float:
        """Returns the gain in log-likelihood."""
        solution, sizes = self._solution(seen), seen.sizes.ravel()
        misses, typical = np.abs(solution.fields) - sizes, self._typical(solution, sizes)
        self.scatter = self.scatter or float(np.sqrt(np.median(misses**2 / typical))) + 1e-3
        variances = seen.errors.ravel() ** 2 + self.scatter**2 * typical
        weights = np.sqrt((_FREEDOM + 1) / (_FREEDOM * variances + misses**2))
        spreads, before = self._each_spread(), self._unknowns()
        slopes = self._slopes(solution, weights)
        slopes *= spreads
        target = slopes @ (before / spreads) - weights * misses
        best, fixed, log_determinant = _ridge(slopes, target)

        def cost(fit: NetworkFit) -> float:
            misfit = (_FREEDOM + 1) * np.log1p(fit.misses(seen) ** 2 / (_FREEDOM * variances))
            return float(misfit.sum() + np.sum((fit._unknowns() / spreads) ** 2)) / 2

        now = then = cost(self)
        for share in (1.0, 0.4, 0.12):
            if (tried := cost(trial := self._moved(share * (best * spreads - before)))) < now:
                vars(self).update(vars(trial))
                then = tried
                break
        self.evidence = -then - (log_determinant + float(np.log(variances).sum())) / 2
        # Of the scatter's own share of the errors, so that a noisy meter does not inflate it.
        own, left = self.scatter**2 * typical / variances, (weights * self.misses(seen)) ** 2
        excess = np.sqrt(left @ own / own.sum() / max(1 - fixed.sum() / len(sizes), 0.02))
        factor = float(np.clip(excess, 1 / _SPREAD_STEP, _SPREAD_STEP))
        self.scatter = max(self.scatter * factor, _LEAST_SCATTER)
        self._learn_spreads(self._unknowns() / spreads, fixed)
        return now - then

    def _learn_spreads(self, values: Reals, fixed: Reals) -> None:
        """`fixed` is the share of each unknown that the readings, and not its prior, decide."""
        kinds = np.repeat([c.kind or "" for c in self._changes], [c.size for c in self._changes])
        for kind in dict.fromkeys(c.kind for c in self._changes if c.kind):
            own = 2 * self.channel.size + np.flatnonzero(kinds == kind)
            factor = np.sqrt((values[own] @ values[own] + 1) / (fixed[own].sum() + 1))
            factor = np.clip(factor, 1 / _SPREAD_STEP, _SPREAD_STEP)
            spread = float(np.clip(self._spreads.get(kind, 1.0) * factor, *_SPREADS))
            self._spreads = self._spreads | {kind: spread}

    def _couple(self, detail: Detail, seen: Observations) -> list[Change]:
        solution, networks = self._solution(seen), self._networks()
        typical = self._typical(solution, seen.sizes.ravel())
        weights = (seen.errors.ravel() ** 2 + self.scatter**2 * typical) ** -0.5
        free = (self._slopes(solution, weights) * self._each_spread())[
            :, : 2 * self.channel.size + _FOLLOWING
        ]
        factor = np.linalg.cholesky(free.T @ free + np.eye(free.shape[1]))
        absorbed = solve_triangular(factor, free.T, lower=True)
        misses = Misses(weights * self.misses(seen), _weighted(solution, weights)[1], absorbed)
        if detail == "coupling" and networks.mutual is not None:
            self._spreads = {"coupling": _COUPLING_LEFT} | self._spreads
        start = coupled if detail == "coupling" else placed if networks.mutual is None else turned
        changes = start(self.link, networks, misses)
        self._adopt(networks)
        return changes

    def _typical(self, solution: Solution, sizes: Reals) -> Reals:
        """The square of the amplitude in proportion to which a field's error goes."""
        gains = [np.sum(np.abs(end) ** 2, axis=1) for end in (solution.received, solution.sent)]
        typical: Reals = self.scale**2 * gains[0] * gains[1] + 0.1 * sizes**2 + 1e-300
        return typical

    def _slopes(self, solution: Solution, weights: Reals) -> Reals:
        """Of the weighted amplitudes, along `_unknowns`."""
        (turns, waves), networks = _weighted(solution, weights), self._networks()
        slopes, start = np.empty((len(turns), self.unknowns)), 2 * self.channel.size
        products = (turns[:, None] * solution.received)[:, :, None] * solution.sent[:, None, :]
        slopes[:, :start] = products.reshape(len(turns), -1).conj().view(np.float64)
        for change in self._changes:
            slopes[:, start : start + change.size] = change.slopes(waves, networks).real
            start += change.size
        return slopes

    def _moved(self, step: Reals) -> "NetworkFit":
        """Changes are added to the networks as they are, so their order hardly matters."""
        fit, networks, first = copy.copy(self), self._networks(), 2 * self.channel.size
        fit.channel = self.channel + step[:first].view(np.complex128).reshape(self.channel.shape)
        fit._values = self._values + step[first:]
        for change, own in zip(self._changes, self._split(step[first:]), strict=True):
            change.add(networks, own)
        fit._adopt(networks)
        return fit

    def _networks(self) -> Networks:
        link = self.link
        mutual = None if link.mutual is None else link.mutual.copy()
        return Networks([*link.tx, *link.rx], mutual, dict(self._ratios))

    def _adopt(self, networks: Networks) -> None:
        models, count = networks.models, len(self.link.tx)
        tx, rx, self._ratios = tuple(models[:count]), tuple(models[count:]), networks.ratios
        self.link = replace(self.link, tx=tx, rx=rx, mutual=networks.mutual)

    def _solution(self, seen: Observations) -> Solution:
        key = self.link, self.channel, seen
        if not self._solved or any(a is not b for a, b in zip(key, self._solved, strict=False)):
            self._solved = *key, solve_link(*key)
        solution = self._solved[-1]
        assert isinstance(solution, Solution)
        return solution

    def _unknowns(self) -> Reals:
        return np.concatenate([self.channel.ravel().view(np.float64), self._values])

    def _each_spread(self) -> Reals:
        spreads = [
            self.scale / np.sqrt(2),
            *(self._spreads.get(c.kind, 1.0) for c in self._changes),
        ]
        return np.repeat(spreads, [2 * self.channel.size, *(c.size for c in self._changes)])

    def _split(self, values: Reals) -> Sequence[Reals]:
        return np.split(values, np.cumsum([c.size for c in self._changes], dtype=int))[:-1]


def _weighted(solution: Solution, weights: Reals) -> tuple[Complexes, list[Waves]]:
    """Factors that make each field real and weighted, and waves whose slopes have them."""
    turns = weights * np.exp(-1j * np.angle(solution.fields))
    return turns, [
        Waves(w.currents, *(turns[:, None] * part for part in (w.adjoint, w.across, w.channel)))
        for w in solution.waves
    ]


def _ridge(slopes: Reals, target: Reals) -> tuple[Reals, Reals, float]:
    """The x that minimises |`slopes` x - `target`|^2 + |x|^2, by the smaller of the two forms.

    With it come the share of each entry that the data decide, and log det(I + J^T J).
    """
    wide = slopes.shape[1] > len(slopes)
    gram = blas.dsyrk(1.0, slopes.T, trans=wide, lower=True)
    gram[np.diag_indices_from(gram)] += 1
    factor = lapack.dpotrf(gram, lower=True, overwrite_a=True)[0]
    log_determinant = 2 * float(np.log(np.diag(factor)).sum())
    inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    if not wide:
        fixed = 1 - np.einsum("ij,ij->j", inverse, inverse)
        return inverse @ (target @ slopes) @ inverse, fixed, log_determinant
    best = (inverse @ target) @ inverse @ slopes
    # Single precision is twice as fast, and these shares only steer the priors.
    seen = blas.strmm(1.0, inverse, slopes.T, side=1, lower=True, trans_a=True)
    return best, np.einsum("ij,ij->i", seen, seen).astype(np.float64), log_determinant
