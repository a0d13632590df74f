"""Keeping a search's model under review: testing it, refitting it, or giving it up."""

import math

from calibration.antenna.antenna_fit import Correction
from calibration.antenna.links import remodelled
from calibration.antenna.port_loads import PortLoads
from hil.strategies.baseline import baseline_readings, measure_baseline
from hil.strategies.drift import REPEATS, Stability, search_stability
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.model_check import check_antenna, describe_loads, learn_loads, sweep_readings
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from models.link import Link
from models.network import Network

# Misfits, as shares of a typical amplitude, at which a review does more. The first costs only
# compute: a lower one refits to noise, and a higher one leaves small errors in the switch values.
_REFIT_ABOVE = 0.06
# Past this, readings go to finding the cause. A lower one takes them from the search more often,
# and a higher one lets drift and faults pass.
_INVESTIGATE_ABOVE = 0.13
# Past this, with every antenna checked, the model is given up. A lower one drops models that still
# guide the search, and a higher one follows models that mislead it.
_ABANDON_ABOVE = 0.35


def _mended(link: Link, corrections: dict[int, Correction], *, all_alike: bool) -> Link:
    """With `all_alike`, the first one's values also go to the other antennas that have its part."""

    def mended(antenna: int, model: Network) -> Network:
        if antenna in corrections:
            return corrections[antenna].applied(model)
        alike = [found for found in corrections.values() if all_alike and found.loads.suits(model)]
        return alike[0].shared_with(model).applied(model) if alike else model

    return remodelled(link, mended)


def has_many_states(link: Link) -> bool:
    return any(map(sweep_readings, link.antennas))


def with_loads_learnt(ledger: Ledger, kept: int) -> Steps[Link | None]:
    """For a search that reviews nothing: the model, checked first if it has many-state loads.

    A tolerance that costs switches some power leaves their resonant coders worthless.
    """
    if ledger.task.calibrated or not has_many_states(ledger.task.link):
        return ledger.task.link
    return (yield from ModelReview(ledger, kept).first_check())


class ModelReview:
    """What a search knows of its model. Methods return None when the model has to be given up.

    `unchecked` are the antennas that have not been tested alone. `refitted` says that the switch
    values now come from this run's readings, so that every later review refines them. `scatter` is
    the share of an amplitude by which repeated readings differ, for which the model is not blamed.
    `kept` readings of the budget are left for the end of the search.
    """

    def __init__(self, ledger: Ledger, kept: int) -> None:
        self.ledger, link = ledger, ledger.task.link
        self.unchecked = [a for a, m in enumerate(link.antennas) if m.switch_count]
        self.has_switches = bool(self.unchecked)
        self.refitted = False
        self.scatter = 0.0
        self._kept = kept
        # Only so that no warning is repeated. No decision rests on it.
        self._warned: set[str] = set()

    @property
    def spare(self) -> int:
        """The readings that are left before the end of the search."""
        return self.ledger.remaining - self._kept

    def first_check(self) -> Steps[Link | None]:
        """Test one antenna of each kind of load, and mend all by what that shows."""
        ledger, link, corrections = self.ledger, self.ledger.task.link, dict[int, Correction]()
        models = link.antennas
        kinds = {models[a].load.label: a for a in reversed(self.unchecked)}
        # Loads of many states go first, since they are the likelier to leave the others no signal.
        for antenna in sorted(kinds.values(), key=lambda a: (-sweep_readings(models[a]), a)):
            if antenna in corrections:
                continue
            first, held = len(ledger.readings), ledger.ranked()[0].setting
            verdict = yield from check_antenna(ledger, link, held, antenna)
            if verdict.unsteady:
                if self._note_stability(verdict.unsteady, 2 * verdict.unsteady.scatter):
                    yield from self._renew_baseline(link)
                break
            if not verdict.usable:
                return None
            if found := verdict.correction:
                corrections[antenna], earlier = found, ledger.readings[first:]
                if sweep_readings(models[antenna]):
                    corrections |= yield from learn_loads(
                        ledger, antenna, found, earlier, self.spare
                    )
            self.unchecked = [a for a in self.unchecked if a != antenna and a not in corrections]
        if corrections:
            self.refitted, link = True, _mended(link, corrections, all_alike=True)
            yield from self._renew_baseline(link)
        return link

    def _renew_baseline(self, link: Link) -> Steps[None]:
        """A baseline chosen by a wrong model, or for another channel, would flatter the gain."""
        if self.ledger.remaining > 3 * baseline_readings(link) + VERIFY_READINGS:
            yield from measure_baseline(self.ledger, link)

    def review(self, learner: Learner) -> Steps[Learner | None]:
        """Compare the readings so far with the model, and mend what explains the difference."""
        estimator = learner.estimator
        if not learner.started:
            return learner
        estimator.refine(3)
        if self._misfit(learner) > _INVESTIGATE_ABOVE and (
            yield from self.moved(learner, estimator.misfit)
        ):
            return learner
        misfit = self._misfit(learner)
        if (
            (misfit > _REFIT_ABOVE or self.refitted)
            and self.has_switches
            and learner.refit()
            and misfit > _INVESTIGATE_ABOVE
            and not self.refitted
        ):
            self.refitted = True
            model = next(model for model in learner.link.antennas if model.switch_count)
            values = describe_loads(PortLoads.stated(model))
            what = f"{model.load.words.parts} were refitted ({values})"
            self.ledger.task.warn(
                f"readings are {misfit:.0%} off the model, so the {what}. "
                "`hil calibrate` would do better",
            )
        misfit = self._misfit(learner)
        if misfit <= _INVESTIGATE_ABOVE:
            return learner
        if self.unchecked:
            return (yield from self._check_the_rest(learner))
        off = f"readings stay {misfit:.0%} off the model"
        if misfit > _ABANDON_ABOVE:
            self._warn_once(
                "abandon", f"{off}, so the search goes on without it: run `hil calibrate`"
            )
            return None
        self._warn_once("poor", f"{off}, which costs power: run `hil calibrate`")
        return learner

    def moved(self, learner: Learner, least_drift: float) -> Steps[bool]:
        """Read earlier settings again. True if the learner has had to discount what it knew."""
        if self.spare < REPEATS:
            return False
        stability = yield from search_stability(learner)
        if self._note_stability(stability, least_drift):
            learner.age(stability.drift)
            yield from self._renew_baseline(learner.link)
            return True
        if learner.aged:
            # So few repeats can take a jump for a drift. The old belief is then at fault.
            learner.start_over(self.ledger.readings[self.ledger.fresh_from :])
            return True
        return False

    def _note_stability(self, stability: Stability, least_drift: float) -> bool:
        """Warn of what the repeated readings showed. True if the channel has moved."""
        self.scatter = stability.scatter
        if stability.drift > least_drift:
            self._warn_once(
                "drift",
                f"the channel moved by {min(stability.drift, 1):.0%} during the search, so the "
                "earlier readings were discounted: keep the room still, or use --track",
            )
            self.ledger.fresh_from = len(self.ledger.readings) - REPEATS
            return True
        if self.scatter > _INVESTIGATE_ABOVE / 2:
            self._warn_once(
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
        held, corrections = ledger.ranked()[0].setting, dict[int, Correction]()
        while self.unchecked:
            antenna = self.unchecked.pop()
            verdict = yield from check_antenna(ledger, link, held, antenna)
            if not verdict.usable:
                return None
            if verdict.correction:
                corrections[antenna] = verdict.correction
                link = _mended(learner.link, corrections, all_alike=False)
        if not corrections:
            learner.estimator.add_all(ledger.readings[first:])
            return learner
        # An antenna can pass its check on wrong values, if its channel hides them. So all are
        # taken to be alike, unless the readings speak against it.
        links = _mended(learner.link, corrections, all_alike=True), link
        rivals = [Learner(ledger, rival, ledger.readings[ledger.fresh_from :]) for rival in links]
        return min(rivals, key=lambda rival: max(rival.estimator.misfit, _REFIT_ABOVE))

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self.ledger.task.warn(message)
