"""Choosing each reading from the belief about the channel, and learning from it."""

from collections.abc import Sequence

import numpy as np

from calibration.antenna.joint_fit import refit_switches
from calibration.antenna.joint_loads import JointLoads
from calibration.channel.estimator import ChannelEstimator
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search, stock_pools
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.link import REFERENCE_POWER_W, Link
from models.setting import Reading, Setting

# Draws are spread wider than the belief: a reading then teaches more, and costs little more power.
_WIDENING = 1.5
# A close candidate rivals the best setting, so it is drawn from the belief as it is.
_CLOSE_WIDENING = 1.0
# For a link of two antennas. More draws offer a more telling one, and each costs an ascent.
_EXTRA_DRAWS = 7
# Of the look beyond a pool: compute between two readings against the chance of a better coder.
_WALK_STEPS = 300
# Random pilots before the belief is used. Fewer give it a poor scale; more are not aimed.
_FIRST_READINGS = 6
# Readings over which regret is averaged. Fewer let lucky draws end a search; more end it late.
_REGRET_MEMORY = 15
# A larger drift counts as a new channel. A lower limit throws away what is still known, and a
# higher one keeps a belief that misleads.
_FORGET_ABOVE = 0.85


class Learner:
    """Thompson sampling: each candidate is the best setting for one draw from the belief.

    `best` is the best setting for the mean, and `regret` the share of DC power by which it has
    lately fallen short of each draw's own best. `surprise` is how far the last reading was from
    its prediction, in standard errors.
    """

    def __init__(self, ledger: Ledger, link: Link, readings: Sequence[Reading]) -> None:
        self.ledger, self.rng = ledger, ledger.task.rng
        self.search = Search(link, self.rng, stock_pools(link, _stock_effort(link)), quick=True)
        self.estimator = ChannelEstimator(link, ledger.zero)
        self.estimator.add_all(readings)
        self._loads = JointLoads(link)
        self.regret, self.surprise = 1.0, 0.0
        self.best = self._last = self._random()
        self._probes, self._memory = 0, _REGRET_MEMORY

    @property
    def link(self) -> Link:
        return self.estimator.link

    @property
    def started(self) -> bool:
        """Whether each radio has been heard often enough for the belief to have a scale."""
        beliefs = [part.posterior for part in self.estimator.parts]
        return all(belief.aged or len(belief) >= _FIRST_READINGS for belief in beliefs)

    @property
    def aged(self) -> bool:
        """Whether the belief rests on readings from before the channel moved."""
        return any(part.posterior.aged for part in self.estimator.parts)

    def probe(self, purpose: str, *, close: bool = False) -> Steps[Reading]:
        """Measure one candidate. A `close` one is nearer the mean, and looks beyond the pools.

        Coders found that way outshine the pools' own, and would hold later candidates near them.
        """
        if not self.started:
            return (yield from self.observe(self._random().setting(), purpose))
        self._probes += 1
        self.estimator.keep_up()
        mean = self.estimator.mean()
        if self._probes % 3 == 1:
            self._improve(Problem(self.link, mean, REFERENCE_POWER_W), close)
        options = []
        for start in self._starts():
            widening = _CLOSE_WIDENING if close else _WIDENING
            draw = mean + widening * self.estimator.deviation(self.rng)
            problem = Problem(self.link, draw, REFERENCE_POWER_W)
            option = self.search.ascend(problem, start or self.search.random_start(problem))
            options.append((self._worth(option), option, problem))
        _, option, problem = max(options, key=lambda entry: entry[0])
        self._last = self._walk(problem, option) if close else option
        shortfall = 1 - problem.value(self.best) / (self._last.p_dc_w + 1e-300)
        self.regret += (max(shortfall, 0.0) - self.regret) / self._memory
        return (yield from self.observe(self._last.setting(), purpose))

    def observe(self, setting: Setting, purpose: str) -> Steps[Reading]:
        """Measure a setting beside its prediction, and learn from it."""
        reading = yield from self.ledger.measure(setting, purpose, self.predict_w(setting))
        surprises = self.estimator.add(reading)
        self.surprise = float(np.sqrt(np.sum(surprises**2) / max(len(surprises), 1)))
        return reading

    def predict_w(self, setting: Setting) -> float | None:
        if not self.started:
            return None
        return self.link.rectified_w(REFERENCE_POWER_W * self.estimator.predict(setting)[0] ** 2)

    def solve(self, effort: float) -> Setting:
        """Search afresh for `best`."""
        self.estimator.refine(3)
        problem = Problem(self.link, self.estimator.mean(), REFERENCE_POWER_W)
        self.best = self.search.solve(problem, effort, [self.best, self._last])
        return self.best.setting()

    def refit(self) -> bool:
        """Refine the loads' values from all readings. True if they changed."""
        estimator = self.estimator
        if not estimator.readings or not refit_switches(estimator) | self._loads.refit(estimator):
            return False
        self.search = self.search.remodelled(self.link)
        self.best, self._last = map(self._revalued, (self.best, self._last))
        return True

    def age(self, drift: float) -> None:
        """Allow for the channel having moved by `drift`, a share of its norm."""
        if drift < _FORGET_ABOVE:
            self.estimator.age(drift)
        else:
            self.start_over([])
        self.regret, self._memory = drift, _REGRET_MEMORY // 2

    def start_over(self, readings: Sequence[Reading]) -> None:
        """Forget the belief, and learn from these readings alone."""
        self.estimator = ChannelEstimator(self.link, self.ledger.zero)
        self.estimator.add_all(readings)
        self.regret = 1.0

    def _starts(self) -> list[Candidate | None]:
        """Where each draw's search begins; None is at random. A large link affords fewer draws."""
        starts, antennas = [None, self.best, self._last], len(self.best.states)
        if antennas <= 2:
            return [None] * _EXTRA_DRAWS + starts
        return starts if antennas <= 4 else [starts[self._probes % 3]]

    def _worth(self, option: Candidate) -> float:
        """A reading is worth most where the field is both strong and uncertain."""
        sizes, variances = self.estimator.predict(option.setting(), option.vectors)
        return float(np.sum(sizes**2 * variances))

    def _improve(self, problem: Problem, close: bool) -> None:
        rivals = [self.search.ascend(problem, start) for start in (self.best, self._last)]
        best = max(rivals, key=lambda rival: rival.p_dc_w)
        self.best = self._walk(problem, best) if close else best

    def _walk(self, problem: Problem, candidate: Candidate) -> Candidate:
        """A short look beyond one antenna's pool. Over a run these add up to a deep search."""
        antennas = problem.antennas(candidate)
        if not antennas:
            return candidate
        return self.search.deepen(problem, candidate, _WALK_STEPS, [self.rng.choice(antennas)])

    def _random(self) -> Candidate:
        shape = (*self.link.channel_shape, 2)
        channel = self.rng.normal(size=shape).view(np.complex128)[..., 0]
        return self.search.random_start(Problem(self.link, channel, REFERENCE_POWER_W))

    def _revalued(self, candidate: Candidate) -> Candidate:
        models = (*self.link.tx, *self.link.rx)
        for antenna, (model, bits) in enumerate(zip(models, candidate.states, strict=True)):
            candidate = candidate.with_coder(antenna, bits, model.vectors(bits))
        return candidate


def _stock_effort(link: Link) -> float:
    """Few antennas leave time for larger pools, and lean more on each one's rare coders."""
    models = [model for model in (*link.tx, *link.rx) if model.switch_count]
    return max(3 / len(set(models)), 1.0) if 0 < len(models) <= 3 else 1.0
