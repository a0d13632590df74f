"""An antenna's vectors under a guess at its switches, and how they change with the guess."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from calibration.antenna.build import BUILD_UNITS, Build
from calibration.antenna.switch_guess import SwitchGuess
from models.arrays import Bits, Complexes, Reals
from models.pattern import PatternModel
from models.scattering import outputs, reflection, split, terminate, wave_matrix

# Of the finite differences: curvature's error against rounding's.
_STEP = 1e-5


@lru_cache(maxsize=16)
def _matched(model: PatternModel) -> Reals:
    return split(wave_matrix(model)[:-1])


def guessed_vectors(guess: SwitchGuess, coders: Bits) -> Complexes:
    """w for coders of shape (n, Q); shape (n, N_eff)."""
    states = np.ascontiguousarray(guess.port_states(coders), dtype=np.uint8)
    return outputs(_matched(guess.network), reflection(guess.loads()), states)


def guessed_matrices(guess: SwitchGuess, coders: Bits) -> Complexes:
    """T of `models.scattering` for each coder; shape (n, Q + N_eff, Q + 1)."""
    matched, ports = _matched(guess.network), np.arange(len(guess.sources))
    gammas = reflection(guess.loads())[guess.port_states(coders), ports]
    first, unused = np.zeros(len(ports), np.uint8), np.empty_like(gammas[0])
    stacked = np.array([terminate(matched, np.array([row, row]), first, unused) for row in gammas])
    matrices: Complexes = stacked[:, 0] + 1j * stacked[:, 1]
    return matrices


def guessed_slopes(guess: SwitchGuess, coders: Bits, spread: bool) -> tuple[Complexes, Complexes]:
    """w, and its slopes (n, N_eff, P) along the shift, any build, and if asked the spread."""
    count, t = len(guess.sources), guessed_matrices(guess, coders)
    # dw / dGamma_q = T[w, q] T[q, source]
    vectors, along = t[:, count:, count], t[:, count:, :count] * t[:, None, :count, count]
    here, at = reflection(guess.loads()), (guess.port_states(coders), np.arange(count))

    def turned(moved: SwitchGuess) -> Complexes:
        slope: Complexes = along * ((reflection(moved.loads()) - here) / _STEP)[at][:, None]
        return slope

    shifted = (replace(guess, shift=guess.shift + step) for step in _STEP * np.eye(4))
    columns = [turned(moved).sum(axis=2, keepdims=True) for moved in shifted]
    if guess.build is not None:
        for step in _STEP * np.eye(len(BUILD_UNITS)):
            built = replace(guess, build=Build.of(guess.build.units + step))
            columns.append((guessed_vectors(built, coders) - vectors)[..., None] / _STEP)
    if spread:
        steps = _STEP * np.eye(3)[:, :, None]
        columns += [turned(replace(guess, spread=guess.spread + step)) for step in steps]
    return vectors, np.concatenate(columns, axis=2)
