"""An antenna's vectors under a guess at its switches, and how they change with the guess."""

from dataclasses import replace

import numpy as np

from calibration.antenna.switch_guess import SwitchGuess
from models.arrays import Bits, Complexes
from models.pattern import PatternModel
from models.scattering import outputs, reflection, split, terminate, wave_matrix

# Of the finite differences: curvature's error against rounding's.
_STEP = 1e-5


class Response:
    def __init__(self, model: PatternModel) -> None:
        self._matched = split(wave_matrix(model)[:-1])
        self._ports = np.arange(model.switch_count)

    def vectors(self, guess: SwitchGuess, coders: Bits) -> Complexes:
        """w for coders of shape (n, Q); shape (n, N_eff)."""
        states = np.ascontiguousarray(guess.port_states(coders), dtype=np.uint8)
        return outputs(self._matched, reflection(guess.loads()), states)

    def matrices(self, guess: SwitchGuess, coders: Bits) -> Complexes:
        """T of `models.scattering` for each coder; shape (n, Q + N_eff, Q + 1)."""
        gammas = reflection(guess.loads())[guess.port_states(coders), self._ports]
        first, unused = np.zeros(len(self._ports), np.uint8), np.empty_like(gammas[0])
        parts = [terminate(self._matched, np.array([row, row]), first, unused) for row in gammas]
        stacked = np.array(parts)
        matrices: Complexes = stacked[:, 0] + 1j * stacked[:, 1]
        return matrices

    def slopes(self, guess: SwitchGuess, coders: Bits, spread: bool) -> tuple[Complexes, Complexes]:
        """w, and its slopes (n, N_eff, P) along the shift and then, if asked, along the spread."""
        count, t = len(self._ports), self.matrices(guess, coders)
        # dw / dGamma_q = T[w, q] T[q, source]
        along = t[:, count:, :count] * t[:, None, :count, count]
        here, at = reflection(guess.loads()), (guess.port_states(coders), self._ports)

        def turned(moved: SwitchGuess) -> Complexes:
            slope: Complexes = along * ((reflection(moved.loads()) - here) / _STEP)[at][:, None]
            return slope

        shifted = (replace(guess, shift=guess.shift + step) for step in _STEP * np.eye(4))
        columns = [turned(moved).sum(axis=2, keepdims=True) for moved in shifted]
        if spread:
            steps = _STEP * np.eye(3)[:, :, None]
            columns += [turned(replace(guess, spread=guess.spread + step)) for step in steps]
        return t[:, count:, count], np.concatenate(columns, axis=2)
