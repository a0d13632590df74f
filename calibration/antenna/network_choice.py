"""How much of the networks to fit, by readings that the fits have not seen, and what to keep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibration.antenna.build import CABLE_LEVEL, CABLE_MODES, Build, with_cable
from calibration.antenna.details import Detail, applies, with_detail
from calibration.antenna.fit import Fit
from calibration.antenna.links import with_models
from calibration.antenna.observations import Observations
from models.arrays import Reals
from models.link import Link
from models.network import Network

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

    fit: Fit
    details: tuple[Detail, ...] = ()
    error: float = np.inf
    errors: tuple[tuple[Detail, float], ...] = ()


@dataclass(frozen=True, eq=False)
class FittedNetworks:
    """`link` has its ports in the order of the coders, and new networks and loads.

    Each pixel antenna's modes are those that it had, any weaker ones that matter, and its cable's.
    By its number, transmit antennas first, `builds` has each one's build, and
    `cables` the amplitude that its cable radiates over a matched antenna's, or 0. `before` and
    `after` are what the given model and the kept one predict for the held-out `measured`.
    """

    link: Link
    builds: Mapping[int, Build]
    cables: Mapping[int, float]
    details: tuple[Detail, ...]
    errors: tuple[tuple[Detail, float], ...]
    measured: Reals
    before: Reals
    after: Reals
    readings: int


def choose_details(
    start: Choice, fitted: Observations, unseen: Observations, *, rough: bool
) -> Choice:
    """Go on from `start`, and keep each further detail that predicts `unseen` better.

    A `rough` fit, to aim further readings by, tries only the first details.
    """
    fit, details, errors = replace(start.fit, seen=fitted), start.details, dict(start.errors)
    error = (fit := fit.converged(3)).error(unseen) if details else np.inf
    refused_at: dict[Detail, tuple[Detail, ...]] = {}
    for detail, least_gain, steps in _TRIALS[: 2 if rough else None]:
        if detail in details or refused_at.get(detail) == details or error < GOOD_ENOUGH:
            continue
        ample = "ports" in details and fitted.sizes.size >= _FIELDS_FOR_NETWORK * len(fit.unknowns)
        if not applies(detail, fit.estimate) or (detail == "network" and not ample):
            continue
        trial = with_detail(fit, detail, CABLE_MODES)
        if details and trial.work > _MOST_WORK:
            continue
        # One step shows a detail that does not pay, and the rest are then saved.
        trial = trial.converged(1)
        if detail in _SURE or trial.error(unseen) < (1 - least_gain / 3) * error:
            trial = trial.converged(steps - 1)
        errors[detail] = trial.error(unseen)
        faint = detail in ("spacing", "coupling") and _coupled_share(trial) < _FAINT_COUPLING
        if errors[detail] < (1 - least_gain) * error and not faint:
            fit, details, error = trial, (*details, detail), errors[detail]
        else:
            refused_at[detail] = details
    if details:
        errors[details[-1]] = error
    return Choice(fit, details, error, tuple(errors.items()))


def _coupled_share(fit: Fit) -> float:
    whole = fit.solution.fields
    alone = replace(fit.estimate, mutual=None).solve(fit.channel, fit.seen).fields
    return float(np.linalg.norm(whole - alone) / np.linalg.norm(whole))


def without_faint_modes(fit: Fit, narrow: Link) -> tuple[Link, dict[int, float]]:
    """The fit's link with the modes of `narrow` and any others that matter, and its cables' levels.

    The fit's last modes must be those of `with_cable`. They become the one or two mixtures through
    which the room was reached, at the level that makes their channel as strong as the rest.
    """
    waves, levels = fit.solution.waves, {}

    def pruned(antenna: int, model: Network) -> Network:
        own, least = model.n_eff - CABLE_MODES, narrow.antennas[antenna].n_eff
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

    return with_models(fit.estimate.link(), pruned), levels
