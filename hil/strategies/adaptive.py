"""Pilots chosen from the belief about the channel, so that they land where the power is."""

import numpy as np

from calibration.channel import ChannelEstimator
from hil.optimize.problem import Problem
from hil.optimize.search import Search
from hil.strategies.ledger import Ledger
from hil.strategies.pilots import random_pilot
from hil.strategies.plan import Steps
from hil.strategies.result import Found
from hil.strategies.verify import VERIFY_READINGS
from models.link import REFERENCE_POWER_W


def adaptive(ledger: Ledger) -> Steps[Found]:
    link, rng = ledger.task.link, ledger.task.rng
    search, estimator = Search(link, rng), ChannelEstimator(link, ledger.zero)
    for reading in ledger.readings:
        estimator.add(reading)
    while (
        ledger.remaining > VERIFY_READINGS and min(len(p.posterior) for p in estimator.parts) < 10
    ):
        estimator.add((yield from ledger.measure(random_pilot(search), "pilot")))
    candidate = search.random_start(Problem(link, estimator.mean(), REFERENCE_POWER_W))
    while ledger.remaining > VERIFY_READINGS:
        estimator.refine()
        options = []
        for start in range(3):
            draw = Problem(
                link, estimator.mean() + 1.5 * estimator.deviation(rng), REFERENCE_POWER_W
            )
            option = search.ascend(draw, candidate if start else search.random_start(draw))
            sizes, variances = estimator.predict(option.setting(), option.vectors)
            options.append((float(np.sum(sizes**2 * variances)), option))
        candidate = max(options, key=lambda pair: pair[0])[1]
        estimator.add((yield from ledger.measure(candidate.setting(), "search")))
    estimator.refine(5)
    best = search.solve(Problem(link, estimator.mean(), REFERENCE_POWER_W), 4, [candidate])
    return Found(untried=(best.setting(),), channel=estimator.mean())
