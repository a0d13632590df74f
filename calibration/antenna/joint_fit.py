"""The switch values common to all antennas, refined together with the whole channel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from calibration.antenna.switch_guess import SHIFT_UNITS, SwitchGuess
from calibration.channel.estimator import ChannelEstimator
from models.arrays import Reals
from models.link import Link
from models.pattern import PatternModel

# Of the finite differences, in `SHIFT_UNITS`: curvature's error against rounding's.
_STEP = 1e-4
# A step is taken only if it promises this much log-likelihood, which chance does not give.
_EVIDENCE = 12.0
# Each costs a refinement of the whole channel. What is left over falls to the next refit.
_STEPS = 3


def refit_switches(estimator: ChannelEstimator) -> bool:
    """Move the estimator to the switch values that its readings favour. True if it moved.

    These are Gauss-Newton steps on the likelihood with the channel integrated out.
    """
    for done in range(_STEPS if switched(estimator.link) else 0):
        link, precision, gradient = estimator.link, np.eye(4), np.zeros(4)
        moved = [estimator.features_under(_shifted(link, step)) for step in _STEP * np.eye(4)]
        for part, *features in zip(estimator.parts, *moved, strict=True):
            belief = part.posterior
            slopes = (np.array(features) - belief.features) @ belief.mean / _STEP
            own_precision, own_gradient = belief.sensitivity(slopes.T)
            precision, gradient = precision + own_precision, gradient + own_gradient
        step = _passive_step(link, precision, gradient)
        if step @ gradient / 2 < _EVIDENCE / (1 + 3 * done):
            return done > 0
        estimator.remodel(_shifted(link, step))
        estimator.refine(2)
    return bool(switched(estimator.link))


def switched(link: Link) -> list[PatternModel]:
    """The antennas that have on/off switches."""
    return [m for m in (*link.tx, *link.rx) if m.switch_count and m.switches.kind == "switch"]


def with_models(link: Link, change: Callable[[int, PatternModel], PatternModel]) -> Link:
    """The link with `change` applied to each pixel antenna; transmit ones are numbered first."""
    models = [change(a, m) if m.switch_count else m for a, m in enumerate((*link.tx, *link.rx))]
    return replace(link, tx=tuple(models[: len(link.tx)]), rx=tuple(models[len(link.tx) :]))


def remodelled(link: Link, change: Callable[[int, PatternModel], PatternModel]) -> Link:
    """`with_models`, and the coupling follows any reordering of ports and any shunt across them.

    Such a change multiplies the modes by a matrix T, and so the coupling by T^T and T. Further
    modes that are the unit matrix find T.
    """
    if link.mutual is None:
        return with_models(link, change)
    inward = [np.eye(len(model.z), dtype=np.complex128) for model in (*link.tx, *link.rx)]

    def traced(antenna: int, model: PatternModel) -> PatternModel:
        changed = change(antenna, replace(model, modes=np.vstack([model.modes, inward[antenna]])))
        modes, inward[antenna], added = np.split(
            changed.modes, [model.n_eff, model.n_eff + len(model.z)]
        )
        return replace(changed, modes=np.vstack([modes, added]))

    changed = with_models(link, traced)
    whole = block_diag(*inward[: len(link.tx)])
    return replace(changed, mutual=whole.T @ link.mutual @ whole)


def _passive_step(link: Link, precision: Reals, gradient: Reals) -> Reals:
    """The best step that leaves alone any loss that it would make negative."""
    z_on, z_off = SwitchGuess.nominal(switched(link)[0]).typical()
    least = -np.array([z_on.real, np.inf, (1 / z_off).real, np.inf]) / SHIFT_UNITS
    free = np.ones(4, dtype=np.bool_)
    while True:
        step = np.zeros(4)
        step[free] = np.linalg.solve(precision[np.ix_(free, free)], gradient[free])
        if np.all(step[free] >= least[free]):
            return step
        free &= step >= least


def _shifted(link: Link, shift: Reals) -> Link:
    def shifted(_: int, model: PatternModel) -> PatternModel:
        if model.switches.kind != "switch":
            return model
        return replace(SwitchGuess.nominal(model), shift=shift).applied()

    return with_models(link, shifted)
