"""The readings and fits behind `hil calibrate BENCH antenna`.

All antennas change at once. Each setting is the best for a channel that is partly the room's and
partly random, so the coders are resonances that point all ways, and the fields are strong. Between
stages the model is refitted, and the next coders are the resonances of the better one.
"""

from collections.abc import Sequence

import numpy as np

from calibration.antenna.build import CABLE_MODES, with_cable
from calibration.antenna.joint_fit import remodelled
from calibration.antenna.network_choice import (
    GOOD_ENOUGH,
    Choice,
    choose_details,
    without_faint_modes,
)
from calibration.antenna.network_fit import NetworkFit
from calibration.antenna.network_values import FittedNetworks
from calibration.antenna.network_waves import Observations
from calibration.antenna.switch_guess import evened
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
    ledger: Ledger, wide: Link, earlier: Sequence[Reading] = ()
) -> Steps[FittedNetworks | None]:
    """Spend up to what is left of the budget. None if the readings are lost in the meters' noise.

    `wide` is the ledger's link with each antenna's weak modes too. `earlier` are readings at the
    working level in the same room, which the fit uses as well.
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
    scale = estimator.scale
    given = NetworkFit(link, estimator.mean(), scale)
    wide = remodelled(wide, lambda _, model: with_cable(evened(model) if earlier else model))
    choice = Choice(NetworkFit(wide, resized(given.channel, link, wide), scale, CABLE_MODES))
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
        so_far = choice.fit.link.uncoupled
        search = Search(so_far, rng, stock_pools(so_far, _POOL_EFFORT))
        count = round((_GROWTH - 1) * len(own))
        for _ in range(ledger.remaining if 1.5 * count > ledger.remaining else count):
            yield from ledger.measure(_aimed(search, choice.fit.channel), _PURPOSE)
    measured = unseen.sizes.ravel()
    before, after = (measured + f.misses(unseen) for f in (given.converge(fitted, 3), choice.fit))
    found, cables = without_faint_modes(choice.fit.converge(seen, 2), link, seen)
    errors = (
        (None, float(np.linalg.norm(before - measured) / np.linalg.norm(measured))),
        *choice.errors,
    )
    builds, details = choice.fit.builds(), choice.fit.details
    return FittedNetworks(
        found,
        builds,
        cables,
        details,
        errors,
        measured,
        before,
        after,
        len(own),
        choice.fit.load_shifts(),
    )


def _aimed(search: Search, channel: Complexes | None) -> Setting:
    noise = rayleigh(search.link.channel_shape, search.rng)
    if channel is not None:
        noise = _RANDOMNESS * noise + channel / (np.sqrt(np.mean(np.abs(channel) ** 2)) + 1e-300)
    problem = Problem(search.link, noise, REFERENCE_POWER_W)
    return search.ascend(problem, search.random_start(problem)).setting()
