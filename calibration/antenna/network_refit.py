"""Learning the antennas' networks from a search's own readings, as far as they show them."""

import copy

from calibration.antenna.joint_fit import refit_switches, switched
from calibration.antenna.joint_loads import JointLoads
from calibration.antenna.network_changes import Detail
from calibration.antenna.network_fit import NetworkFit
from calibration.antenna.network_waves import Observations
from calibration.channel.estimator import ChannelEstimator, channel_unknowns
from models.link import Link

# In the order of trial. Each detail needs so many readings for each complex unknown of the channel,
# and then so much misfit. Lower limits fit sooner, and spend compute on what cannot yet show.
_TRIALS: tuple[tuple[Detail, float, float], ...] = (
    ("build", 1.2, 0.045),
    ("spacing", 1.2, 0.06),
    ("ports", 1.5, 0.03),
    ("coupling", 3.0, 0.1),
)
# The log-likelihood that a detail must add. Coupling needs more, since it slows the search.
_EVIDENCE: dict[Detail, float] = {"build": 5.0, "spacing": 10.0, "ports": 0.0, "coupling": 15.0}
# Of each refit. What is left over falls to the next.
_STEPS = 3
# What a calibration leaves of the prior spreads: of a build, and of its ports.
_CALIBRATED = {None: 0.15, "across": 0.6, "series": 0.6}
# Multiplications in one step. Past this a search would wait for seconds, with RF on.
_MOST_WORK = 1e10


class NetworkRefit:
    """`calibrated` says that the link's values have been measured, and so are near the truth."""

    def __init__(self, link: Link, calibrated: bool) -> None:
        self._loads, self._calibrated = JointLoads(link), calibrated
        self._fit: NetworkFit | None = None

    @property
    def details(self) -> tuple[Detail, ...]:
        """What has been learnt of the networks, beside the loads' values."""
        return self._fit.details if self._fit else ()

    def refit(self, estimator: ChannelEstimator) -> bool:
        """Move the estimator to the model that its readings favour. True if it moved."""
        if not estimator.readings:
            return False
        moved = not (self._calibrated or self.details) and refit_switches(estimator)
        moved |= self._loads.refit(estimator)
        return self._refit_networks(estimator) or moved

    def _refit_networks(self, estimator: ChannelEstimator) -> bool:
        link, count = estimator.link, len(estimator.readings)
        enough = count / channel_unknowns(link) / len(link.coherent_groups)
        due = [
            detail
            for detail, readings, misfit in _TRIALS
            if detail not in self.details and enough >= readings and estimator.misfit > misfit
        ]
        # After the channel has moved, the few new readings would bend the networks out of shape.
        if any(enough < readings for detail, readings, _ in _TRIALS if detail in self.details):
            return False
        # Many-state loads are refitted port by port, on networks that stay as they are.
        if not (due or self.details) or self._loads.guesses or not switched(link):
            return False
        seen = Observations.of(link, estimator.zero, estimator.readings)
        fit = copy.copy(self._fit) if self._fit else self._first(estimator)
        fit.link, fit.channel = link, estimator.mean()
        if fit.work(seen) > _MOST_WORK:
            return False
        fit.converge(seen, _STEPS)
        for detail in due:
            if not fit.offers(detail):
                continue
            trial = fit.freed(detail, seen)
            if trial.work(seen) <= _MOST_WORK:
                gain = trial.converge(seen, _STEPS).evidence - fit.evidence
                fit = trial if gain > _EVIDENCE[detail] else fit
        if not fit.details:
            return False
        self._fit = fit
        estimator.remodel(fit.link)
        estimator.refine(3)
        return True

    def _first(self, estimator: ChannelEstimator) -> NetworkFit:
        spreads = _CALIBRATED if self._calibrated else {}
        return NetworkFit(estimator.link, estimator.mean(), estimator.scale, spreads=spreads)
