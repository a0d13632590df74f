"""Beamspace pilots received by an SDR: span the channel, then refine it where the power is."""

from itertools import islice

import numpy as np

from calibration.channel.estimator import ChannelEstimator
from calibration.channel.receiver import LEAST_REFERENCES
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search
from hil.optimize.starts import singular_starts
from hil.strategies.adaptive import adaptive, without_the_model
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import with_loads_learnt
from hil.strategies.phase_reference import PhaseReference
from hil.strategies.pilot_design import spanning_pilots
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from models.link import REFERENCE_POWER_W
from models.setting import Setting

# The strongest of this many first pilots becomes the phase reference. More give a stronger one, but
# are taken before the phase is followed.
_REFERENCE_CANDIDATES = 4
# The share of the budget for spanning pilots, with the phase followed and with it lost. The rest
# goes to candidates, which teach less of the whole channel and more of its best settings.
_SPANNING_SHARE, _SPANNING_SHARE_LOST = 0.7, 0.25
# The search ends once the draws beat the best setting by less than this share, on average over this
# many readings. A larger share or a shorter average saves readings, but may stop too soon.
_LEAST_REGRET, _REGRET_READINGS = 0.005, 12
# A right model leaves 1 to 3 %. A wrong one leaves little more once the pilots crowd together. So a
# higher limit misses wrong models, and a lower one hands right ones over to `adaptive`.
# Amplitudes alone show the misfit less surely.
_MOST_MISFIT, _MOST_MISFIT_LOST = 0.05, 0.08
# Phase retrieval is too sure of itself early on, so its draws are widened. Wider still, they would
# spend readings far from the best setting.
_WIDENING = 1.5


def coherent(ledger: Ledger) -> Steps[Found]:
    task = ledger.task
    link = yield from with_loads_learnt(ledger, VERIFY_READINGS)
    if link is None:
        return (yield from without_the_model(ledger))
    ledger.phasors = True
    search, estimator = Search(link, task.rng), ChannelEstimator(link, ledger.zero)
    pilots = _Pilots(ledger, estimator, search)
    share = (ledger.remaining - VERIFY_READINGS) / len(link.coherent_groups)
    for group in link.coherent_groups:
        yield from pilots.span(group, share)
    if not estimator.readings:
        return Found()
    if any(part.receiver.phase_lost for part in estimator.parts):
        task.warn(
            "the receiver's phase cannot be followed from one pilot to the next, so only its "
            "amplitudes are used, which takes about twice the pilots: give it the radio's clock"
        )
    estimator.refine(5)
    best = search.random_start(Problem(link, estimator.mean(), REFERENCE_POWER_W))
    # A deep search adds better coders to the pools, and the second pass aims its pilots at those.
    for kept, effort in ((ledger.remaining // 5, 3.0), (0, 2.0)):
        best, settled = yield from pilots.refine(best, kept)
        if _off_the_model(estimator):
            task.warn(
                f"the pilots lie {estimator.misfit:.0%} off the antenna model: check the antenna "
                "file and run `hil calibrate`. The search goes on as `adaptive`"
            )
            # Its refits heed only amplitudes, and would leave the phases as far off as they are.
            ledger.drop_phasors()
            return (yield from adaptive(ledger))
        problem = Problem(link, estimator.mean(), REFERENCE_POWER_W)
        best = search.solve(problem, effort, [best, *singular_starts(problem, search.pools)])
    rival = search.ascend(Problem(link, estimator.least_squares(), REFERENCE_POWER_W), best)
    reason = "more pilots would not pay" if settled else "budget spent"
    refitted = None if link is task.link else link
    return Found((best.setting(), rival.setting()), estimator.mean(), link=refitted, reason=reason)


def _off_the_model(estimator: ChannelEstimator) -> bool:
    return estimator.misfit > (_MOST_MISFIT if estimator.phased else _MOST_MISFIT_LOST)


class _Pilots:
    """Takes pilots, with each clock's phase reference among them."""

    def __init__(self, ledger: Ledger, estimator: ChannelEstimator, search: Search) -> None:
        self._ledger, self._estimator, self._search = ledger, estimator, search
        self._references: dict[tuple[int, ...], PhaseReference] = {}

    def span(self, group: tuple[int, ...], readings: float) -> Steps[None]:
        """Until they span one clock's part of the channel, or have had their share of these."""
        ledger, estimator, start = self._ledger, self._estimator, self._ledger.remaining
        pilots = spanning_pilots(estimator, self._search, group)
        unknowns = max(len(part.entries) for part in estimator.parts if part.group == group)
        if not (first := min(_REFERENCE_CANDIDATES, max(int(readings), 0))):
            return
        for pilot in islice(pilots, first):
            yield from self._take(pilot, group, "pilot")
        strongest = max(ledger.readings[-first:], key=lambda r: min(map(abs, r.phasors), default=0))
        reference = self._references[group] = PhaseReference(ledger, estimator, strongest.setting)
        for count, pilot in enumerate(pilots, first):
            timed = reference.count >= LEAST_REFERENCES
            allowed = (_SPANNING_SHARE if reference.of_use else _SPANNING_SHARE_LOST) * readings
            spent = start - ledger.remaining
            if spent >= readings or (timed and (count >= unknowns or spent >= allowed)):
                return
            yield from self._take(pilot, group, "pilot")

    def refine(self, best: Candidate, kept: int) -> Steps[tuple[Candidate, bool]]:
        """Measure the best settings of channels drawn from the belief, leaving `kept` readings.

        Returns the best setting for the mean, and whether the draws came to agree with it.
        """
        ledger, estimator, link = self._ledger, self._estimator, self._search.link
        unknowns = sum(len(part.entries) for part in estimator.parts)
        regrets: list[float] = []
        while ledger.remaining > VERIFY_READINGS + kept:
            mean, phased = estimator.mean(), estimator.phased
            best = self._climb(Problem(link, mean, REFERENCE_POWER_W), best)
            for _ in range(3 + unknowns // 100 + len(regrets) // 30):
                deviation = (1.0 if phased else _WIDENING) * estimator.deviation(ledger.task.rng)
                draw = Problem(link, estimator.mean() + deviation, REFERENCE_POWER_W)
                option = self._climb(draw, best)
                regrets.append(1 - draw.value(best) / option.p_dc_w if option.p_dc_w > 0 else 0.0)
                yield from self._take(option.setting(), option.group, "search")
            if len(regrets) >= _REGRET_READINGS:
                if np.mean(regrets[-_REGRET_READINGS:]) < _LEAST_REGRET:
                    return best, True
                if (phased or len(regrets) > unknowns) and _off_the_model(estimator):
                    break
        return best, False

    def _take(self, setting: Setting, group: tuple[int, ...], purpose: str) -> Steps[None]:
        if self._ledger.remaining > VERIFY_READINGS:
            self._estimator.add((yield from self._ledger.measure(setting, purpose)))
        if self._ledger.remaining > VERIFY_READINGS and group in self._references:
            yield from self._references[group].repeat_if_due("phase")
        # Spanning pilots do not depend on the belief, and with phases it settles at once.
        if purpose == "search" or not self._estimator.phased:
            self._estimator.keep_up()

    def _climb(self, problem: Problem, start: Candidate) -> Candidate:
        search = self._search
        starts = start, search.random_start(problem), singular_starts(problem, search.pools)[0]
        return max((search.ascend(problem, s) for s in starts), key=lambda found: found.p_dc_w)
