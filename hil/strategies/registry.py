"""The strategies by name, and the frame that every one of them runs in."""

from collections.abc import Callable

from calibration.channel import split_channel
from hil.strategies.adaptive import adaptive
from hil.strategies.baseline import baseline_readings, measure_baseline
from hil.strategies.codebook import check_codebook, codebook
from hil.strategies.ledger import ZERO_READINGS, Ledger
from hil.strategies.model_free import random_search, sebo
from hil.strategies.pilots import pilots
from hil.strategies.plan import Outcome, Plan, Steps, Task
from hil.strategies.result import Found
from hil.strategies.verify import VERIFY_READINGS, verify
from models.errors import InputError
from models.link import Link

_SEARCHES: dict[str, Callable[[Ledger], Steps[Found]]] = {
    "adaptive": adaptive,
    "pilots": pilots,
    "sebo": sebo,
    "codebook": codebook,
    "random": random_search,
}
STRATEGIES = tuple(_SEARCHES)
DEFAULT_STRATEGY = "adaptive"
# Room for the voltage ramp, and for a search of at least one reading.
_SPARE_READINGS = 4


def start_plan(name: str, task: Task) -> Plan:
    """The named strategy's plan: meter offsets, baseline, search, verification."""
    if name not in _SEARCHES:
        raise InputError(f"there is no strategy {name!r}: choose from {', '.join(STRATEGIES)}")
    least = ZERO_READINGS + baseline_readings(task.link) + VERIFY_READINGS + _SPARE_READINGS
    if task.budget < least:
        raise InputError(
            f"a budget of {task.budget} readings is too small: the meter offset, the baseline and "
            f"the verification on this bench need {least}"
        )
    if name in ("adaptive", "pilots"):
        split_channel(task.link)
    if name == "codebook":
        check_codebook(task)
    return _plan(_SEARCHES[name], task)


def default_budget(link: Link) -> int:
    """About 2.5 readings for each channel coefficient that one rectifier sees."""
    rows = [model.n_eff for model in link.rx]
    unknowns = (max(rows) if link.combining == "dc" else sum(rows)) * link.channel_shape[1]
    return max(50 * round(2.5 * unknowns / 50), 150)


def _plan(search: Callable[[Ledger], Steps[Found]], task: Task) -> Plan:
    ledger = Ledger(task)
    yield from ledger.measure_zero()
    baseline = yield from measure_baseline(ledger, task.link)
    found = yield from search(ledger)
    final = yield from verify(ledger, found.untried)
    baseline = ledger.baseline or baseline
    return Outcome(
        final.setting,
        ledger.p_dc_w(final),
        baseline.setting,
        ledger.p_dc_w(baseline),
        found.channel,
        found.reason,
        found.link,
    )
