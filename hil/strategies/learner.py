"""Choosing each reading from the belief about the channel, and learning from it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calibration.antenna.network_refit import NetworkRefit
from calibration.channel.estimator import ChannelEstimator, channel_unknowns
from hil.optimize.deep_search import DeepSearch
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search, stock_pools
from hil.optimize.starts import best_of, with_coders
from hil.optimize.thorough import finalists
from hil.strategies.acquisition import Forecast
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Start, Steps
from models.arrays import Complexes
from models.link import REFERENCE_POWER_W, Link
from models.setting import Reading, Setting

# The spreads of the draws, as multiples of the belief's. Narrow draws give readings whose phase is
# known, and wide ones look further.
_SPREADS = (0.5, 1.0, 1.5, 0.75)
# Random pilots before the belief is used. Fewer give it a poor scale; more are not aimed.
_FIRST_READINGS = 6
# Readings over which regret is averaged. Fewer let lucky draws end a search; more end it late.
_REGRET_MEMORY = 8
# The belief is surer than it should be of where it has not looked. With draws this much wider,
# `likely_loss` is about what runs lose in simulation. Wider ones warn of more losses, real or not.
_LOSS_SPREAD = 1.5
# With fewer readings than this for each unknown of the channel, a budget is tight: compute and time
# are then spent to save readings. A higher limit gains a little power, at a slower pace.
_TIGHT_BUDGET = 1.5
# A mode with less than this share of good coders' power seldom decides which peak is the highest.
_STRONG_MODE = 0.025
# A fit may be false if its misfit is above this, with fewer readings than this for each unknown.
# Wider limits spend more of the meter's time on models that really are poor.
_SUSPECT_MISFIT, _READINGS_TO_LOCK = 0.06, 3
# A larger drift counts as a new channel. A lower limit throws away what is still known, and a
# higher one keeps a belief that misleads.
_FORGET_ABOVE = 0.85


class _Exploring(NamedTuple):
    """How each reading is chosen. More `draws` offer a more telling one, and take longer.

    With more readings left than `horizon`, a share of the unknowns, the draws widen with the root
    of that, up to `most_reach` times, and a share of them are `roaming` from random coders. That
    finds other peaks, and climbs this one more slowly. The deep search's `finds` win every draw
    near them, and so hold the readings there.
    """

    draws: int
    horizon: float
    most_reach: float
    roaming: float
    finds: bool


# For a budget that can learn the whole channel, and for one that must stay near what it has found.
_WIDELY, _NEARBY = _Exploring(32, 0.1, 3.0, 0.25, False), _Exploring(96, 0.2, 2.0, 0.5, True)


class Learner:
    """Each candidate answers one draw from the belief, and is the one that would teach the most.

    `best` is the best setting for the mean, and `regret` the share of DC power by which such a
    setting has lately fallen short of each draw's own. `surprise` is how far the last reading was
    from its prediction, in standard errors. `start` is where an earlier run ended.
    """

    def __init__(
        self, ledger: Ledger, link: Link, readings: Sequence[Reading], start: Start | None = None
    ) -> None:
        self.ledger, self.rng = ledger, ledger.task.rng
        self.search = Search(link, self.rng, stock_pools(link, stock_effort(link)), quick=True)
        self.deep_search = DeepSearch()
        self._earlier = start.channel if start else None
        self.estimator = self._estimator_of(link, readings)
        self.networks = NetworkRefit(link, ledger.task.calibrated)
        self.regret, self.surprise = 1.0, 0.0
        self.best = (
            self._adopted(start.setting, Problem(link, start.channel, REFERENCE_POWER_W))
            if start
            else self._random()
        )
        self._next: Candidate | None = None

    @property
    def link(self) -> Link:
        return self.estimator.link

    @cached_property
    def strong_unknowns(self) -> float:
        """`channel_unknowns`, in which a weak mode, such as a cable's, counts only in part."""
        shares = []
        for pool in self.search.pools:
            powers = np.sum(np.abs(pool.vectors) ** 2, axis=0)
            shares.append(np.mean(np.minimum(powers / (_STRONG_MODE * powers.sum() + 1e-300), 1.0)))
        tx, rx = np.split(shares, [len(self.link.tx)])
        return float(channel_unknowns(self.link) * tx.mean() * rx.mean())

    @property
    def started(self) -> bool:
        """Whether each radio has been heard often enough for the belief to have a scale."""
        beliefs = [part.posterior for part in self.estimator.parts]
        return all(belief.aged or len(belief) >= _FIRST_READINGS for belief in beliefs)

    @property
    def aged(self) -> bool:
        """Whether the belief rests on readings from before the channel moved."""
        return any(part.posterior.aged for part in self.estimator.parts)

    def probe(
        self, purpose: str, left: int, *, deep: bool = False, ahead: bool = False
    ) -> Steps[Reading]:
        """Measure the candidate that teaches the most, if `left` readings remain to learn from.

        While it is read, `deep` adds a slice of the deep search. With `ahead` the next candidate is
        chosen too, at the price of not knowing this one's reading.
        """
        if not self.started:
            return (yield from self.observe(self._random().setting(), purpose))
        chosen, self._next = self._next or self._choose(left), None

        def meanwhile() -> None:
            if deep:
                self.search_deeply()
            if ahead:
                self._next = self._choose(left, chosen, climbs=not deep)

        return (yield from self.observe(chosen.setting(), purpose, chosen.vectors, meanwhile))

    def observe(
        self,
        setting: Setting,
        purpose: str,
        vectors: Sequence[Complexes] = (),
        meanwhile: Callable[[], None] | None = None,
    ) -> Steps[Reading]:
        """Measure a setting beside its prediction, and learn from it."""
        predicted_w = self.predict_w(setting, vectors)
        reading = yield from self.ledger.measure(setting, purpose, predicted_w, meanwhile)
        surprises = self.estimator.add(reading)
        self.surprise = float(np.sqrt(np.sum(surprises**2) / max(len(surprises), 1)))
        return reading

    def predict_w(self, setting: Setting, vectors: Sequence[Complexes] = ()) -> float | None:
        if not self.started:
            return None
        sizes, _ = self.estimator.predict(setting, vectors)
        return self.link.rectified_w(REFERENCE_POWER_W * sizes**2)

    def search_deeply(self) -> None:
        """One slice of the deep search for `best`."""
        self.best = self.deep_search.advance(self.search, self._problem(), self.best)

    def solve(self, effort: float) -> Setting:
        """Search afresh for `best`."""
        self.estimator.refine(3)
        self.best = self.search.solve(self._problem(), effort, [self.best])
        return self.best.setting()

    def search_all_pairs(self, effort: float) -> list[Candidate]:
        """Other peaks of the mean, by the search that rates every pair of pooled coders."""
        problem = self._problem()
        settings = finalists(problem, self.rng, effort, pools=self.search.pools)
        found = [self._adopted(setting, problem) for setting in settings]
        self.best = max(problem.beamform(self.best), *found, key=lambda own: own.p_dc_w)
        return found

    def likely_loss(self) -> float:
        """The share of DC power that `best` probably lacks, because the channel is not known."""
        problem, mean = self._problem(), self.estimator.mean()
        draws = mean + _LOSS_SPREAD * self.estimator.deviation(self.rng, _WIDELY.draws)
        # Each draw is answered twice: on this peak, and from random coders.
        channels = np.concatenate([mean[None], draws, draws])
        starts = [self.best] * (1 + len(draws)) + [
            self.search.rough_start(self.best) for _ in draws
        ]
        fields = np.sqrt(REFERENCE_POWER_W) * channels
        _, *answers = self.search.respond(problem, fields, starts, sweeps=3)
        shortfalls = Forecast(self.estimator, problem, [self.best, *answers]).shortfalls(channels)
        return float(shortfalls[1:].reshape(2, -1).max(axis=0).mean())

    def refit(self) -> bool:
        """Refine the model of the antennas from all readings. True if it changed."""
        if not self.networks.refit(self.estimator):
            return False
        self.search = self.search.remodelled(self.link)
        self.best, self._next = self.search.revalued(self.best), None
        return True

    def age(self, drift: float) -> None:
        """Allow for the channel having moved by `drift`, a share of its norm."""
        if drift < _FORGET_ABOVE:
            self.estimator.age(drift)
        else:
            self.start_over([])
        self.regret, self._next = drift, None

    def start_over(self, readings: Sequence[Reading]) -> None:
        """Forget the belief, and learn from these readings alone."""
        self._earlier = None
        self.estimator = self._estimator_of(self.link, readings)
        self.regret, self._next = 1.0, None

    def leave_false_fit(self) -> None:
        """Early phases can lock the belief onto a wrong channel, which passes for a poor model.

        The same readings in another order lock onto another, or the right one. No order halves the
        misfit of a model that really is poor.
        """
        readings, misfit = self.estimator.readings, self.estimator.misfit
        few = len(readings) < _READINGS_TO_LOCK * channel_unknowns(self.link)
        for _ in range(2 if few and misfit > _SUSPECT_MISFIT and not self.aged else 0):
            shuffled = [readings[k] for k in self.rng.permutation(len(readings))]
            (rival := self._estimator_of(self.link, shuffled)).refine(3)
            if rival.misfit < misfit / 2:
                self.estimator, self.regret, self._next = rival, 1.0, None
                return

    def _estimator_of(self, link: Link, readings: Sequence[Reading]) -> ChannelEstimator:
        tight = tight_budget(self.ledger)
        estimator = ChannelEstimator(link, self.ledger.zero, self._earlier, low_rank=tight)
        estimator.add_all(readings)
        return estimator

    def _problem(self) -> Problem:
        return Problem(self.link, self.estimator.mean(), REFERENCE_POWER_W)

    def _choose(
        self, left: int, pending: Candidate | None = None, *, climbs: bool = True
    ) -> Candidate:
        """It also `climbs` from `best`, unless a slice of the deep search has just done as much."""
        self.estimator.keep_up()
        problem, way = self._problem(), _NEARBY if tight_budget(self.ledger) else _WIDELY
        if climbs:
            self.best = self.search.ascend(problem, self.best)
        count = way.draws if len(self.best.states) <= 4 else way.draws // 2
        horizon = left / (way.horizon * channel_unknowns(self.link))
        reach = min(max(horizon, 1.0) ** 0.5, way.most_reach)
        spreads = np.append(0.0, reach * np.resize(_SPREADS, count - 1))
        deviations = self.estimator.deviation(self.rng, count)
        draws = self.estimator.mean() + spreads[:, None, None] * deviations
        roaming = round(way.roaming * count) if reach > 1 else 0
        starts = [self.best] * (count - roaming)
        starts += [self.search.rough_start(self.best) for _ in range(roaming)]
        fields = np.sqrt(REFERENCE_POWER_W) * draws
        options = self.search.respond(
            problem, fields, starts, sweeps=1 + (reach > 1), finds=way.finds
        )
        forecast = Forecast(self.estimator, problem, options, pending)
        if (leader := int(np.argmax(forecast.strengths))) and climbs:
            rival = self.search.ascend(problem, options[leader])
            self.best = max(self.best, rival, key=lambda candidate: candidate.p_dc_w)
        # Shortfall goes with the square of the spread.
        shortfall = float(forecast.shortfalls(draws).sum() / (spreads @ spreads))
        self.regret += (shortfall - self.regret) / _REGRET_MEMORY
        return options[int(np.argmax(forecast.knowledge(reach, self.rng)))]

    def _adopted(self, setting: Setting, problem: Problem) -> Candidate:
        """Its coders join the pools."""
        models = (*self.link.tx, *self.link.rx)
        coders = zip(models, (*setting.tx_coders, *setting.rx_coders), strict=True)
        states = tuple(model.states(coder) for model, coder in coders)
        for pool, own in zip(self.search.pools, states, strict=True):
            pool.add(own[None])
        return best_of(with_coders(problem, states))

    def _random(self) -> Candidate:
        shape = (*self.link.channel_shape, 2)
        channel = self.rng.normal(size=shape).view(np.complex128)[..., 0]
        return self.search.random_start(Problem(self.link, channel, REFERENCE_POWER_W))


def tight_budget(ledger: Ledger) -> bool:
    return ledger.task.budget < _TIGHT_BUDGET * channel_unknowns(ledger.task.link)


def stock_effort(link: Link) -> float:
    """Few antennas leave time for larger pools, and lean more on each one's rare coders."""
    models = [model for model in (*link.tx, *link.rx) if model.switch_count]
    return max(3 / len(set(models)), 1.0) if 0 < len(models) <= 3 else 1.0
