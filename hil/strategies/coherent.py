"""Beamspace pilots received by an SDR: span the channel, then refine it where the power is."""

from itertools import chain, cycle, islice

import numpy as np

from calibration.channel.coherent import LEAST_REFERENCES, CoherentEstimator
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search
from hil.optimize.starts import singular_starts
from hil.strategies.adaptive import adaptive, without_the_model
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import with_loads_learnt
from hil.strategies.pilot_design import spanning_pilots
from hil.strategies.plan import Request, Steps
from hil.strategies.verify import VERIFY_READINGS
from models.link import REFERENCE_POWER_W
from models.setting import Reading, Setting

# Pilots between references. Uneven gaps leave no other frequency offset that fits as well.
_FIRST_GAPS, _LATER_GAPS = (1, 2, 3, 5, 4), (9, 13, 11, 14, 10)
# The strongest of this many first pilots becomes the phase reference. More give a stronger one, but
# are taken before the phase is followed.
_REFERENCE_CANDIDATES = 4
# The share of the budget for spanning pilots, with the phase followed and with it lost. The rest
# goes to candidates, which teach less of the whole channel and more of its best settings.
_SPANNING_SHARE, _SPANNING_SHARE_LOST = 0.7, 0.25
# The search ends once the draws beat the best setting by less than this share, on average over this
# many readings. A larger share or a shorter average saves readings, but may stop too soon.
_LEAST_REGRET, _REGRET_READINGS = 0.005, 12
# A right model leaves 1 to 4 %. A wrong one leaves little more once the pilots crowd together. So a
# higher limit misses wrong models, and a lower one hands right ones over to `adaptive`.
_MOST_MISFIT = 0.08
# Phase retrieval is too sure of itself early on, so its draws are widened. Wider still, they would
# spend readings far from the best setting.
_WIDENING = 1.5


def coherent(ledger: Ledger) -> Steps[Found]:
    link, rng = (yield from with_loads_learnt(ledger, VERIFY_READINGS)), ledger.task.rng
    if link is None:
        return (yield from without_the_model(ledger))
    search, estimator = Search(link, rng), CoherentEstimator(link, ledger.zero)
    sounders = {group: _Sounder(ledger, estimator, group) for group in link.coherent_groups}
    share = (ledger.remaining - VERIFY_READINGS) / len(sounders)
    for sounder in sounders.values():
        yield from sounder.span(search, share)
    if not any(map(len, estimator.receptions)):
        return Found()
    estimator.update()
    if any(reception.phase_lost for reception in estimator.receptions):
        ledger.task.warn(
            "the receiver's phase cannot be followed from one pilot to the next, so only its "
            "amplitudes are used, which takes about twice the pilots: give it the radio's clock"
        )
    best = search.random_start(Problem(link, estimator.mean(), REFERENCE_POWER_W))
    # A deep search adds better coders to the pools, and the second pass aims its pilots at those.
    for kept, effort in ((ledger.remaining // 5, 3.0), (0, 2.0)):
        best, settled = yield from _refine(ledger, estimator, search, sounders, best, kept)
        if estimator.misfit > _MOST_MISFIT:
            ledger.task.warn(
                f"the pilots lie {estimator.misfit:.0%} off the antenna model: check the antenna "
                "file and run `hil calibrate`. The search goes on as `adaptive`"
            )
            return (yield from adaptive(ledger))
        problem = Problem(link, estimator.mean(), REFERENCE_POWER_W)
        best = search.solve(problem, effort, [best, *singular_starts(problem, search.pools)])
    rival = search.ascend(Problem(link, estimator.least_squares(), REFERENCE_POWER_W), best)
    reason = "more pilots would not pay" if settled else "budget spent"
    refitted = None if link is ledger.task.link else link
    return Found((best.setting(), rival.setting()), estimator.mean(), link=refitted, reason=reason)


class _Sounder:
    """Takes one clock's pilots, with a reference among them for as long as that is of use."""

    def __init__(
        self, ledger: Ledger, estimator: CoherentEstimator, group: tuple[int, ...]
    ) -> None:
        self._ledger, self._estimator, self._group = ledger, estimator, group
        self._receptions = estimator.hearing(group)
        self._reference: Setting | None = None
        self._gaps = chain(_FIRST_GAPS, cycle(_LATER_GAPS))
        self._due = self._references = 0

    @property
    def _lost(self) -> bool:
        return all(reception.phase_lost for reception in self._receptions)

    def span(self, search: Search, readings: float) -> Steps[None]:
        ledger, start = self._ledger, self._ledger.remaining
        pilots = spanning_pilots(self._estimator.layout, search, self._group)
        unknowns = max(len(reception.part.entries) for reception in self._receptions)
        heard: list[Reading] = []
        for pilot in islice(pilots, min(_REFERENCE_CANDIDATES, int(readings))):
            heard.append((yield from self._take(pilot, "pilot")))
        if not heard:
            return
        self._reference = max(heard, key=lambda r: min(map(abs, r.phasors), default=0)).setting
        for count, pilot in enumerate(pilots, len(heard)):
            timed = self._references >= LEAST_REFERENCES
            allowed = (_SPANNING_SHARE_LOST if self._lost else _SPANNING_SHARE) * readings
            spent = start - ledger.remaining
            if spent >= readings or (timed and (count >= unknowns or spent >= allowed)):
                return
            yield from self.pilot(pilot, "pilot")
            if not timed and self._references >= LEAST_REFERENCES:
                self._estimator.update()

    def pilot(self, setting: Setting, purpose: str) -> Steps[None]:
        if self._ledger.remaining > VERIFY_READINGS:
            yield from self._take(setting, purpose)
        self._due -= 1
        wanted = self._due <= 0 and not self._lost and self._ledger.remaining > VERIFY_READINGS
        if wanted and self._reference is not None:
            yield from self._take(self._reference, "phase")
            self._due, self._references = next(self._gaps), self._references + 1

    def _take(self, setting: Setting, purpose: str) -> Steps[Reading]:
        reading = yield from self._ledger.take(Request(setting, purpose, phasors=True))
        self._estimator.add(reading, reference=reading.setting == self._reference)
        return reading


def _refine(
    ledger: Ledger,
    estimator: CoherentEstimator,
    search: Search,
    sounders: dict[tuple[int, ...], _Sounder],
    best: Candidate,
    kept: int,
) -> Steps[tuple[Candidate, bool]]:
    """Measure the best settings of channels drawn from the belief, leaving `kept` readings.

    Returns the best setting for the mean, and whether the draws came to agree with it.
    """
    link, rng = search.link, ledger.task.rng
    unknowns = sum(len(reception.part.entries) for reception in estimator.receptions)
    regrets: list[float] = []
    while ledger.remaining > VERIFY_READINGS + kept:
        mean, linear = estimator.mean(), all(heard.linear for heard in estimator.receptions)
        best = _climb(search, Problem(link, mean, REFERENCE_POWER_W), best)
        for _ in range(3 + unknowns // 100 + len(regrets) // 30):
            spread = 1.0 if linear else _WIDENING
            draw = Problem(link, mean + spread * estimator.deviation(rng), REFERENCE_POWER_W)
            option = _climb(search, draw, best)
            regrets.append(1 - draw.value(best) / option.p_dc_w if option.p_dc_w > 0 else 0.0)
            yield from sounders[option.group].pilot(option.setting(), "search")
        estimator.update()
        if len(regrets) >= _REGRET_READINGS:
            if np.mean(regrets[-_REGRET_READINGS:]) < _LEAST_REGRET:
                return best, True
            if (linear or len(regrets) > unknowns) and estimator.misfit > _MOST_MISFIT:
                break
    return best, False


def _climb(search: Search, problem: Problem, start: Candidate) -> Candidate:
    starts = start, search.random_start(problem), singular_starts(problem, search.pools)[0]
    return max((search.ascend(problem, s) for s in starts), key=lambda found: found.p_dc_w)
