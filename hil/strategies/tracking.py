"""Holding the power up while the channel drifts or jumps.

The best setting is held and read now and then. Those readings cost no power, and show when the
channel has moved. Only then comes a burst of probes, so a still channel gets none.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibration.channel.estimator import channel_unknowns
from calibration.meter import amplitudes
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.model_free import sebo_from
from hil.strategies.phase_reference import PhaseReference
from hil.strategies.plan import Request, Steps
from hil.strategies.race import Race
from hil.strategies.tracked import Tracked
from hil.strategies.verify import VERIFY_READINGS
from hil.strategies.weights import weight_readings
from models.setting import Reading, Setting

# Between readings of the held setting. Shorter notices a move sooner, and stores more readings.
_HOLD_S = 1.0
# Brief tracking shortens that wait, so that it still has time for this many.
_LEAST_HOLDS = 20
# A longer time between two readings means that the run was stopped, with the radios muted.
_LEAST_GAP_S = 10.0
# Drift is a share of the channel's norm. This much has cost about a tenth of the DC power. Probing
# at less follows the channel more closely, but probes harvest less than the held setting.
_DUE_DRIFT = 0.22
# Below this the channel counts as still, whatever its pace was. A lower one probes a channel that
# has stopped, and a higher one misses motion that the held setting hardly shows.
_LEAST_DRIFT = 0.02
# Ageing treats drift as a random walk, which understates how far steady motion goes. So the drift
# is scaled up. More than this forgets what then takes probes to learn again.
_CAUTION = 1.4
# A burst ends at this regret. It is looser than a search's, since the channel keeps moving while
# probes are spent on the last few percent.
_ENOUGH_REGRET = 0.05
# Regret is a running average, so a shorter burst could end before it shows the move.
_LEAST_PROBES = 12
# Rivals to the new best setting at the end of a burst: better coders against time off the best.
_CLOSE_PROBES = 5
# The fall in DC power that starts a round of bit flips. A round takes a reading for every switch,
# so a smaller fall would start them often; a larger one holds a poor setting for longer.
_MODEL_FREE_DROP = 0.3


def track(
    ledger: Ledger, learner: Learner | None, start: Reading, delivered_w: Callable[[Reading], float]
) -> Steps[tuple[Setting, Tracked]]:
    """Returns the setting that is held at the end. Without a `learner`, probes are bit flips."""
    task, tally, pace = ledger.task, _Tally(ledger, delivered_w), _Pace()
    adopted = held = start
    probes = 0
    while (left_s := tally.left_s()) > 0:
        wait_s = min(_HOLD_S, task.track_s / _LEAST_HOLDS, left_s)
        hold = Request(held.setting, "hold", wait_s=wait_s, phasors=ledger.phasors)
        held = yield from ledger.take(hold)
        before = ledger.fresh_from = len(ledger.readings) - 1
        if learner is None:
            if ledger.p_dc_w(held) >= (1 - _MODEL_FREE_DROP) * ledger.p_dc_w(adopted):
                adopted = max(adopted, held, key=ledger.p_dc_w)
                continue
            yield from _flip_bits(ledger, held, tally)
        elif drift := pace.due(_change(learner, adopted, held), held.time_s - adopted.time_s):
            surprise = yield from _probe(learner, held, drift, tally)
            pace.learn(drift * surprise, held.time_s - adopted.time_s)
        else:
            continue
        probes += len(ledger.readings) - before - 1
        # The early probes of a long burst are stale by now.
        recent = [held, *ledger.readings[max(before, len(ledger.readings) - 40) :]]
        adopted = held = yield from ledger.measure(max(recent, key=ledger.p_dc_w).setting, "hold")
    return held.setting, Tracked(tally.time_s, tally.energy_j / tally.time_s, probes)


class _Tally:
    """The time tracked and the energy harvested. A pause or a crash counts as neither."""

    def __init__(self, ledger: Ledger, delivered_w: Callable[[Reading], float]) -> None:
        self._ledger, self._counted = ledger, len(ledger.readings)
        self._delivered_w = delivered_w
        self.time_s = self.energy_j = 0.0
        usual_s = float(np.median(np.diff([reading.time_s for reading in ledger.readings])))
        self._usual_s, self._longest_s = usual_s, max(_LEAST_GAP_S, 5 * usual_s)

    def left_s(self) -> float:
        readings = self._ledger.readings
        for before, reading in pairwise(readings[self._counted - 1 :]):
            span_s = reading.time_s - before.time_s
            span_s = span_s if 0 <= span_s <= self._longest_s else self._usual_s
            self.time_s += span_s
            self.energy_j += span_s * self._delivered_w(reading)
        self._counted = len(readings)
        return self._ledger.task.track_s - self.time_s


class _Pace:
    """How fast the channel drifts. One held setting shows only one direction of its motion."""

    def __init__(self) -> None:
        self._per_s = 0.0

    def due(self, seen: float, elapsed_s: float) -> float:
        """The drift to allow for, or 0 if it is too little to be worth probes."""
        drift = max(seen, min(self._per_s * elapsed_s, _DUE_DRIFT) * (seen > _LEAST_DRIFT))
        return drift if drift >= _DUE_DRIFT else 0.0

    def learn(self, drift: float, elapsed_s: float) -> None:
        if drift < 3 * _DUE_DRIFT:  # more than that was a jump
            rate = drift / elapsed_s
            self._per_s = math.sqrt(self._per_s * rate) if self._per_s else rate


def _change(learner: Learner, then: Reading, now: Reading) -> float:
    """The drift that two readings of one setting suggest."""
    (before, after), errors = amplitudes(learner.link, learner.ledger.zero, [then, now])
    change = max(np.linalg.norm(after - before) - 3 * np.linalg.norm(errors), 0.0)
    typical = float(np.sum(learner.estimator.typical_powers(now.setting)))
    # At the optimum, a change in all directions lowers the amplitude as it does the correlation.
    correlation = 1 - change / (max(np.linalg.norm(before), np.linalg.norm(after)) + 1e-300)
    return float(min(change / math.sqrt(typical + 1e-300), math.sqrt(1 - correlation**2)))


def _probe(learner: Learner, held: Reading, drift: float, tally: _Tally) -> Steps[float]:
    """One burst. Returns how much larger the surprises were than `drift` had allowed for."""
    learner.age(min(_CAUTION * drift, 1.0))
    learner.estimator.add(held)
    reference, surprises = PhaseReference(learner.ledger, learner.estimator, held.setting), []
    most = round(channel_unknowns(learner.link) * (0.4 + 1.6 * drift**2)) + _LEAST_PROBES
    for count in range(1, most + 1):
        yield from learner.probe("probe", most - count)
        surprises.append(learner.surprise)
        yield from reference.repeat_if_due("probe")
        if tally.left_s() <= 0 or (count >= _LEAST_PROBES and learner.regret < _ENOUGH_REGRET):
            break
    if learner.started:
        yield from learner.observe(learner.solve(0.2 + drift), "probe")
        race = Race(learner)
        for _ in range(_CLOSE_PROBES):
            yield from race.measure("probe")
        yield from learner.observe(learner.solve(0.1), "probe")
    return float(np.clip(np.sqrt(np.mean(np.square(surprises))), 0.5, 2.0))


def _flip_bits(ledger: Ledger, best: Reading, tally: _Tally) -> Steps[None]:
    """Rounds of `sebo`, while each wins back as much as would start one.

    A round tries one other state at each port, so loads of many states need several.
    """
    link, before_w = ledger.task.link, -math.inf
    sweep = sum(model.switch_count + 1 for model in (*link.tx, *link.rx)) + weight_readings(link)
    while before_w < (1 - _MODEL_FREE_DROP) * ledger.p_dc_w(best) and tally.left_s() > 0:
        before_w, first = max(ledger.p_dc_w(best), 0.0), len(ledger.readings)
        task = replace(ledger.task, budget=ledger.readings.spent + sweep + VERIFY_READINGS + 3)
        yield from sebo_from(ledger.continued(task, purpose="probe"), best.setting)
        best = max([best, *ledger.readings[first:]], key=ledger.p_dc_w)
