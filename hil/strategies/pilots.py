"""A fixed set of pilots, then one estimate, then one search."""

import numpy as np

from calibration.channel.estimator import channel_unknowns, settled_estimator
from hil.optimize.problem import Problem
from hil.optimize.search import Search
from hil.strategies.adaptive import without_the_model
from hil.strategies.found import Found
from hil.strategies.ledger import Ledger
from hil.strategies.model_review import with_loads_learnt
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from models.link import REFERENCE_POWER_W
from models.setting import Setting

# Phase retrieval needs two readings for each complex unknown at the very least. The warning allows
# one more, since an estimate from the bare minimum often fails.
_READINGS_PER_UNKNOWN = 3
# A right model leaves about 3 %. A lower limit warns of noise; a higher one misses wrong loads.
_MOST_MISFIT = 0.09


def pilots(ledger: Ledger) -> Steps[Found]:
    link = ledger.task.link
    if ledger.task.budget < (enough := _READINGS_PER_UNKNOWN * channel_unknowns(link)):
        ledger.task.warn(
            f"fewer than {enough} readings often leave fixed pilots with a wrong channel: raise "
            "the budget, or use `adaptive`"
        )
    checked = yield from with_loads_learnt(ledger, VERIFY_READINGS + 2 * channel_unknowns(link))
    if checked is None:
        return (yield from without_the_model(ledger))
    link, search = checked, Search(checked, ledger.task.rng)
    while ledger.remaining > VERIFY_READINGS:
        yield from ledger.measure(random_pilot(search), "pilot")
    estimator = settled_estimator(link, ledger.readings)
    if estimator.misfit > _MOST_MISFIT:
        ledger.task.warn(
            f"the pilots lie {estimator.misfit:.0%} off the model, which costs power: run "
            "`hil calibrate` first, or raise the budget"
        )
    channel = estimator.mean()
    best = search.solve(Problem(link, channel, REFERENCE_POWER_W), effort=2)
    return Found((best.setting(),), channel, link=None if link is ledger.task.link else link)


def random_pilot(search: Search) -> Setting:
    """Well-matched coders in random directions, with weights that suit a random channel."""
    channel = search.rng.normal(size=(*search.link.channel_shape, 2)).view(np.complex128)[..., 0]
    return search.random_start(Problem(search.link, channel, REFERENCE_POWER_W)).setting()
