"""The readings and fits behind `hil calibrate BENCH antenna`.

All antennas change at once. Each setting is the best for a channel that is partly the room's and
partly random, so the coders are resonances that point all ways, and the fields are strong. Between
stages the model is refitted, and the next coders are the resonances of the better one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibration.antenna.antenna_fit import Correction, corrected
from calibration.antenna.build import with_cable
from calibration.antenna.details import with_loads_free
from calibration.antenna.estimate import Estimate
from calibration.antenna.fit import Fit
from calibration.antenna.links import with_models
from calibration.antenna.network_choice import (
    GOOD_ENOUGH,
    Choice,
    FittedNetworks,
    choose_details,
    without_faint_modes,
)
from calibration.antenna.observations import Observations
from calibration.channel.estimator import ChannelEstimator, channel_unknowns
from hil.optimize.problem import Problem
from hil.optimize.search import Search, stock_pools
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.arrays import Complexes
from models.channel import rayleigh
from models.link import REFERENCE_POWER_W, Link
from models.mode_counts import resized
from models.setting import Reading, Setting

_PURPOSE = "antenna"
# For each complex unknown of the channel. Fewer leave its phases wrong, which no later fit mends.
_CHANNEL_READINGS, _FEWEST = 2.6, 60
# Each stage brings the readings up by this factor. Smaller ones aim better, and each costs a fit.
_GROWTH = 2.5
# Of the pools: compute against how many different resonances the readings meet.
_POOL_EFFORT = 0.4
# The random part of a setting's channel, over the room's. Less gives stronger fields in fewer ways.
_RANDOMNESS = 1.2
# One reading in so many is held out. More choose the model more surely, and leave less to fit it.
_HELD_OUT = 5


def least_readings(link: Link) -> int:
    """The first stage, which learns the room."""
    return max(round(_CHANNEL_READINGS * channel_unknowns(link)), _FEWEST) * len(
        link.coherent_groups
    )


def survey_antennas(
    ledger: Ledger, wide: Link, corrections: Mapping[int, Correction], earlier: Sequence[Reading]
) -> Steps[FittedNetworks | None]:
    """Spend up to what is left of the budget. None if the readings are lost in the meters' noise.

    `wide` with its `corrections` is the ledger's link, with each antenna's weak modes too.
    `earlier` are readings at the working level in the same room, which the fit uses as well.
    """
    link, rng, first = ledger.task.link, ledger.task.rng, len(ledger.readings)
    estimator = ChannelEstimator(link.uncoupled, ledger.zero)
    earlier = [reading for reading in earlier if estimator.parts_for(reading.setting)]
    search = Search(estimator.link, rng, stock_pools(estimator.link, _POOL_EFFORT))
    for count in range(min(least_readings(link), ledger.remaining)):
        estimator.keep_up()
        draw = estimator.mean() + estimator.deviation(rng) if count > _FEWEST // 6 else None
        estimator.add((yield from ledger.measure(_aimed(search, draw), _PURPOSE)))
    if not any(map(ledger.zero.clears, ledger.readings[first:])):
        return None
    for reading in earlier:
        estimator.add(reading)
    estimator.refine(10)
    seen = Observations.of(link, ledger.zero, estimator.readings)
    given = Fit(seen, Estimate.of(link), estimator.mean(), estimator.scale)
    wide = with_models(wide, lambda _, model: with_cable(model))
    estimate, channel = corrected(wide, corrections), resized(given.channel, link, wide)
    choice = Choice(with_loads_free(replace(given, estimate=estimate, channel=channel)))
    while True:
        own = ledger.readings[first:]
        seen = Observations.of(link, ledger.zero, [*earlier, *own])
        places = np.arange(len(seen)) - len(earlier)
        held = (places >= 0) & (places % _HELD_OUT == _HELD_OUT - 1)
        fitted, unseen = seen.part(~held), seen.part(held)
        choice = choose_details(
            choice, fitted, unseen, rough=ledger.remaining > 0 and not choice.errors
        )
        if ledger.remaining <= 0 or choice.error < GOOD_ENOUGH:
            break
        so_far = choice.fit.estimate.link().uncoupled
        search = Search(so_far, rng, stock_pools(so_far, _POOL_EFFORT))
        count = round((_GROWTH - 1) * len(own))
        for _ in range(ledger.remaining if 1.5 * count > ledger.remaining else count):
            yield from ledger.measure(_aimed(search, choice.fit.channel), _PURPOSE)
    measured = unseen.sizes.ravel()
    fits = replace(given, seen=fitted).converged(3), choice.fit
    before, after = (measured + replace(fit, seen=unseen).residuals for fit in fits)
    final = replace(choice.fit, seen=seen).converged(2)
    found, cables = without_faint_modes(final, link)
    builds, details, errors = final.estimate.builds, choice.details, choice.errors
    return FittedNetworks(found, builds, cables, details, errors, measured, before, after, len(own))


def _aimed(search: Search, channel: Complexes | None) -> Setting:
    noise = rayleigh(search.link.channel_shape, search.rng)
    if channel is not None:
        noise = _RANDOMNESS * noise + channel / (np.sqrt(np.mean(np.abs(channel) ** 2)) + 1e-300)
    problem = Problem(search.link, noise, REFERENCE_POWER_W)
    return search.ascend(problem, search.random_start(problem)).setting()
