"""Pilots chosen from the belief about the channel, with the model kept under watch.

The model is tested on one antenna first and reviewed as readings accumulate. If it disagrees with
them it is refitted, and if that fails the search goes on without it.
"""

import math
from dataclasses import replace

from calibration.antenna.joint_fit import with_models
from calibration.antenna.switch_guess import SwitchGuess
from hil.strategies.baseline import baseline_readings, measure_baseline
from hil.strategies.drift import REPEATS, Stability, search_stability
from hil.strategies.found import Found
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.model_check import check_antenna, describe_switches
from hil.strategies.plan import Steps
from hil.strategies.surrogate import surrogate
from hil.strategies.verify import VERIFY_READINGS
from models.link import Link

# Misfits, as shares of a typical amplitude: worth a refit, worth readings, and beyond use.
_REFIT_ABOVE = 0.06
_INVESTIGATE_ABOVE = 0.13
_ABANDON_ABOVE = 0.35
_REVIEW_GROWTH = 1.3
# The search ends early once the belief's bold draws beat its best setting by less than this.
_ENOUGH_REGRET = 0.01
_ENDGAME_SHARE = 0.18
_ENDGAME_ROUNDS = 4
_EFFORT = 1.4
_SETTLED_EFFORT = 0.5


def adaptive(ledger: Ledger) -> Steps[Found]:
    watch = _Watch(ledger)
    link = yield from watch.first_check()
    learner = None if link is None else (yield from watch.explore(link))
    if learner is None:
        found = yield from surrogate(ledger)
        return replace(found, reason=f"{found.reason}, without the model")
    settled = learner.regret < _ENOUGH_REGRET
    # A small budget leaves a belief too vague to deserve a long search.
    effort = min(len(ledger.readings) / 150, 1.0)
    for _ in range(_ENDGAME_ROUNDS):
        count = min(ledger.remaining - VERIFY_READINGS, _endgame(ledger) // _ENDGAME_ROUNDS)
        if count > 0:
            yield from learner.observe(learner.solve(_EFFORT * effort), "search")
            # A settled belief hardly changes, so later searches only add to the first.
            effort = min(effort, _SETTLED_EFFORT) if settled else effort
        for _ in range(count - 1):
            yield from learner.probe("search", close=True)
    return Found(
        untried=(learner.solve(0.5 * effort),),
        channel=learner.estimator.mean(),
        link=None if learner.link is ledger.task.link else learner.link,
        reason="more readings would not pay" if settled else "budget spent",
        learner=learner,
    )


def _endgame(ledger: Ledger) -> int:
    """The last pilots, which try the finds of the deep search and their close rivals."""
    return min(round(_ENDGAME_SHARE * ledger.task.budget), 9 * len(ledger.task.link.tx) + 12)


def _all_alike(link: Link, guesses: dict[int, SwitchGuess]) -> Link:
    """The link with these antennas mended, and the first one's kind of switch on the others."""
    first = next(iter(guesses.values()))
    return with_models(link, lambda a, m: (guesses.get(a) or first.shared_with(m)).applied())


class _Watch:
    """The search up to its endgame. Methods return None when the model has to be given up."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, link = ledger, ledger.task.link
        self.unchecked = [a for a, m in enumerate((*link.tx, *link.rx)) if m.switch_count]
        self.has_switches = bool(self.unchecked)
        self.said: set[str] = set()
        self.scatter = 0.0

    def first_check(self) -> Steps[Link | None]:
        ledger, link = self.ledger, self.ledger.task.link
        if not self.unchecked:
            return link
        antenna = self.unchecked[0]
        verdict = yield from check_antenna(ledger, link, ledger.ranked()[0].setting, antenna)
        if verdict.unsteady:
            if self._heed(verdict.unsteady, 2 * verdict.unsteady.scatter):
                yield from self._renew_baseline(link)
            return link
        self.unchecked.remove(antenna)
        if (guess := verdict.guess) is None:
            return link if verdict.usable else None
        self.said.add("refit")
        link = _all_alike(link, {antenna: guess})
        yield from self._renew_baseline(link)
        return link

    def _renew_baseline(self, link: Link) -> Steps[None]:
        """A baseline chosen by a wrong model, or for another channel, would flatter the gain."""
        if self.ledger.remaining > 3 * baseline_readings(link) + VERIFY_READINGS:
            yield from measure_baseline(self.ledger, link)

    def explore(self, link: Link) -> Steps[Learner | None]:
        ledger = self.ledger
        learner: Learner | None = Learner(ledger, link, ledger.readings[ledger.fresh_from :])
        review_at = len(ledger.readings) + 40
        while learner and self._spare() > 0 and learner.regret >= _ENOUGH_REGRET:
            yield from learner.probe("search")
            if len(ledger.readings) >= review_at or self._spare() == REPEATS:
                learner = yield from self._review(learner)
                review_at = round(_REVIEW_GROWTH * len(ledger.readings))
        return learner

    def _spare(self) -> int:
        return self.ledger.remaining - VERIFY_READINGS - _endgame(self.ledger)

    def _review(self, learner: Learner) -> Steps[Learner | None]:
        estimator = learner.estimator
        if not learner.started:
            return learner
        estimator.refine(3)
        if self._misfit(learner) > _INVESTIGATE_ABOVE and self._spare() >= REPEATS:
            stability = yield from search_stability(learner)
            if self._heed(stability, estimator.misfit):
                learner.age(stability.drift)
                yield from self._renew_baseline(learner.link)
                return learner
            if learner.aged:
                # So few repeats can take a jump for a drift. The old belief is then at fault.
                learner.start_over(self.ledger.readings[self.ledger.fresh_from :])
                return learner
        misfit = self._misfit(learner)
        if (
            (misfit > _REFIT_ABOVE or "refit" in self.said)
            and self.has_switches
            and learner.refit()
            and misfit > _INVESTIGATE_ABOVE
        ):
            model = next(m for m in (*learner.link.tx, *learner.link.rx) if m.switch_count)
            self._say(
                "refit",
                f"readings are {misfit:.0%} off the model, so the switches were refitted "
                f"({describe_switches(SwitchGuess.nominal(model))}). `hil calibrate` would do better",
            )
        misfit = self._misfit(learner)
        if misfit <= _INVESTIGATE_ABOVE:
            return learner
        if self.unchecked:
            return (yield from self._check_the_rest(learner))
        off = f"readings stay {misfit:.0%} off the model"
        if misfit > _ABANDON_ABOVE:
            self._say("abandon", f"{off}, so the search goes on without it: run `hil calibrate`")
            return None
        self._say("poor", f"{off}, which costs power: run `hil calibrate`")
        return learner

    def _heed(self, stability: Stability, least_drift: float) -> bool:
        """Warn of what the repeated readings showed. True if the channel has moved."""
        self.scatter = stability.scatter
        if stability.drift > least_drift:
            self._say(
                "drift",
                f"the channel moved by {min(stability.drift, 1):.0%} during the search, so the "
                "earlier readings were discounted: keep the room still, or use --track",
            )
            self.ledger.fresh_from = len(self.ledger.readings) - REPEATS
            return True
        if self.scatter > _INVESTIGATE_ABOVE / 2:
            self._say(
                "scatter",
                f"repeated readings scatter by {self.scatter:.0%}, which costs power: raise "
                "the meter's `nplc` or the `settling_time`, or keep the room still",
            )
        return False

    def _misfit(self, learner: Learner) -> float:
        """The part of the readings' misfit that is the model's fault."""
        return math.sqrt(max(learner.estimator.misfit**2 - self.scatter**2, 0.0))

    def _check_the_rest(self, learner: Learner) -> Steps[Learner | None]:
        ledger, link, first = self.ledger, learner.link, len(self.ledger.readings)
        held, guesses = ledger.ranked()[0].setting, dict[int, SwitchGuess]()
        while self.unchecked:
            antenna = self.unchecked.pop()
            verdict = yield from check_antenna(ledger, link, held, antenna)
            if not verdict.usable:
                return None
            if verdict.guess:
                guesses[antenna] = verdict.guess
                link = with_models(link, lambda a, m: guesses[a].applied() if a in guesses else m)
        if not guesses:
            learner.estimator.add_all(ledger.readings[first:])
            return learner
        # An antenna can pass its check on wrong values, if its channel hides them. So all are
        # taken to be alike, unless the readings speak against it.
        links = _all_alike(link, guesses), link
        rivals = [Learner(ledger, rival, ledger.readings[ledger.fresh_from :]) for rival in links]
        return min(rivals, key=lambda rival: max(rival.estimator.misfit, _REFIT_ABOVE))

    def _say(self, topic: str, message: str) -> None:
        if topic not in self.said:
            self.said.add(topic)
            self.ledger.task.warn(message)
