"""The default search, in three phases.

1. Check the model on one antenna, unless a calibration vouches for it.
2. Learn the channel, from the settings that teach the most about which is best.
3. Race the best settings against each other, since the model misjudges them a little.

The model is reviewed as readings come in. A channel that moves sends the search back to learning
it, and a model that cannot be mended is given up.
"""

from dataclasses import replace

from hil.strategies.drift import REPEATS
from hil.strategies.found import Found
from hil.strategies.learner import Learner, tight_budget
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import ModelReview
from hil.strategies.plan import Steps
from hil.strategies.race import Race
from hil.strategies.surrogate import surrogate
from hil.strategies.verify import VERIFY_READINGS

# Reviews come after this many candidates, and then whenever the readings have grown by this factor.
# Earlier and more frequent ones notice a wrong model sooner, but each costs a refit's compute.
_FIRST_REVIEW, _REVIEW_GROWTH = 40, 1.3
# A reading shows one real number, so learning takes a little over two for each complex unknown.
# With fewer the belief underrates whole peaks, though its regret is small, and the race stays on
# the wrong one. A model that is further off than `_GOOD_MISFIT` learns from the readings too.
_READINGS_TO_LEARN, _READINGS_TO_MEND, _GOOD_MISFIT = 2.2, 5, 0.035
# The regrets at which the deep search begins and learning may end. Higher ones save readings, and
# find coders for a channel that is not there.
_DEEP_SEARCH_REGRET, _RACE_REGRET = 0.08, 0.03
# The least and the most of the budget for the race. More serves a poor model, and leaves a good
# one's channel less well known.
_RACE_SHARES = 0.1, 0.45


def adaptive(ledger: Ledger) -> Steps[Found]:
    task = ledger.task
    closing = 1 if tight_budget(ledger) and task.calibrated else VERIFY_READINGS
    least_race = min(max(round(_RACE_SHARES[0] * task.budget), 1), 6 * len(task.link.tx) + 12)
    review = ModelReview(ledger, kept=closing + least_race)
    link = task.link if task.calibrated else (yield from review.first_check())
    learner = link and Learner(ledger, link, ledger.readings[ledger.fresh_from :], task.start)
    while learner and (learner := (yield from _learn(learner, review))):
        race, learnt_at = Race(learner), ledger.readings[-1].index
        if (yield from race.run(closing, review)):
            return Found(
                # With one reading left, it goes to the best setting that has been measured.
                untried=race.leaders if ledger.remaining > 1 else (),
                channel=learner.estimator.mean(),
                link=None if learner.link is task.link else learner.link,
                reason="more readings would not pay"
                if ledger.remaining > closing
                else "budget spent",
                learner=learner,
                learnt_at=learnt_at,
            )
    return (yield from without_the_model(ledger))


def without_the_model(ledger: Ledger) -> Steps[Found]:
    found = yield from surrogate(ledger)
    return replace(found, reason=f"{found.reason}, without the model")


def _learn(start: Learner, review: ModelReview) -> Steps[Learner | None]:
    """None if the model has to be given up."""
    ledger = start.ledger
    learner: Learner | None = start
    review_at, tight = len(ledger.readings) + _FIRST_REVIEW, tight_budget(ledger)
    while learner and (left := review.spare) > 0 and not _learnt(learner):
        # It needs about as long as the race at its shortest.
        deep = learner.regret < _DEEP_SEARCH_REGRET or left <= ledger.remaining - left
        yield from learner.probe("search", left, deep=deep, ahead=not tight)
        if len(ledger.readings) >= review_at or review.spare == REPEATS:
            learner.leave_false_fit()
            learner = yield from review.review(learner)
            review_at = round(_REVIEW_GROWTH * len(ledger.readings))
    return learner


def _learnt(learner: Learner) -> bool:
    ledger, estimator = learner.ledger, learner.estimator
    early = ledger.remaining > _RACE_SHARES[1] * ledger.task.budget
    wanted = _READINGS_TO_MEND if early and estimator.misfit > _GOOD_MISFIT else _READINGS_TO_LEARN
    enough = len(ledger.readings) >= wanted * learner.strong_unknowns
    return enough and learner.regret < _RACE_REGRET
