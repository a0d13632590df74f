"""Readings of any settings, and the currents behind each of their fields under a model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from calibration.channel.estimator import antenna_gains
from calibration.meter import Zero, amplitudes
from models.arrays import Complexes, Reals
from models.link import Link
from models.pattern import SOURCE_OHM
from models.setting import Reading


@dataclass(frozen=True, eq=False)
class Observations:
    """For n readings. Each antenna has `terminations` (n, Q + 1) in ohm, transmit antennas first.

    `drives` (n, M) are the feeds' source voltages, and `combiners` (n, rectifiers, N) take the
    receive antennas to the rectifiers. `sizes` and `errors` are amplitudes; (n, rectifiers).
    """

    terminations: tuple[Complexes, ...]
    drives: Complexes
    combiners: Complexes
    sizes: Reals
    errors: Reals

    @staticmethod
    def of(link: Link, zero: Zero, readings: Sequence[Reading]) -> "Observations":
        settings = [reading.setting for reading in readings]
        coders = zip(*((*s.tx_coders, *s.rx_coders) for s in settings), strict=True)
        terminations = (
            np.array(
                [[SOURCE_OHM, *m.switches.impedances(c, m.switch_count)] for c in own], complex
            )
            for m, own in zip((*link.tx, *link.rx), coders, strict=True)
        )
        return Observations(
            tuple(terminations),
            np.array([antenna_gains(link, setting)[0] for setting in settings]),
            np.array([link.combiner(setting.rx_weights) for setting in settings]),
            *amplitudes(link, zero, readings),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def part(self, chosen: np.ndarray) -> "Observations":
        arrays = {k: v[chosen] for k, v in vars(self).items() if k != "terminations"}
        return replace(self, terminations=tuple(t[chosen] for t in self.terminations), **arrays)


@dataclass(frozen=True, eq=False)
class Waves:
    """One antenna's part in each field. The fields run through a reading's rectifiers first.

    It adds `channel` times its modes' amplitudes to the field. `adjoint` are the currents that
    this channel drives, and `across` is the field's slope along an admittance across each port.
    """

    currents: Complexes
    adjoint: Complexes
    across: Complexes
    channel: Complexes


@dataclass(frozen=True, eq=False)
class Solution:
    """Each of `fields` is its row of `received`, times H_C, times its row of `sent`."""

    fields: Complexes
    received: Complexes
    sent: Complexes
    waves: tuple[Waves, ...]


def solve_link(link: Link, channel: Complexes, seen: Observations) -> Solution:
    count, rectifiers = seen.sizes.shape
    senders, rx_currents, rx_adjoints = len(link.tx), [], []
    for n, model in enumerate(link.rx):
        feeds = np.broadcast_to(np.eye(len(model.z))[0], (count, len(model.z)))
        modes = np.broadcast_to(model.modes, (count, *model.modes.shape))
        currents, adjoints = _solve(model.z, seen.terminations[senders + n], feeds, modes)
        rx_currents.append(seen.combiners[:, :, n, None] * currents[:, None, :])
        rx_adjoints.append(adjoints)
    received = np.concatenate([i @ m.modes.T for i, m in zip(rx_currents, link.rx, strict=True)], 2)
    outward, array = _flat_product(received, channel), link.tx_array
    sources = np.zeros((count, len(array.z)), dtype=np.complex128)
    sources[:, array.feeds] = seen.drives
    ends, open_volts = np.hstack(seen.terminations[:senders]), _flat_product(outward, array.modes)
    blocks = link.tx_ports if link.mutual is None else (slice(None),)
    solved = [_solve(array.z[b, b], ends[:, b], sources[:, b], open_volts[..., b]) for b in blocks]
    tx_currents, tx_adjoints = (np.concatenate(side, axis=-1) for side in zip(*solved, strict=True))
    sent = tx_currents @ array.modes.T
    inward = sent @ channel.T
    parts = [
        (tx_currents[:, None, ports], tx_adjoints[..., ports], outward[..., columns])
        for ports, columns in zip(link.tx_ports, link.columns, strict=True)
    ]
    parts += [
        (currents, inward[:, None, rows] @ adjoints, inward[:, None, rows])
        for currents, adjoints, rows in zip(rx_currents, rx_adjoints, link.rows, strict=True)
    ]

    def flat(arrays: Iterable[Complexes]) -> list[Complexes]:
        shapes = ((a, (count, rectifiers, a.shape[2])) for a in arrays)
        return [np.broadcast_to(a, shape).reshape(-1, shape[2]) for a, shape in shapes]

    waves = []
    for model, (currents, adjoint, row) in zip((*link.tx, *link.rx), map(flat, parts), strict=True):
        across = (adjoint @ model.z - row @ model.modes) * (currents @ model.z.T)
        waves.append(Waves(currents, adjoint, across, row))
    fields = np.sum(received * inward[:, None, :], axis=2).ravel()
    received, sent = flat([received, sent[:, None]])
    return Solution(fields, received, sent, tuple(waves))


def _flat_product(stack: Complexes, matrix: Complexes) -> Complexes:
    return (stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)


def _solve(
    z: Complexes, terminations: Complexes, sources: np.ndarray, adjoint_sources: Complexes
) -> tuple[Complexes, Complexes]:
    """For each reading, from one factoring: the currents, and those in the transposed network."""
    currents = np.empty(sources.shape, dtype=np.complex128)
    adjoints = np.empty(adjoint_sources.shape, dtype=np.complex128)
    transposed, factors = np.ascontiguousarray(z.T), None
    for k, ends in enumerate(terminations):
        if factors is None or not np.array_equal(ends, terminations[k - 1]):
            loaded = transposed.copy()
            loaded.flat[:: len(z) + 1] += ends
            factors = lapack.zgetrf(loaded.T, overwrite_a=True)[:2]
        currents[k] = lapack.zgetrs(*factors, sources[k])[0]
        adjoints[k] = lapack.zgetrs(*factors, adjoint_sources[k].T, trans=1)[0].T
    return currents, adjoints
