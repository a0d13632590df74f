"""Candidates chosen from the belief about the channel, with the model kept under watch.

The model is tested on one antenna first and reviewed as readings accumulate. If it disagrees with
them it is refitted, and if that fails the search goes on without it.
"""

from dataclasses import replace

from hil.strategies.drift import REPEATS
from hil.strategies.found import Found
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import ModelReview
from hil.strategies.plan import Steps
from hil.strategies.surrogate import surrogate
from hil.strategies.verify import VERIFY_READINGS
from models.link import Link

# Reviews come after this many candidates, and then whenever the readings have grown by this factor.
# Earlier and more frequent ones notice a wrong model sooner, but each costs a refit's compute.
_FIRST_REVIEW, _REVIEW_GROWTH = 40, 1.3
# The search ends early once the belief's draws beat its best setting by less than this share. A
# larger one saves readings and gives up power.
_ENOUGH_REGRET = 0.01
# The most of the budget that tries the deep search's finds. It is taken from learning the channel.
_ENDGAME_SHARE = 0.18
# Each round costs a deep search's compute, and profits from the readings of the round before.
_ENDGAME_ROUNDS = 4
# Of a deep search: compute against the chance of better coders.
_EFFORT = 1.4
# Of the later ones, once the belief has settled and they only go on from the first.
_SETTLED_EFFORT = 0.5


def adaptive(ledger: Ledger) -> Steps[Found]:
    review = ModelReview(ledger, kept=VERIFY_READINGS + _endgame(ledger))
    link = yield from review.first_check()
    learner = None if link is None else (yield from _explore(ledger, review, link))
    if learner is None:
        return (yield from without_the_model(ledger))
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


def without_the_model(ledger: Ledger) -> Steps[Found]:
    found = yield from surrogate(ledger)
    return replace(found, reason=f"{found.reason}, without the model")


def _explore(ledger: Ledger, review: ModelReview, link: Link) -> Steps[Learner | None]:
    """The search up to its endgame. None if the model has to be given up."""
    learner: Learner | None = Learner(ledger, link, ledger.readings[ledger.fresh_from :])
    review_at = len(ledger.readings) + _FIRST_REVIEW
    while learner and review.spare > 0 and learner.regret >= _ENOUGH_REGRET:
        yield from learner.probe("search")
        if len(ledger.readings) >= review_at or review.spare == REPEATS:
            learner = yield from review.review(learner)
            review_at = round(_REVIEW_GROWTH * len(ledger.readings))
    return learner


def _endgame(ledger: Ledger) -> int:
    """The last candidates, which try the finds of the deep search and their close rivals."""
    return min(round(_ENDGAME_SHARE * ledger.task.budget), 9 * len(ledger.task.link.tx) + 12)
