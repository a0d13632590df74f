"""The antenna in wave form, where changing one switch is a rank-one update.

With the feed driven by 1 V behind 50 ohm, the waves b leaving the Q pixel ports and any linear
outputs obey [b; outputs] = T [a; 1]. Adding g to the reflection coefficient at port q gives

    T' = T + T[:, q] g / (1 - g T[q, q]) T[q, :]

Reflection coefficients stay inside the unit circle, so an open switch costs no precision, as an
impedance of 1e9 ohm would. The plain twin is `models.network.Network`.

Kernels hold T as reals of shape (2, Q + outputs, Q + 1), real part first, which suits SIMD.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Bits, Complexes, Reals, States
from models.jit import kernel
from models.network import SOURCE_OHM, Network

# Of the order of a pixel port's own impedance, so that closed and open lie far apart.
REFERENCE_OHM = 200.0


def reflection(z_ohm: ArrayLike) -> Complexes:
    z = np.asarray(z_ohm, dtype=np.complex128)
    return (z - REFERENCE_OHM) / (z + REFERENCE_OHM)


def impedance(gamma: ArrayLike) -> Complexes:
    g = np.asarray(gamma, dtype=np.complex128)
    return REFERENCE_OHM * (1 + g) / (1 - g)


def wave_matrix(model: Network) -> Complexes:
    """T with matched pixel ports. Its outputs are the realized w and then the feed current."""
    count = model.switch_count
    terminations = np.diag([SOURCE_OHM] + [REFERENCE_OHM] * count)
    admittance = np.linalg.inv(model.z + terminations)
    currents = np.hstack([2 * admittance[:, 1:], admittance[:, :1]])
    waves = np.eye(count, count + 1) - REFERENCE_OHM * currents[1:]
    return np.vstack([waves, model.modes @ currents, currents[:1]])


def split(matrix: Complexes) -> Reals:
    return np.array([matrix.real, matrix.imag])


@kernel
def reflect(t: Reals, port: int, change: complex, scratch: Reals) -> None:
    """Add `change` to the reflection at `port`, in place. `scratch` has shape (2, Q + 1)."""
    g = change / (1 - change * complex(t[0, port, port], t[1, port, port]))
    for j in range(t.shape[2]):
        scratch[0, j] = g.real * t[0, port, j] - g.imag * t[1, port, j]
        scratch[1, j] = g.real * t[1, port, j] + g.imag * t[0, port, j]
    for i in range(t.shape[1]):
        re, im = t[0, i, port], t[1, i, port]
        for j in range(t.shape[2]):
            t[0, i, j] += re * scratch[0, j] - im * scratch[1, j]
            t[1, i, j] += re * scratch[1, j] + im * scratch[0, j]


@kernel
def loaded(matched: Reals, reflections: Complexes, states: States) -> Reals:
    """T for one coder."""
    t, scratch = matched.copy(), np.empty((2, matched.shape[2]))
    for q in range(len(states)):
        reflect(t, q, reflections[states[q], q], scratch)
    return t


@kernel
def change_of(reflections: Complexes, port: int, now: int, then: int) -> complex:
    """What a port's reflection gains between two states."""
    change: complex = reflections[then, port] - reflections[now, port]
    # A stuck switch changes nothing, but searches divide by the change.
    return change if change != 0 else 1e-50 + 0j


@kernel
def terminate(matched: Reals, reflections: Complexes, bits: Bits, changes: Complexes) -> Reals:
    """`loaded`, for switches. `changes` receives what flipping each would add to its reflection."""
    for q in range(len(bits)):
        changes[q] = change_of(reflections, q, bits[q], bits[q] ^ np.uint8(1))
    return loaded(matched, reflections, bits)


@kernel
def flip(t: Reals, bits: Bits, changes: Complexes, port: int, scratch: Reals) -> None:
    """Flip one switch, keeping `t`, `bits` and `changes` in step."""
    reflect(t, port, changes[port], scratch)
    changes[port] = -changes[port]
    bits[port] ^= 1


@kernel
def outputs(matched: Reals, reflections: Complexes, coders: States) -> Complexes:
    """As `loaded`, but dropping each port once it is terminated, at a third of the cost."""
    ports, rows = matched.shape[2] - 1, matched.shape[1]
    found = np.empty((len(coders), rows - ports), dtype=np.complex128)
    scratch = np.empty((2, ports + 1))
    for index in range(len(coders)):
        t = matched.copy()
        for q in range(ports):
            gamma = reflections[coders[index, q], q]
            g = gamma / (1 - gamma * complex(t[0, q, q], t[1, q, q]))
            first, end = np.uint64(q - q % 8), np.uint64(ports + 1)
            for j in range(first, end):
                scratch[0, j] = g.real * t[0, q, j] - g.imag * t[1, q, j]
                scratch[1, j] = g.real * t[1, q, j] + g.imag * t[0, q, j]
            for i in range(q + 1, rows):
                re, im = t[0, i, q], t[1, i, q]
                for j in range(first, end):
                    t[0, i, j] += re * scratch[0, j] - im * scratch[1, j]
                    t[1, i, j] += re * scratch[1, j] + im * scratch[0, j]
        for r in range(rows - ports):
            found[index, r] = complex(t[0, ports + r, ports], t[1, ports + r, ports])
    return found


class WaveNetwork:
    """A `Network` prepared for the kernels."""

    def __init__(self, model: Network) -> None:
        self.model = model
        # Indexed [state, port].
        self.reflections = np.ascontiguousarray(reflection(model.load.table(model.switch_count)))
        self.matrix = wave_matrix(model)
        self.matched = split(self.matrix)

    def vectors(self, coders: States) -> Complexes:
        """w for coders of shape (B, Q); shape (B, N_eff)."""
        found = outputs(self.matched, self.reflections, np.ascontiguousarray(coders))
        vectors = found[:, :-1]
        if self.model.pattern == "normalized":
            vectors = vectors / found[:, -1:]
            vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors

    def vectors_of(self, coders: Sequence[str]) -> Complexes:
        """`vectors` for coders as text, whose biases need not lie on their load's grid."""
        model = self.model
        if not model.load.continuous:
            return self.vectors(np.array([model.states(coder) for coder in coders]))
        return model.vectors_for_loads(np.array([model.impedances(coder) for coder in coders]))

    def projected(self, rows: Complexes) -> Reals:
        """T with the outputs `rows` @ w, followed by the old ones if w is to be normalised."""
        count = self.model.switch_count
        parts = [self.matrix[:count], rows @ self.matrix[count:-1]]
        if self.model.pattern == "normalized":
            parts.append(self.matrix[count:])
        return split(np.concatenate(parts))
