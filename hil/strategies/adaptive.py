"""Candidates chosen from the belief about the channel, with the model kept under watch.

The model is tested on one antenna first, unless a calibration vouches for it, and is reviewed as
readings accumulate. If it disagrees with them it is refitted, and if that fails the search goes on
without it.
"""

from dataclasses import replace

from calibration.channel.estimator import channel_unknowns
from hil.strategies.drift import REPEATS
from hil.strategies.found import Found
from hil.strategies.learner import Aim, Learner, tight_budget
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import ModelReview, has_many_states
from hil.strategies.plan import Steps
from hil.strategies.race import Race
from hil.strategies.surrogate import surrogate
from hil.strategies.verify import VERIFY_READINGS
from models.setting import Setting

# Reviews come after this many candidates, and then whenever the readings have grown by this factor.
# Earlier and more frequent ones notice a wrong model sooner, but each costs a refit's compute.
_FIRST_REVIEW, _REVIEW_GROWTH = 40, 1.3
# The search ends early once the belief's draws beat its best setting by less than this share. A
# larger one saves readings and gives up power.
_ENOUGH_REGRET = 0.003
# ... and the deep search has had this many slices for each switch, which trades the same.
_SLICES_PER_SWITCH = 1.3
# A large link's power gathers on a few antennas, so no more switches than this are counted.
_MOST_SWITCHES = 160
# A model that is further off than this learns from every reading, so the search does not end before
# it has this many for each unknown of the channel. Both trade readings against power.
_GOOD_MISFIT, _READINGS_TO_MEND = 0.035, 5
# Below this regret, a race of rivals gets this share of the budget if it wants it. More serves a
# poor model, and leaves a good one's channel less well known.
_RACE_REGRET, _RACE_SHARE = 0.03, 0.45
# The deep search begins below this regret, or this near the end. Any sooner, it would find coders
# for a channel that is not there; any later, fewer of them.
_PROSPECTING_REGRET, _PROSPECTING_READINGS = 0.08, 30
# The most of the budget that tries the deep search's finds. It is taken from learning the channel.
_ENDGAME_SHARE = 0.1
# Readings of the endgame between refits of the model: compute against a model that is up to date.
_REFIT_EVERY = 12
# On a tight budget the meter waits for the deep search: this many slices for each switch before the
# endgame, and this many before each of its readings. More find better coders.
_TIGHT_SLICES = 0.5, 0.05
# Of the last search, which the meter waits for: compute against the chance of better coders.
_EFFORT = 0.1


def adaptive(ledger: Ledger) -> Steps[Found]:
    task, tight = ledger.task, tight_budget(ledger)
    closing = 1 if tight and task.calibrated else VERIFY_READINGS
    endgame = max(round(_ENDGAME_SHARE * task.budget), 1)
    endgame = min(endgame, 6 * len(task.link.tx) + 12)
    review = ModelReview(ledger, kept=closing + endgame)
    link = task.link if task.calibrated else (yield from review.first_check())
    if link is None:
        return (yield from without_the_model(ledger))
    learner = Learner(ledger, link, ledger.readings[ledger.fresh_from :], task.start)
    while True:
        if (explored := (yield from _explore(learner, review))) is None:
            return (yield from without_the_model(ledger))
        learner, learnt_at = explored, ledger.readings[-1].index
        if not _races(learner):
            settled = review.spare > 0
            leaders = yield from _endgame(learner, endgame, closing)
            break
        race, slices = Race(learner), _SLICES_PER_SWITCH * _searched_switches(learner)
        if (yield from race.run(endgame, slices, closing, review)):
            settled, leaders = ledger.remaining > closing, race.leaders
            break
    return Found(
        # With one reading left, it goes to the best setting that has been measured.
        untried=leaders if ledger.remaining > 1 else (),
        channel=learner.estimator.mean(),
        link=None if learner.link is task.link else learner.link,
        reason="more readings would not pay" if settled else "budget spent",
        learner=learner,
        learnt_at=learnt_at,
    )


def without_the_model(ledger: Ledger) -> Steps[Found]:
    found = yield from surrogate(ledger)
    return replace(found, reason=f"{found.reason}, without the model")


def _explore(start: Learner, review: ModelReview) -> Steps[Learner | None]:
    """The search up to its endgame. None if the model has to be given up."""
    ledger = start.ledger
    learner: Learner | None = start
    review_at, ahead = len(ledger.readings) + _FIRST_REVIEW, not tight_budget(ledger)
    while learner and (left := review.spare) > 0 and not _settled(learner):
        prospect = learner.regret < _PROSPECTING_REGRET or left <= _PROSPECTING_READINGS
        yield from learner.probe("search", Aim(left, prospect=prospect, ahead=ahead))
        if len(ledger.readings) >= review_at or review.spare == REPEATS:
            learner = yield from review.review(learner)
            review_at = round(_REVIEW_GROWTH * len(ledger.readings))
    return learner


def _endgame(learner: Learner, count: int, kept: int) -> Steps[tuple[Setting, ...]]:
    """The model's own best settings, where readings are too few or coders too many for a race."""
    ledger, tight = learner.ledger, tight_budget(learner.ledger)
    for done in range(count):
        if ledger.remaining <= kept:
            break
        if done % _REFIT_EVERY == 0:
            learner.refit()
        if tight:
            learner.prospect(round(_TIGHT_SLICES[done > 0] * _searched_switches(learner)))
        yield from learner.probe("search", Aim(close=True, prospect=True, ahead=not tight))
    return (learner.solve(_EFFORT),)


def _searched_switches(learner: Learner) -> int:
    """Of the antennas whose pools do not hold every coder."""
    pools = learner.search.pools
    return min(sum(p.network.model.switch_count for p in pools if not p.complete), _MOST_SWITCHES)


def _settled(learner: Learner) -> bool:
    ledger = learner.ledger
    if _races(learner):
        late = ledger.remaining < _RACE_SHARE * ledger.task.budget
        if late and learner.regret < _RACE_REGRET:
            return True
    enough = _READINGS_TO_MEND * channel_unknowns(learner.link)
    mending = learner.estimator.misfit > _GOOD_MISFIT and len(ledger.readings) < enough
    searched = learner.prospector.slices >= _SLICES_PER_SWITCH * _searched_switches(learner)
    return (searched or _races(learner)) and not mending and learner.regret < _ENOUGH_REGRET


def _races(learner: Learner) -> bool:
    return learner.started and not (tight_budget(learner.ledger) or has_many_states(learner.link))
