"""One antenna's `Correction` as a `Fit` to its coder sweep, and how rival fits are ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from calibration.antenna.build import Build, with_cable
from calibration.antenna.changes import BuildChange, CommonLoads, OwnLoads
from calibration.antenna.coder_sweep import CoderSweep
from calibration.antenna.estimate import Change, Estimate
from calibration.antenna.fit import Fit
from calibration.antenna.links import remodelled
from calibration.antenna.port_loads import PortLoads
from models.arrays import Complexes, Reals
from models.link import Link
from models.network import Network
from models.scattering import WaveNetwork

# Up to the first misfit a model is as good as its basis allows. Above the second, a wrong fault or
# value may still be standing in for the right ones. Lower limits spend time on fits that are right.
GOOD_MISFIT, CLEAN_MISFIT = 0.09, 0.055
# The log odds against a fault, more than the best of a thousand wrong ones gains, and against a
# build, whose six numbers blur the loads' values. Lower odds find fainter ones, and false ones.
FAULT_ODDS, _BUILD_ODDS = 15.0, 3.0
# The rms entry of h over the rms amplitude: wide enough to hold only the modes that are weak.
_CHANNEL_SCALE = 1.5
# Of one fit. Few need half as many.
_MOST_STEPS = 20


@dataclass(frozen=True, eq=False)
class Correction:
    """How one antenna differs from its model.

    A fit frees the `build` if there is one, so that the loads need not stand in for the antenna's
    errors. `cable` is the mixture of `cable_modes` that `applied` adds as a mode. No fit sees it.
    """

    loads: PortLoads
    build: Build | None = None
    cable: Complexes | None = None

    @staticmethod
    def none(model: Network) -> "Correction":
        return Correction(PortLoads.stated(model))

    def shared_with(self, model: Network) -> "Correction":
        """What carries over to another antenna built from the same parts."""
        return Correction(self.loads.shared_with(model), cable=self.cable)

    def applied(self, model: Network) -> Network:
        model = self.loads.applied(self.build.applied(model) if self.build else model)
        return model if self.cable is None else with_cable(model, self.cable)


def corrected(link: Link, corrections: Mapping[int, Correction]) -> Estimate:
    """The start of a fit. Its priors stay centred on `link`, so no reading counts twice."""
    estimate = Estimate.of(link)
    for antenna, correction in corrections.items():
        estimate.loads[antenna] = correction.loads
        if correction.build:
            BuildChange(estimate, antenna).add(estimate, correction.build.units)
    if link.mutual is not None:
        built = remodelled(link, lambda a, model: estimate.builds.get(a, Build()).applied(model))
        estimate.mutual = built.mutual
    return estimate


@dataclass(frozen=True, eq=False)
class AntennaFit:
    """`fit` is on the sweep's own link, so its channel is h, of shape (rectifiers, entries)."""

    sweep: CoderSweep
    fit: Fit

    @staticmethod
    def start(sweep: CoderSweep, correction: Correction, h: Complexes) -> "AntennaFit":
        """With nothing free but h."""
        scale = _CHANNEL_SCALE * float(np.sqrt(np.mean(sweep.sizes**2))) + 1e-100
        return AntennaFit(
            sweep, Fit(sweep.observations, corrected(sweep.link, {0: correction}), h, scale)
        )

    @property
    def correction(self) -> Correction:
        return Correction(self.fit.estimate.loads[0], self.fit.estimate.builds.get(0))

    def refined(
        self, free: Literal["channel", "common", "own"] = "own", steps: int = _MOST_STEPS
    ) -> "AntennaFit":
        """With h free; the loads' `common` values and any build too; or also each port's `own`."""
        estimate, changes = self.fit.estimate, list[Change]()
        if free != "channel":
            changes += [
                CommonLoads(estimate, [0]),
                *(BuildChange(estimate, a) for a in estimate.builds),
            ]
        if free == "own":
            # A spread that was learnt would grow to swallow a fault.
            changes.append(OwnLoads(estimate, 0, learnt=False))
        return AntennaFit(self.sweep, replace(self.fit, values={}).freed(changes).converged(steps))

    def with_correction(self, correction: Correction) -> "AntennaFit":
        """A start near this fit, with the same channel and the same level of errors."""
        estimate = corrected(self.sweep.link, {0: correction})
        return AntennaFit(self.sweep, replace(self.fit, estimate=estimate, values={}))

    @property
    def score(self) -> float:
        """The log of the probability of this explanation, but for a constant."""
        found = self.correction
        odds = FAULT_ODDS * found.loads.wiring.fault_count + _BUILD_ODDS * bool(found.build)
        return self.fit.evidence - odds

    @property
    def held_out(self) -> Reals:
        """Each amplitude as the other readings predict it, to first order."""
        return self.sweep.sizes.ravel() + self.fit.residuals / (1 - self.fit.linearised.leverages)

    @cached_property
    def misfit(self) -> float:
        """The error to expect of a predicted amplitude beyond the meter's, as a share of it."""
        fit, sweep = self.fit, self.sweep
        # With h alone free, this is the model's own error, which h's uncertainty is no part of.
        squares = fit.residuals**2 / (1 - fit.linearised.leverages) ** (2 if fit.values else 1)
        beyond = float(np.sum(squares) - np.sum(sweep.errors**2))
        return float(np.sqrt(max(beyond, 0.0) / (np.sum(sweep.sizes**2) + 1e-300)))


def best_of(*fits: AntennaFit) -> AntennaFit:
    return max(fits, key=lambda fit: fit.score)


def screened(
    sweep: CoderSweep,
    corrections: Sequence[Correction],
    rng: np.random.Generator,
    leaders: int = 1,
) -> list[AntennaFit]:
    """The corrections that explain the sweep best as they stand, with h by phase retrieval."""
    vectors = [WaveNetwork(c.applied(sweep.model)).vectors(sweep.coders) for c in corrections]
    starts, rounds = (32, 80) if len(corrections) == 1 else (8, 30)
    hs, costs = sweep.retrieve(np.array(vectors), rng, starts, rounds)
    return [AntennaFit.start(sweep, corrections[k], hs[k]) for k in np.argsort(costs)[:leaders]]
