"""The end of a search, in which measured rivals decide what the model cannot.

A deep search finds the model's errors as surely as the antennas' resonances: its best setting is
overrated, and the true best is underrated. So rivals near the top are measured, by upper
confidence bound, and what the model misses of each coder is learnt.
"""

from collections import deque

import numpy as np

from calibration.channel.residuals import CoderSet, Residuals
from hil.optimize.problem import Candidate, Problem
from hil.strategies.acquisition import LINEAR
from hil.strategies.learner import Learner
from hil.strategies.model_review import ModelReview
from hil.strategies.plan import Steps
from models.arrays import Complexes, Reals
from models.link import REFERENCE_POWER_W
from models.setting import Setting

# A rival's upper bound is this many spreads above its mean. More looks further, and confirms less.
_BOUND = 2.0
# Near rivals share their errors, which so seem smaller than they are between unlike coders. Every
# other reading therefore goes by this spread of a coder's error, until so few are left. More of
# them find more underrated peaks, and leave fewer readings to climb those.
_WIDE_SPREAD, _LAST_WIDE = 0.04, 20
# New rivals for each reading: answers to channels with noise of up to this share of the RMS entry,
# and other coders for one antenna. More offer better ones, and take time.
_ANSWERS, _PERTURBATION, _ALTERNATIVES = 8, 0.7, 4
# The unmeasured rivals that are kept, and the latest readings that count: compute against memory.
_MOST_RIVALS, _MOST_READINGS = 160, 200
# Readings between two fits of the residuals' spreads, and between two refits of the model.
_LEARN_EVERY, _REFIT_EVERY = 12, 36
# The race ends once no unmeasured rival's bound has beaten the leader by this share of the
# amplitude, for this many readings. Lower and longer spend more readings on the last percent.
_LEAST_GAIN, _PATIENCE = 0.006, 50
# Coders whose errors spread less than this are not worth a refit of the model.
_WORTH_A_REFIT = 0.015
# The room is suspected when most of this many readings are off by this share of the amplitude. A
# lower share sees smaller changes, and more often spends readings on what is the model's error.
# Repeats must then show twice as much drift, since people who come and go give about as much.
_WATCHED, _SUSPICIOUS = 8, 0.1
# Of the search that opens the race, for which the meter waits about a second. With less, the race
# is more often run on a lower peak than the belief's highest.
_EFFORT = 0.3


class Race:
    """`leaders` are the settings that are expected to give the most, best first."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._residuals = learner, Residuals()
        self._rivals: dict[bytes, tuple[Candidate, Complexes]] = {}
        # For each reading: its rival, its place among all readings, and its DC power.
        self._taken: list[tuple[bytes, int, float]] = []
        self._leader = learner.best
        self._next: Candidate | None = None
        self._idle = 0
        self.leaders: tuple[Setting, ...] = ()

    def run(self, kept: int, review: ModelReview) -> Steps[bool]:
        """Until `kept` readings are left, or no rival is. False if the channel moved first."""
        learner, ledger = self._learner, self._learner.ledger
        if not learner.started:
            return True
        misses, suspicious = deque[float](maxlen=_WATCHED), _SUSPICIOUS
        if learner.refit():
            self._revalue()
        for rival in learner.search_all_pairs(_EFFORT):
            self._rivals[rival.key] = self._entry(rival)
        while ledger.remaining > kept and self._idle < _PATIENCE:
            yield from self.measure("search")
            _, predicted_w, measured_w = ledger.predictions[-1]
            misses.append(LINEAR * abs(np.log((measured_w + 1e-300) / (predicted_w + 1e-300))))
            if len(misses) == _WATCHED and np.median(misses) > suspicious:
                if (yield from review.moved(learner, 2 * suspicious)):
                    return False
                misses, suspicious = deque(maxlen=_WATCHED), 2 * suspicious
            due = len(self._taken) % _REFIT_EVERY == 0
            worth = self._residuals.spreads[0] > _WORTH_A_REFIT
            if due and worth and learner.refit():
                self._revalue()
        self._choose()
        return True

    def measure(self, purpose: str) -> Steps[None]:
        """The next rival. Meanwhile the one after it is chosen, after a slice of deep search."""
        learner, chosen = self._learner, self._next or self._choose()
        entry = self._rivals[chosen.key]

        def meanwhile() -> None:
            learner.search_deeply()
            self._next = self._choose(chosen.key)

        reading = yield from learner.observe(chosen.setting(), purpose, chosen.vectors, meanwhile)
        self._rivals[chosen.key] = entry
        self._taken.append((chosen.key, reading.index, learner.ledger.predictions[-1].measured_w))

    def _revalue(self) -> None:
        """For a model that has changed."""
        revalued = self._learner.search.revalued
        self._rivals = {key: self._entry(revalued(own)) for key, (own, _) in self._rivals.items()}
        self._leader, self._next = revalued(self._leader), None

    def _entry(self, rival: Candidate) -> tuple[Candidate, Complexes]:
        return rival, self._learner.estimator.features(rival.setting(), rival.vectors)

    def _choose(self, pending: bytes | None = None) -> Candidate:
        """Find the leader, and return the next rival. The `pending` one is being measured."""
        learner, estimator = self._learner, self._learner.estimator
        estimator.keep_up()
        problem = Problem(learner.link, estimator.mean(), REFERENCE_POWER_W)
        self._recruit(problem)
        keys, (rivals, rows) = list(self._rivals), zip(*self._rivals.values(), strict=True)
        features, mean = np.array(rows), estimator.mean()
        drawn = mean + estimator.deviation(learner.rng)
        expected, bounds = (self._strengths(problem, features, own) for own in (mean, drawn))
        errors, spreads, measured = self._errors(keys, self._coders(rivals), expected)
        expected, bounds = expected + errors, bounds + errors + _BOUND * spreads
        wide = bounds + _BOUND * spreads * max(_WIDE_SPREAD / self._residuals.spreads[0] - 1, 0.0)
        order = np.argsort(-expected)
        self._leader, self.leaders = rivals[order[0]], tuple(rivals[k].setting() for k in order[:2])
        to_beat = bounds[order[0]] - _BOUND * spreads[order[0]] + _LEAST_GAIN
        if pending in self._rivals:
            bounds[keys.index(pending)] = wide[keys.index(pending)] = -np.inf
        exploring = len(self._taken) % 2 == 0 and learner.ledger.remaining > _LAST_WIDE
        promising = np.any(np.delete(bounds, list(measured)) > to_beat)
        self._idle = 0 if promising else self._idle + 1
        ranks = np.minimum(*(np.argsort(np.argsort(-own)) for own in (bounds, wide)))
        for k in [k for k in np.argsort(ranks) if k not in measured][_MOST_RIVALS:]:
            del self._rivals[keys[k]]
        chosen: Candidate = rivals[int(np.argmax(wide if exploring else bounds))]
        return chosen

    def _recruit(self, problem: Problem) -> None:
        learner, search = self._learner, self._learner.search
        leader, fields = self._leader, search.perturbed(problem, _PERTURBATION, _ANSWERS)
        starts = [leader, search.random_start(problem), *[leader] * (_ANSWERS - 2)]
        found = [learner.best, *learner.deep_search.finds, *search.respond(problem, fields, starts)]
        if antennas := problem.antennas(leader):
            antenna = int(learner.rng.choice(antennas))
            found += search.alternatives(problem, leader, antenna, _ALTERNATIVES)
        for rival in found:
            if rival.key not in self._rivals:
                self._rivals[rival.key] = self._entry(
                    problem.beamform(learner.search.revalued(rival))
                )
        # Its weights were for an earlier belief, and a reading of them need not be kept apart.
        if leader.key in self._rivals and leader.key not in {key for key, _, _ in self._taken}:
            self._rivals[leader.key] = self._entry(problem.beamform(leader))

    def _strengths(self, problem: Problem, features: Complexes, channel: Complexes) -> Reals:
        """The logarithm of each rival's DC power to the `LINEAR`."""
        sizes = np.zeros((len(problem.link.rectifiers), len(features)))
        for part in self._learner.estimator.parts:
            sizes[part.rectifier] += np.abs(features[:, part.entries] @ channel.flat[part.entries])
        powers_w = problem.rectified_w(np.sqrt(REFERENCE_POWER_W) * sizes).sum(axis=0)
        strengths: Reals = LINEAR * np.log(powers_w + 1e-300)
        return strengths

    def _errors(
        self, keys: list[bytes], rivals: CoderSet, expected: Reals
    ) -> tuple[Reals, Reals, set[int]]:
        """Each rival's error by the readings so far, its spread, and the rivals that have any."""
        if not self._taken:
            return 0 * expected, self._residuals.spreads[0] * np.sqrt(rivals.variances), set()
        places = {key: k for k, key in enumerate(keys)}
        taken, times, powers_w = zip(*self._taken[-_MOST_READINGS:], strict=True)
        chosen = np.array([places[key] for key in taken])
        # A reading far from its prediction says no more than that the rival is a poor one.
        residuals = LINEAR * np.log(np.maximum(powers_w, 1e-300)) - expected[chosen]
        known = rivals.part(chosen), np.array(times, float), np.clip(residuals, -0.3, 0.3)
        if len(self._taken) % _LEARN_EVERY == 0:
            self._residuals.learn(*known)
        return *self._residuals.predict(*known, rivals), set(chosen.tolist())

    def _coders(self, rivals: tuple[Candidate, ...]) -> CoderSet:
        """Receive antennas are taken to count alike."""
        states = zip(*(rival.states for rival in rivals), strict=True)
        tables = (pool.network.reflections for pool in self._learner.search.pools)
        sent, count = np.abs([r.tx_weights for r in rivals]) ** 2, len(self._learner.link.rx)
        shares = np.hstack([sent, np.full((len(rivals), count), 1 / count)])
        return CoderSet.of(zip(tables, map(np.array, states), strict=True), shares)
