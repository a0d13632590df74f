"""The best transmit weights for a power that can only be evaluated, such as a simulator's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from hil.optimize.beamforming import unit
from models.arrays import Complexes, Reals
from models.setting import Setting

# Of the central differences: many steps of a 12-bit converter, and yet a small part of a weight.
_STEP = 0.02
# More follow a strongly compressed transmitter further, and cost 4 M evaluations each.
_ITERATIONS = 12
# Common phases to try. More meet a luckier rounding, and cost an evaluation each.
_TURNS = np.exp(2j * np.pi * np.arange(24) / 24)


def tune_weights(power_w: Callable[[Setting], float], setting: Setting) -> Setting:
    """`setting` with weights of norm 1 that give at least as much as its own.

    Carrier leakage makes the weights' common phase matter, but too little for a gradient to find.
    """

    def weighted(weights: Complexes) -> Setting:
        return replace(setting, tx_weights=tuple(unit(weights).tolist()))

    def value_w(weights: Complexes) -> float:
        return power_w(weighted(weights))

    # A compressed transmitter gains from sharing its power, even with a radio that was silent.
    given = np.array(setting.tx_weights, dtype=np.complex128)
    shared = unit(np.exp(1j * np.angle(given)))
    start = max(np.outer(_TURNS, max(given, shared, key=value_w)), key=value_w)
    if not (start_w := value_w(start)):
        return setting

    def loss(parts: Reals) -> float:
        return -value_w(parts.view(np.complex128)) / start_w

    def gradient(parts: Reals) -> Reals:
        steps = _STEP * np.eye(len(parts))
        return np.array([(loss(parts + step) - loss(parts - step)) / (2 * _STEP) for step in steps])

    options: Any = {"maxiter": _ITERATIONS, "maxls": 4, "ftol": 1e-4}
    found = minimize(loss, start.view(np.float64), jac=gradient, method="L-BFGS-B", options=options)
    nearby = np.outer(np.exp(1j * np.angle(_TURNS) / 12), found.x.view(np.complex128))
    return weighted(max([start, *nearby], key=value_w))
