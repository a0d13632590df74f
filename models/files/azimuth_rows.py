"""Which rows of a file's azimuth cut go once round from phi = 0, in even steps."""

import numpy as np
from numpy.typing import NDArray

from models.arrays import Complexes, Reals
from models.errors import InputError

# Forgives angles in single precision, or typed with two decimals.
_SAME_ANGLE_DEG = 0.02
# A last direction this much nearer to the first than to its neighbour is the first again.
_REPEAT_SHARE = 0.02
# Of the field. Directions that differ by less differ by rounding, as those of a monopole do.
_ROUNDING = 1e-4
# Of the strongest direction: what a measurement may drift by while it goes round.
_DRIFT = 0.1


def ends_on_its_start(e_oc: Complexes) -> bool:
    """Whether the cut's last direction repeats its first, as with phi = 0:5:360."""
    fields = _by_direction(e_oc)
    if len(fields) < 4:
        return False
    steps = np.linalg.norm(np.diff(fields, axis=0), axis=1)
    varies = np.median(steps) > _ROUNDING * np.linalg.norm(fields, axis=1).max()
    gap = np.linalg.norm(fields[-1] - fields[0])
    return bool(varies and gap < _REPEAT_SHARE * min(steps[0], steps[-1]))


def directions_in_order(name: str, phi_deg: Reals, e_oc: Complexes) -> NDArray[np.intp]:
    """Indices into `phi_deg`, the array called `name`, ascending from 0 and without repeats."""
    fields = _by_direction(e_oc)
    if len(phi_deg) != len(fields):
        raise InputError(f"{name} has {len(phi_deg)} angles, but e_oc has {len(fields)} directions")
    wrapped = (phi_deg + _SAME_ANGLE_DEG) % 360 - _SAME_ANGLE_DEG
    order = np.lexsort((np.arange(len(wrapped)), np.round(wrapped, 2)))
    repeats = np.flatnonzero(np.diff(wrapped[order]) < _SAME_ANGLE_DEG)
    kept = np.delete(order, repeats + 1)
    even = np.linspace(0, 360, len(kept), endpoint=False)
    if np.abs(wrapped[kept] - even).max() > _SAME_ANGLE_DEG:
        raise InputError(
            f"{name} has {len(phi_deg)} angles from {phi_deg.min():g} to {phi_deg.max():g} "
            "degrees; phi must go all round in even steps, and one of its angles must be 0"
        )
    for first, again in zip(order[repeats], order[repeats + 1], strict=True):
        gap = np.linalg.norm(fields[first] - fields[again])
        if gap > _DRIFT * np.linalg.norm(fields, axis=1).max():
            raise InputError(
                f"in {name}, {phi_deg[first]:g} and {phi_deg[again]:g} degrees are one direction, "
                "but e_oc differs there: it must hold all theta components, then all phi components"
            )
    return kept


def _by_direction(e_oc: Complexes) -> Complexes:
    """Both components for every port, with a row for each direction."""
    return np.hstack(np.split(e_oc, 2))
