"""The details of a whole link that a fit can free, each a set of changes."""

from dataclasses import replace
from typing import Literal, TypeAlias

from calibration.antenna import coupling
from calibration.antenna.changes import (
    BuildChange,
    CommonLoads,
    OwnLoads,
    every_reactance,
    port_changes,
)
from calibration.antenna.estimate import Change, Estimate, coupled_pairs
from calibration.antenna.fit import Fit
from calibration.antenna.load_prior import differs_by_port

Detail: TypeAlias = Literal["build", "spacing", "coupling", "ports", "network"]

# What a known spacing, or an array's file, leaves of the prior spread of any coupling.
_COUPLING_LEFT = 0.15


def with_loads_free(fit: Fit) -> Fit:
    """Every antenna's loads, of whatever kind. Those of one part have most in common."""
    estimate, parts = fit.estimate, dict[int, list[int]]()
    for antenna, loads in estimate.loads.items():
        first = next((a for a in parts if loads.prior.same_part(estimate.loads[a].prior)), antenna)
        parts.setdefault(first, []).append(antenna)
    changes: list[Change] = []
    for antennas in parts.values():
        changes.append(CommonLoads(estimate, antennas))
        changes += [CommonLoads(estimate, [a], antennas) for a in antennas if len(antennas) > 1]
        # Readings that the ports were once fitted to would show no spread about that fit.
        stated = not any(differs_by_port(estimate.models[a]) for a in antennas)
        changes += [OwnLoads(estimate, a, learnt=stated) for a in antennas]
    return fit.freed(changes)


def applies(detail: Detail, estimate: Estimate) -> bool:
    pairs = coupled_pairs(estimate.given)
    if detail == "spacing" and estimate.mutual is None:
        return bool(pairs) and all(
            estimate.models[m].harmonics is not None for p in pairs for m in p
        )
    if detail == "spacing":
        return bool(pairs) and not estimate.ratios
    return bool(pairs) or detail != "coupling"


def with_detail(fit: Fit, detail: Detail, cable_modes: int = 0) -> Fit:
    """The last `cable_modes` modes of each antenna are its cable's, and stay as they are."""
    models = fit.estimate.models.items()
    if detail == "build":
        return fit.freed(BuildChange(fit.estimate, antenna) for antenna, _ in models)
    if detail == "ports":
        return fit.freed(c for a, model in models for c in port_changes(a, model, cable_modes))
    if detail == "network":
        return fit.freed(every_reactance(antenna, model) for antenna, model in models)
    # Only the changes of few unknowns follow the scan for a start, which is many times as fast.
    few = replace(
        fit, values={c: value for c, value in fit.values.items() if c.kind in ("loads", "build")}
    )
    estimate, spreads = fit.estimate.copy(), dict(fit.spreads)
    start = coupling.placed if estimate.mutual is None else coupling.turned
    if detail == "coupling":
        start = coupling.coupled
        spreads.setdefault("coupling", 1.0 if estimate.mutual is None else _COUPLING_LEFT)
    changes = start(estimate, few.linearised)
    estimate.make_passive()
    return replace(fit, estimate=estimate, spreads=spreads).freed(changes)
