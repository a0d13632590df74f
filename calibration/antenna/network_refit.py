"""Learning the loads and the networks from a search's own readings, as far as they show them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration.antenna.details import Detail, applies, with_detail, with_loads_free
from calibration.antenna.estimate import Estimate
from calibration.antenna.fit import Fit
from calibration.antenna.load_prior import differs_by_port
from calibration.antenna.observations import Observations
from calibration.channel.estimator import ChannelEstimator, channel_unknowns
from models.link import Link


class _Trial(NamedTuple):
    """A `detail` of None is the loads alone, which every other frees too.

    It needs so many `readings` for each complex unknown of the channel, and so much `misfit`: lower
    limits fit sooner, and spend compute on what cannot yet show. It must then add this `evidence`.
    """

    detail: Detail | None
    readings: float
    misfit: float
    evidence: float


# Loads may be just as stated, until the evidence says otherwise. Those that have been fitted once
# are certain to be a little off, most of all in the resonances that a search ends at.
_STATED_LOADS, _FITTED_LOADS = _Trial(None, 0.8, 0.04, 12.0), _Trial(None, 1.5, 0.0, -np.inf)
# In order. Coupling needs more evidence, since it slows the search.
_DETAILS = (
    _Trial("build", 1.2, 0.045, 5.0),
    _Trial("spacing", 1.2, 0.06, 10.0),
    _Trial("ports", 1.5, 0.03, 0.0),
    _Trial("coupling", 3.0, 0.1, 15.0),
)
# Of each refit. What is left over falls to the next.
_STEPS = 3
# What is left of the prior spreads, by kind of change: once the loads have stood their own trial,
# and after a calibration.
_LOADS_KNOWN = {"loads": 0.15, "between": 0.15}
_CALIBRATED = _LOADS_KNOWN | {"build": 0.15, "spacing": 0.15}
_CALIBRATED |= dict.fromkeys(("own", "across", "series"), 0.6)
# Multiplications in one step. Past this a search would wait for seconds, with RF on.
_MOST_WORK = 1e10


class NetworkRefit:
    """`calibrated` says that the link's values have been measured, and so are near the truth.

    `details` is what has been learnt of the networks, beside the loads' values.
    """

    details: tuple[Detail, ...] = ()

    def __init__(self, link: Link, calibrated: bool) -> None:
        self._given, self._spreads = link, _CALIBRATED if calibrated else {}
        self._fit: Fit | None = None
        fitted = any(differs_by_port(model) for model in link.antennas)
        self._loads = [_STATED_LOADS] * (not calibrated) + [_FITTED_LOADS] * fitted
        self._readings_needed = 0.0

    def refit(self, estimator: ChannelEstimator) -> bool:
        """Move the estimator to the model that its readings favour. True if it moved."""
        # What misfit the loads leave decides which details are worth a trial.
        moved = self._fit is None and self._refit(estimator, self._loads)
        return self._refit(estimator, _DETAILS) or moved

    def _refit(self, estimator: ChannelEstimator, trials: Sequence[_Trial]) -> bool:
        link = self._given
        enough = len(estimator.readings) / channel_unknowns(link) / len(link.coherent_groups)
        due = [
            trial
            for trial in trials
            if trial.detail not in self.details
            and enough >= trial.readings
            and estimator.misfit > trial.misfit
        ]
        pixels = any(model.switch_count for model in link.antennas)
        # After the channel has moved, the few new readings would bend the networks out of shape.
        if not (pixels and (due or self._fit)) or enough < self._readings_needed:
            return False
        fit = self._start(estimator).converged(_STEPS)
        for detail, readings, _, evidence in due:
            if not (applies(detail, fit.estimate) if detail else not fit.values):
                continue
            trial = fit if fit.values else with_loads_free(fit)
            if detail:
                known = {} if fit.values else _LOADS_KNOWN
                trial = with_detail(replace(trial, spreads={**known, **trial.spreads}), detail)
            if detail and trial.work > _MOST_WORK:
                continue
            if (trial := trial.converged(_STEPS)).evidence > fit.evidence + evidence:
                fit, self.details = trial, (*self.details, detail) if detail else self.details
                self._readings_needed = max(self._readings_needed, readings)
        if not fit.values:
            return False
        self._fit = replace(fit)  # without what it has cached
        estimator.remodel(fit.estimate.link())
        estimator.refine(3)
        return True

    def _start(self, estimator: ChannelEstimator) -> Fit:
        """A large link is fitted to its strongest rectifiers alone, as far as `_MOST_WORK` goes."""
        seen = Observations.of(self._given, estimator.zero, estimator.readings)
        channel, scale = estimator.mean(), estimator.scale
        fit = self._fit or Fit(seen, Estimate.of(self._given), channel, scale, {}, self._spreads)
        fit, order = replace(fit, channel=channel), np.argsort(-np.sum(seen.sizes**2, axis=0))
        fits = [replace(fit, seen=seen.at_rectifiers(order[:k])) for k in range(len(order), 0, -1)]
        return next((own for own in fits if own.work <= _MOST_WORK / 2), fits[-1])
