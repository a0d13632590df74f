"""The search for the best explanation of a coder sweep, among fits with many local minima."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration.antenna.antenna_fit import (
    CLEAN_MISFIT,
    GOOD_MISFIT,
    AntennaFit,
    Correction,
    best_of,
    screened,
)
from calibration.antenna.build import CABLE_LEVEL, CABLE_MODES, Build, with_cable
from calibration.antenna.coder_sweep import CoderSweep
from calibration.antenna.fault_search import with_faults, with_faults_afresh
from calibration.antenna.port_loads import PortLoads
from calibration.antenna.wiring import HEALTHY, miswirings

# Starts that are screened at once, and those of them that are refined. More reach parts that are
# further from their stated values, and each costs time in step.
_STARTS, _LEADERS = 48, 3
# Starts of a rough build reach so many prior spreads: of its size either way, and of its connector.
_ROUGH_SIZE, _ROUGH_CONNECTOR = 2.0, 1.2
# With so few ports, one fault spoils most readings and so the values too. Faults are then also
# sought from this many other values. Each takes time as the square of the ports, or more.
_FEW_PORTS, _OTHER_VALUES = 20, 6
# The score that a radiating cable must add: fewer false ones against fainter true ones.
_CABLE_ODDS = 6.0


def fit_channel(sweep: CoderSweep, rng: np.random.Generator) -> AntennaFit:
    """How well the model explains the sweep as it stands."""
    return screened(sweep, [Correction.none(sweep.model)], rng)[0].refined("channel", 6)


def fit_antenna(sweep: CoderSweep, start: Correction, rng: np.random.Generator) -> AntennaFit:
    """The loads, faults and build near `start` if that is good, or else from other starts too."""
    best = screened(sweep, [start], rng)[0]
    best = (best if start.loads.own.any() else best.refined("common")).refined()
    if not sweep.responds:
        return best
    if best.misfit < 2 * GOOD_MISFIT:
        best = _completed(best)
    for starts in _other_starts(sweep, best.correction, rng):
        if best.misfit < GOOD_MISFIT:
            break
        leaders = [fit.refined("common") for fit in screened(sweep, starts, rng, _LEADERS)]
        if (rival := best_of(*leaders).refined()).score > best.score - _CABLE_ODDS:
            best = best_of(best, _completed(rival))
    return best


def with_hidden_faults(fit: AntennaFit, trusted: PortLoads, rng: np.random.Generator) -> AntennaFit:
    """A slower search for a fit that stays poor, from loads whose common values are `trusted`."""
    few = fit.sweep.model.switch_count <= _FEW_PORTS
    others = trusted.prior.starts(2 * _OTHER_VALUES, rng)[: _OTHER_VALUES * few]
    starts = [Correction(trusted, fit.correction.build)]
    for start in starts + [Correction(replace(trusted, common=common)) for common in others]:
        if fit.misfit > CLEAN_MISFIT and (rival := with_faults_afresh(fit, start, rng)) is not fit:
            fit = _completed(rival)
    return fit


def fit_cable(fit: AntennaFit, rng: np.random.Generator) -> tuple[AntennaFit, Correction]:
    """The better of this fit and one in which the cable radiates, and its whole correction."""
    if fit.misfit < CLEAN_MISFIT or fit.sweep.mixed:
        return fit, fit.correction
    sweep = replace(fit.sweep, model=with_cable(fit.sweep.model))
    if (cabled := fit_antenna(sweep, fit.correction, rng)).score < fit.score + _CABLE_ODDS:
        return fit, fit.correction
    # The one mixture that reached the rectifier. So few entries of h say little of its level.
    h = cabled.fit.channel[np.argmax(np.linalg.norm(cabled.fit.channel, axis=1)), -CABLE_MODES:]
    return cabled, replace(cabled.correction, cable=CABLE_LEVEL * h[None] / np.linalg.norm(h))


def _completed(fit: AntennaFit) -> AntennaFit:
    """With the faults that the readings show, and with a build only if they show that."""
    fit = with_faults(fit)
    build = None if fit.correction.build else Build()
    other = fit.with_correction(replace(fit.correction, build=build)).refined()
    return with_faults(other) if other.score > fit.score else fit


def _other_starts(
    sweep: CoderSweep, found: Correction, rng: np.random.Generator
) -> Iterator[list[Correction]]:
    """Sets that cover the prior: of the loads in each wiring, and then of rough builds."""
    model, prior = sweep.model, found.loads.prior
    for usual in dict.fromkeys([found.loads.wiring.usual, HEALTHY, *miswirings(model.load)]):
        stated = PortLoads.stated(model, usual)
        others = [replace(stated, common=common) for common in prior.starts(_STARTS, rng)]
        yield [Correction(loads) for loads in (stated, *others)]
    units = np.zeros((2 * _STARTS, len(Build().units)))
    units[:, 0] = rng.permutation(np.linspace(-_ROUGH_SIZE, _ROUGH_SIZE, len(units)))
    units[:, -2:] = _ROUGH_CONNECTOR * rng.random((len(units), 1))
    stated = PortLoads.stated(model, found.loads.wiring.usual)
    pairs = zip(prior.starts(len(units), rng), units, strict=True)
    yield [Correction(replace(stated, common=common), Build.of(own)) for common, own in pairs]
