"""An antenna's many-state loads or varactors, fitted to a sounding together with its channel.

There are about as many unknowns as readings, so the fit is Bayesian throughout. It learns the
level of its own errors from readings held out one at a time. That level starts high, where the
priors keep the problem nearly linear, and falls as the fit closes in.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, solve_triangular

from calibration.antenna.load_guess import LoadGuess, miswirings
from calibration.antenna.sounding import Sounding
from calibration.channel.retrieval import alternate
from models.arrays import Complexes, Reals, States
from models.pattern import SOURCE_OHM

# The error level at which a fit starts, and the least that it may claim, as shares of an amplitude.
_FIRST_LEVEL, _LEAST_LEVEL = 0.25, 0.003
# Student's t. With fewer degrees of freedom a wild reading counts for less, and so does a true one
# that the fit has yet to explain.
_FREEDOM = 4.0
# A fit ends once a step gains less log-likelihood than this. Less adds steps and no accuracy.
_LEAST_GAIN, _MOST_STEPS = 1.0, 30
# Draws from the prior that are screened as starts, and those of them that are refined. More reach
# parts that are further from their stated values, and each costs time in step.
_DRAWS, _LEADERS = 24, 3
# A fit that comes this close needs no other start. A lower limit spends time on right ones.
NEAR_MISFIT = 0.09
# With the loads held, h is near its best from the start.
_CHANNEL_STEPS = 6
# Modes under this share of the power are left out of phase retrieval, where they add false minima.
_WEAK_MODE = 0.002
_BATCH_ENTRIES = 200_000


def batches(rows: States) -> list[States]:
    """Coders in lots whose networks fit in a few megabytes."""
    size = max(_BATCH_ENTRIES // rows.shape[1] ** 2, 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def loaded(guess: LoadGuess, coders: States) -> Complexes:
    """Z with the source and the loads on its diagonal, for each coder; shape (n, Q + 1, Q + 1)."""
    ports = np.arange(len(guess))
    networks = np.repeat(guess.model.z[None], len(coders), axis=0)
    networks[:, 0, 0] += SOURCE_OHM
    networks[:, ports + 1, ports + 1] += guess.loads()[guess.port_states(coders), ports]
    return networks


def response(guess: LoadGuess, coders: States, rows: Complexes) -> tuple[Complexes, Complexes]:
    """w (n, N_eff), and the slopes (R, n, Q) of `rows` @ w along each port's impedance.

    `rows` is (R, N_eff), or (n, R, N_eff). The slope is -u_q i_q, where i and u solve the loaded
    network for the feed and for the row. That takes Z as reciprocal, which only slopes rest on.
    """
    modes, solved, first = guess.model.modes, [], 0
    sides = np.zeros((len(coders), len(guess) + 1, 1 + rows.shape[-2]), np.complex128)
    sides[:, 0, 0], sides[..., 1:] = 1, (rows @ modes).swapaxes(-1, -2)
    for lot in batches(coders):
        solved.append(np.linalg.solve(loaded(guess, lot), sides[first : first + len(lot)]))
        first += len(lot)
    currents, *others = np.concatenate(solved).transpose(2, 0, 1)
    return currents @ modes.T, -(np.array(others) * currents)[..., 1:]


@dataclass(frozen=True, eq=False)
class LoadFit:
    """`h` has shape (rectifiers, features). `level` is the model's error, a share of an amplitude.

    `free` says what is fitted: the channel alone, the common values too, or also each port's own.
    """

    sounding: Sounding
    guess: LoadGuess
    h: Complexes
    level: float = _FIRST_LEVEL
    free: Literal["channel", "common", "own"] = "common"

    @cached_property
    def _linear(self) -> tuple[Reals, Reals, Reals]:
        """Amplitudes less the measured ones, their slopes, and the shape of their variances."""
        sounding, guess, h = self.sounding, self.guess, self.h
        vectors, along = response(guess, sounding.coders, h[:, : guess.model.n_eff])
        features = sounding.features(vectors)
        fields = h @ features.T
        turns = np.exp(-1j * np.angle(fields))
        of_h = np.einsum("rs,rn,nk->rnsk", np.eye(len(h)), turns, features).conj()
        of_h = self._h_unit * np.ascontiguousarray(of_h).reshape(fields.size, -1).view(np.float64)
        of_shift, of_spread = (
            slopes.real.reshape(fields.size, -1)
            for slopes in guess.slopes(sounding.coders, turns[..., None] * along)
        )
        # Whatever the model lacks shows most in the coders that are most sensitive to their loads.
        powers, touchy = sounding.sizes.ravel() ** 2, np.sum(of_spread**2, axis=1)
        shape = 0.35 * powers + powers.mean() * (0.15 + 0.5 * touchy / (touchy.mean() + 1e-300))
        jacobian = np.hstack([of_h, of_shift, of_spread][: self._depth])
        return (np.abs(fields) - sounding.sizes).ravel(), jacobian, shape + 1e-300

    @property
    def _depth(self) -> int:
        return 1 + ("channel", "common", "own").index(self.free)

    @property
    def _h_unit(self) -> float:
        """The prior spread of h's entries: wide, so that it holds only the modes that are weak."""
        return 4 * float(np.sqrt(np.mean(self.sounding.sizes**2))) + 1e-150

    @property
    def misses(self) -> Reals:
        return self._linear[0]

    @property
    def _unknowns(self) -> Reals:
        h, guess = self.h.ravel().view(np.float64) / self._h_unit, self.guess
        return np.concatenate([h, guess.shift, guess.spread.ravel()][: self._depth])

    @cached_property
    def variances(self) -> Reals:
        variances: Reals = self.sounding.errors.ravel() ** 2 + self.level**2 * self._linear[2]
        return variances

    def _cost(self, variances: Reals) -> float:
        """Minus the log of the posterior, but for terms that the variances alone set."""
        return float(student(self.misses**2 / variances).sum() + np.sum(self._unknowns**2) / 2)

    @cached_property
    def _weighted(self) -> tuple[Reals, Reals, Reals]:
        """Each reading's weight, the weighted Jacobian, and the precision of the unknowns."""
        weights = np.sqrt((_FREEDOM + 1) / (_FREEDOM * self.variances + self.misses**2))
        jacobian = weights[:, None] * self._linear[1]
        precision = blas.dsyrk(1.0, jacobian.T, lower=True)
        precision[np.diag_indices_from(precision)] += 1
        return weights, jacobian, precision

    @cached_property
    def _factor(self) -> tuple[Reals, bool]:
        factor: tuple[Reals, bool] = cho_factor(self._weighted[2], lower=True, check_finite=False)
        return factor

    @cached_property
    def _whitened(self) -> Reals:
        """W, such that W^T W is the hat matrix of the weighted readings."""
        rows = self._weighted[1].T
        return np.asarray(solve_triangular(self._factor[0], rows, lower=True, check_finite=False))

    @cached_property
    def _leverages(self) -> Reals:
        leverages: Reals = np.minimum(np.sum(self._whitened**2, axis=0), 0.999)
        return leverages

    @property
    def held_out(self) -> Reals:
        """Each amplitude as the other readings predict it, to first order."""
        return self.sounding.sizes.ravel() + self.misses / (1 - self._leverages)

    @property
    def misfit(self) -> float:
        """The error to expect of a predicted amplitude beyond the meter's, as a share of it."""
        sizes, errors = self.sounding.sizes.ravel(), self.sounding.errors.ravel()
        # With the loads held, this is the model's own error, which h's uncertainty is no part of.
        power = 1 if self.free == "channel" else 2
        squares = np.sum(self.misses**2 / (1 - self._leverages) ** power) - np.sum(errors**2)
        return float(np.sqrt(max(squares, 0.0) / (np.sum(sizes**2) + 1e-300)))

    @cached_property
    def evidence(self) -> float:
        """The log-probability of the readings, by Laplace's approximation."""
        widths = np.sum(np.log(self.variances)) / 2 + np.sum(np.log(np.diag(self._factor[0])))
        return -self._cost(self.variances) - float(widths)

    def evidence_over(self, other: "LoadFit") -> float:
        return self.evidence - other.evidence

    def unexplained(self, misses: Reals) -> Reals:
        """For rows of other `misses`: the cost that is left once the unknowns have followed."""
        weights = self._weighted[0]
        pulls = (misses * weights) @ self._whitened.T
        taken_up = pulls @ self._whitened
        costs: Reals = student((misses - taken_up / weights) ** 2 / self.variances).sum(axis=1)
        costs += (np.sum(pulls**2, axis=1) - np.sum(taken_up**2, axis=1)) / 2
        return costs

    def stepped(self, damping: float) -> tuple["LoadFit", float]:
        """After one Levenberg-Marquardt step, and the log-likelihood that it gained."""
        weights, jacobian, precision = self._weighted
        factor = self._factor
        if damping:
            damped = precision + damping * np.diag(np.sqrt(np.diag(precision)))
            factor = cho_factor(damped, lower=True, check_finite=False)
        gradient = (weights * self.misses) @ jacobian + self._unknowns
        of_h, rest = np.split(-cho_solve(factor, gradient, check_finite=False), [2 * self.h.size])
        h = self.h + self._h_unit * of_h.view(np.complex128).reshape(self.h.shape)
        guess = self.guess.moved(rest) if len(rest) else self.guess
        trial = replace(self, guess=guess, h=h, level=self._better_level())
        return trial, self._cost(self.variances) - trial._cost(self.variances)

    def _better_level(self) -> float:
        """MacKay's update: the misses' power over the readings that the unknowns leave free."""
        squares = np.sum((self._weighted[0] * self.misses) ** 2)
        factor = np.sqrt(squares / max(np.sum(1 - self._leverages), 1.0))
        return float(np.clip(self.level * np.clip(factor**2, 0.5, 1.5), _LEAST_LEVEL, 1.0))


def student(squares: Reals) -> Reals:
    """Minus the log-likelihood of errors with these squares, in units of their variance."""
    costs: Reals = (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM)
    return costs


def refine(fit: LoadFit, steps: int = _MOST_STEPS) -> LoadFit:
    damping = 0.0
    for _ in range(steps):
        trial, gain = fit.stepped(damping)
        settled = abs(np.log(trial.level / fit.level)) < 0.1
        if gain > 0:
            fit, damping = trial, damping / 4 * (damping > 0.1)
        else:
            damping = max(6 * damping, 0.5)
        if (abs(gain) < _LEAST_GAIN and settled) or damping > 1e3:
            break
    return fit


def fit_as_it_stands(sounding: Sounding, guess: LoadGuess, rng: np.random.Generator) -> LoadFit:
    """How well the guess explains the sounding, with h alone fitted."""
    start = _screen(sounding, [guess], rng, starts=32)[0]
    return refine(replace(start, free="channel", level=_first_level(start)), _CHANNEL_STEPS)


def fit_near(sounding: Sounding, guess: LoadGuess, rng: np.random.Generator) -> LoadFit:
    """The common values and then each port's own, starting from `guess`."""
    return _deepened(fit_as_it_stands(sounding, guess, rng))


def fit_loads(sounding: Sounding, guess: LoadGuess, rng: np.random.Generator) -> LoadFit:
    """`fit_near` if that fits, or else the best from other starts."""
    best = fit_near(sounding, guess, rng)
    if best.misfit < NEAR_MISFIT or not sounding.responds:
        return best
    stated = LoadGuess.nominal(guess.model)
    draws = [stated.moved(step) for step in 1.3 * rng.normal(size=(_DRAWS, len(stated.shift)))]
    miswired = [stated.all_ports(way) for way in miswirings(guess.model.switches)]
    starts = _screen(sounding, [stated, *draws], rng, starts=8)[:_LEADERS]
    starts += [_screen(sounding, [other], rng, starts=16)[0] for other in miswired]
    rival = _deepened(max(map(refine, starts), key=lambda fit: fit.evidence))
    return max(best, rival, key=lambda fit: fit.evidence)


def _deepened(fit: LoadFit) -> LoadFit:
    if fit.free == "channel" and not fit.guess.spread.any():
        fit = refine(replace(fit, free="common", level=_first_level(fit)))
    return refine(replace(fit, free="own", level=_first_level(fit)))


def _first_level(fit: LoadFit) -> float:
    share = np.linalg.norm(fit.misses) / (np.linalg.norm(fit.sounding.sizes) + 1e-300)
    return float(np.clip(1.5 * share, _LEAST_LEVEL, _FIRST_LEVEL))


def _screen(
    sounding: Sounding, guesses: list[LoadGuess], rng: np.random.Generator, starts: int
) -> list[LoadFit]:
    """Each guess with its h by phase retrieval, best first. Weak modes are left for later."""
    models = [guess.applied() for guess in guesses]
    features = sounding.features(np.array([m.vectors(sounding.coders) for m in models]))
    powers = np.sum(np.abs(features) ** 2, axis=(0, 1))
    strong = powers > _WEAK_MODE * powers.sum()
    hs = np.zeros((len(guesses), len(sounding.sizes), len(powers)), np.complex128)
    costs = np.zeros(len(guesses))
    for n, (sizes, weights) in enumerate(zip(sounding.sizes, sounding.weights, strict=True)):
        phases = np.exp(2j * np.pi * rng.random((len(sizes), starts)))
        h, cost = alternate(features[..., strong] * weights[:, None], sizes * weights, phases, 50)
        hs[:, n, strong], costs = h, costs + cost
    return [LoadFit(sounding, guesses[k], hs[k]) for k in np.argsort(costs)]
