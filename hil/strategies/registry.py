"""The strategies by name, and the frame that every one of them runs in."""

from collections.abc import Callable

from calibration.channel.estimator import channel_unknowns, split_channel
from hil.strategies.adaptive import adaptive
from hil.strategies.back_off import BackOff
from hil.strategies.baseline import baseline_readings, measure_baseline
from hil.strategies.codebook import check_codebook, codebook
from hil.strategies.coherent import coherent
from hil.strategies.found import Found
from hil.strategies.learner import Learner
from hil.strategies.ledger import ZERO_READINGS, Ledger
from hil.strategies.model_check import sweep_readings
from hil.strategies.model_free import random_search, sebo
from hil.strategies.pilots import pilots
from hil.strategies.plan import Outcome, Plan, Steps, Task
from hil.strategies.prediction_error import loss_warning, prediction_error
from hil.strategies.surrogate import surrogate
from hil.strategies.tracking import track
from hil.strategies.verify import VERIFY_READINGS, verify
from models.errors import InputError
from models.link import Link

_SEARCHES: dict[str, Callable[[Ledger], Steps[Found]]] = {
    "adaptive": adaptive,
    "pilots": pilots,
    "coherent": coherent,
    "surrogate": surrogate,
    "sebo": sebo,
    "codebook": codebook,
    "random": random_search,
}
STRATEGIES = tuple(_SEARCHES)
DEFAULT_STRATEGY = "adaptive"
# Room for a ramp that takes longer than it might, and for a search of at least one reading.
_SPARE_READINGS = 3


def start_plan(name: str, task: Task) -> Plan:
    """The named strategy's plan: meter offsets, baseline, search, verification."""
    if name not in _SEARCHES:
        raise InputError(
            f"there is no strategy {name!r}: choose from {', '.join(STRATEGIES)}, or name your "
            'own as in "mine.py:search"'
        )
    plan = framed(_SEARCHES[name], task)
    if name in ("adaptive", "pilots", "coherent"):
        split_channel(task.link)
    if name == "codebook":
        check_codebook(task)
    return plan


def framed(search: Callable[[Ledger], Steps[Found]], task: Task) -> Plan:
    """`search`, after the meter offsets and the baseline and before the verification."""
    if task.budget < (least := least_budget(task.link)):
        raise InputError(
            f"a budget of {task.budget} readings is too small: the meter offset, the baseline and "
            f"the verification on this bench need {least}"
        )
    return _plan(search, task)


def least_budget(link: Link, ramp_readings: int = 1) -> int:
    frame = ZERO_READINGS + baseline_readings(link) + VERIFY_READINGS
    return frame + ramp_readings + _SPARE_READINGS


def default_budget(link: Link) -> int:
    """Four readings for each unknown, and some to refit the loads. `adaptive` may use fewer."""
    loads = sum(map(sweep_readings, link.antennas))
    return max(50 * round((4 * channel_unknowns(link) + loads) / 50) + 50, 150)


def _plan(search: Callable[[Ledger], Steps[Found]], task: Task) -> Plan:
    ledger = Ledger(task)
    yield from ledger.measure_zero()
    back_off = BackOff(ledger)
    baseline = yield from back_off.guarded(measure_baseline(ledger, task.link), "baseline")
    found = yield from back_off.searched(search(ledger))
    final = yield from back_off.guarded(verify(ledger, found.untried), "verify")
    error = prediction_error(ledger, found.learnt_at)
    if not ledger.zero.clears(final):
        task.warn(
            "even the best setting gave no voltage clear of the meter's noise, so the result "
            "means nothing: `hil doctor` checks the wiring"
        )
    elif warning := loss_warning(error, found.learner, task.calibrated):
        task.warn(warning)
    baseline, channel, tracked = ledger.baseline or baseline, found.channel, None
    if task.track_s:
        link, learner = found.link or task.link, found.learner
        if learner is None and channel is not None:
            learner = Learner(ledger, link, ledger.readings)
        tracking = track(ledger, learner, final, back_off.delivered_w)
        setting, tracked = yield from back_off.guarded(tracking, "track")
        channel = learner.estimator.mean() if learner and tracked.probes else channel
        # Both powers must be of the channel as it is at the end.
        baseline = yield from back_off.guarded(measure_baseline(ledger, link), "track")
        final = yield from back_off.guarded(ledger.measure(setting, "final"), "track")
    elif not ledger.is_fresh(baseline):
        task.warn("the baseline was measured before the channel moved, so the gain is only a guide")
    if back_off.closes:
        baseline, final = yield from back_off.close(baseline, final)
    measurable = ledger.zero.clears(baseline)
    if ledger.zero.clears(final) and not measurable:
        task.warn(
            "the baseline gave no voltage clear of the meter's noise, so there is no gain to "
            "report: check `closed_level` and the antenna file, or raise the power"
        )
    return Outcome(
        final.setting,
        ledger.p_dc_w(final),
        baseline.setting,
        ledger.p_dc_w(baseline) if measurable else 0.0,
        channel,
        found.reason,
        found.link,
        tracked,
        error,
    )
