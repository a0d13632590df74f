"""How much of the networks to fit, by readings that the fits have not seen, and what to keep."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.antenna.build import CABLE_LEVEL, CABLE_MODES, with_cable
from calibration.antenna.joint_fit import with_models
from calibration.antenna.network_changes import Detail
from calibration.antenna.network_fit import NetworkFit
from calibration.antenna.network_waves import Observations, solve_link
from models.link import Link
from models.pattern import PatternModel

# In the order of trial, each with the share by which it must lower the error, and its steps.
# Coupling must do more, since it slows every search. It can hide under a rough build's errors, so
# it is tried again after them.
_TRIALS: tuple[tuple[Detail, float, int], ...] = (
    ("build", 0.0, 5),
    ("spacing", 0.06, 5),
    ("ports", 0.0, 5),
    ("spacing", 0.06, 4),
    ("coupling", 0.06, 5),
    ("network", 0.01, 3),
)
# These nearly always pay, though their first step may not.
_SURE = ("build", "ports")
# A model that predicts this well is left alone: no further readings would show in the DC power.
GOOD_ENOUGH = 0.012
# Multiplications in one step of a fit: seconds on a PC. A larger model is not tried.
_MOST_WORK = 4e11
# Every entry is freed only with this many fields for each unknown that is free already.
_FIELDS_FOR_NETWORK = 0.3
# Coupling that changes the fields by less than this share only stands in for other errors. A lower
# limit follows more distant neighbours, and reports some that are not there.
_FAINT_COUPLING = 0.03
# Modes that carry less than this share of the field are dropped, since each slows every search.
_FAINT_MODE, _FAINT_CABLE = 0.03, 0.045


@dataclass(frozen=True, eq=False)
class Choice:
    """`errors` are those of held-out readings as each detail was last tried."""

    fit: NetworkFit
    error: float = np.inf
    errors: tuple[tuple[Detail, float], ...] = ()


def choose_details(
    start: Choice, fitted: Observations, unseen: Observations, *, rough: bool
) -> Choice:
    """Go on from `start`, and keep each further detail that predicts `unseen` better.

    A `rough` fit, to aim further readings by, tries only the first details.
    """

    def error_of(fit: NetworkFit) -> float:
        return float(np.linalg.norm(fit.misses(unseen)) / np.linalg.norm(unseen.sizes))

    fit, errors, fields = start.fit, dict(start.errors), fitted.sizes.size
    error = error_of(fit.converge(fitted, 3)) if fit.details else np.inf
    refused_at: dict[Detail, tuple[Detail, ...]] = {}
    for detail, least_gain, steps in _TRIALS[: 2 if rough else None]:
        if not fit.offers(detail) or refused_at.get(detail) == fit.details:
            continue
        if error < GOOD_ENOUGH:
            break
        if detail == "network" and (
            "ports" not in fit.details or fields < _FIELDS_FOR_NETWORK * fit.unknowns
        ):
            continue
        trial = fit.freed(detail, fitted)
        if fit.details and trial.work(fitted) > _MOST_WORK:
            continue
        # One step shows a detail that does not pay, and the rest are then saved.
        if error_of(trial.converge(fitted, 1)) < (1 - least_gain / 3) * error or detail in _SURE:
            trial.converge(fitted, steps - 1)
        errors[detail] = error_of(trial)
        faint = (
            detail in ("spacing", "coupling") and _coupled_share(trial, unseen) < _FAINT_COUPLING
        )
        if errors[detail] < (1 - least_gain) * error and not faint:
            fit, error = trial, errors[detail]
        else:
            refused_at[detail] = fit.details
    if fit.details:
        errors[fit.details[-1]] = error
    return Choice(fit, error, tuple(errors.items()))


def _coupled_share(fit: NetworkFit, seen: Observations) -> float:
    whole, alone = (
        solve_link(own, fit.channel, seen).fields for own in (fit.link, fit.link.uncoupled)
    )
    return float(np.linalg.norm(whole - alone) / np.linalg.norm(whole))


def without_faint_modes(
    fit: NetworkFit, narrow: Link, seen: Observations
) -> tuple[Link, dict[int, float]]:
    """The fit's link with the modes of `narrow` and any others that matter, and its cables' levels.

    The fit's last modes must be those of `with_cable`. They become the one or two mixtures through
    which the room was reached, at the level that makes their channel as strong as the rest.
    """
    waves, levels = solve_link(fit.link, fit.channel, seen).waves, {}

    def pruned(antenna: int, model: PatternModel) -> PatternModel:
        own, least = model.n_eff - CABLE_MODES, (*narrow.tx, *narrow.rx)[antenna].n_eff
        channel, vectors = waves[antenna].channel, waves[antenna].currents @ model.modes.T
        parts = channel * vectors
        whole = np.linalg.norm(parts.sum(axis=1)) + 1e-300
        sizes = np.linalg.norm(vectors[:, :own], axis=0)
        kept = (np.arange(own) < least) | (sizes > _FAINT_MODE * np.linalg.norm(sizes))
        typical = np.linalg.norm(channel[:, :least] * sizes[:least]) / np.linalg.norm(sizes[:least])
        _, strengths, mixtures = np.linalg.svd(channel[:, own:], full_matrices=False)
        fields = (channel[:, own:] @ mixtures.conj().T) * (vectors[:, own:] @ mixtures.T)
        shown = np.linalg.norm(fields, axis=0) > _FAINT_CABLE * whole
        rows = (CABLE_LEVEL * strengths[:, None] / typical * mixtures)[shown]
        levels[antenna] = float(np.linalg.norm(rows.sum(axis=1)))
        return with_cable(replace(model, modes=model.modes[:own][kept]), rows)

    return with_models(fit.link, pruned), levels
