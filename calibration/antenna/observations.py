"""Readings of any settings, and the currents behind each of their fields under a model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from calibration.channel.estimator import antenna_gains
from calibration.meter import Zero, amplitudes
from models.arrays import Complexes, Reals
from models.link import Link
from models.setting import Reading


@dataclass(frozen=True, eq=False)
class Observations:
    """For n readings. Each antenna has `coders` (n, Q) of states, transmit antennas first.

    `drives` (n, M) are the feeds' source voltages, and `combiners` (n, rectifiers, N) take the
    receive antennas to the rectifiers. `sizes` and `errors` are amplitudes; (n, rectifiers).
    """

    coders: tuple[Reals, ...]
    drives: Complexes
    combiners: Complexes
    sizes: Reals
    errors: Reals

    @staticmethod
    def of(link: Link, zero: Zero, readings: Sequence[Reading]) -> "Observations":
        settings = [reading.setting for reading in readings]
        texts = zip(*((*s.tx_coders, *s.rx_coders) for s in settings), strict=True)
        coders = (
            np.array([model.load.exact_states(text, model.switch_count) for text in own], float)
            for model, own in zip(link.antennas, texts, strict=True)
        )
        return Observations(
            tuple(coders),
            np.array([antenna_gains(link, setting)[0] for setting in settings]),
            np.array([link.combiner(setting.rx_weights) for setting in settings]),
            *amplitudes(link, zero, readings),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def part(self, chosen: np.ndarray) -> "Observations":
        arrays = {k: v[chosen] for k, v in vars(self).items() if k != "coders"}
        return replace(self, coders=tuple(own[chosen] for own in self.coders), **arrays)

    def at_rectifiers(self, chosen: np.ndarray) -> "Observations":
        arrays = {k: getattr(self, k)[:, chosen] for k in ("combiners", "sizes", "errors")}
        return replace(self, **arrays)

    def compare(self, fields: Complexes) -> tuple[Reals, Complexes]:
        """Each of `fields` (..., n rectifiers) less what was read, and its factor f.

        A change dy of a field moves that residual by Re(f dy). This is all that a fit knows of the
        instrument. One that read the phase too would give two residuals, with factors 1 and -j.
        """
        return np.abs(fields) - self.sizes.ravel(), np.exp(-1j * np.angle(fields))


@dataclass(frozen=True, eq=False)
class Waves:
    """One antenna's part in each field. The fields run through a reading's rectifiers first.

    It adds `channel` times its modes' amplitudes to the field. `adjoint` are the currents that this
    channel drives in the transposed network. Both sets of currents have their port voltages.
    """

    coders: Reals
    currents: Complexes
    voltages: Complexes
    adjoint: Complexes
    adjoint_voltages: Complexes
    channel: Complexes

    def times(self, factors: Complexes) -> "Waves":
        """Those of the fields multiplied by `factors`."""
        names = "adjoint", "adjoint_voltages", "channel"
        return replace(self, **{name: factors[:, None] * getattr(self, name) for name in names})


@dataclass(frozen=True, eq=False)
class Solution:
    """Each of `fields` is its row of `received`, times H_C, times its row of `sent`."""

    fields: Complexes
    received: Complexes
    sent: Complexes
    waves: tuple[Waves, ...]


def solve_link(
    link: Link, terminations: Sequence[Complexes], channel: Complexes, seen: Observations
) -> Solution:
    """`terminations` (n, Q + 1) are each antenna's, in ohm, and stand in for its own loads."""
    count, rectifiers = seen.sizes.shape
    senders, rx_currents, rx_adjoints = len(link.tx), [], []
    for n, model in enumerate(link.rx):
        feeds = np.broadcast_to(np.eye(len(model.z))[0], (count, len(model.z)))
        modes = np.broadcast_to(model.modes, (count, *model.modes.shape))
        currents, adjoints = _solve(model.z, terminations[senders + n], feeds, modes)
        rx_currents.append(seen.combiners[:, :, n, None] * currents[:, None, :])
        rx_adjoints.append(adjoints)
    received = np.concatenate([i @ m.modes.T for i, m in zip(rx_currents, link.rx, strict=True)], 2)
    outward, array = _flat_product(received, channel), link.tx_array
    sources = np.zeros((count, len(array.z)), dtype=np.complex128)
    sources[:, array.feeds] = seen.drives
    ends, open_volts = np.hstack(terminations[:senders]), _flat_product(outward, array.modes)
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
    for model, coders, part in zip(link.antennas, seen.coders, parts, strict=True):
        (currents, adjoint, row), told = flat(part), np.repeat(coders, rectifiers, axis=0)
        adjoint_voltages = adjoint @ model.z - row @ model.modes
        waves.append(Waves(told, currents, currents @ model.z.T, adjoint, adjoint_voltages, row))
    fields = np.sum(received * inward[:, None, :], axis=2).ravel()
    received, sent = flat([received, sent[:, None]])
    return Solution(fields, received, sent, tuple(waves))


def _flat_product(stack: Complexes, matrix: Complexes) -> Complexes:
    return (stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)


def _solve(
    z: Complexes, terminations: Complexes, sources: np.ndarray, adjoint_sources: Complexes
) -> tuple[Complexes, Complexes]:
    """For each reading, from one factoring: the currents, and those in the transposed network."""
    if len(z) == 1:
        return sources / (z + terminations), adjoint_sources / (z + terminations)[:, None]
    currents = np.empty(sources.shape, dtype=np.complex128)
    adjoints = np.empty(adjoint_sources.shape, dtype=np.complex128)
    transposed = np.ascontiguousarray(z.T)
    for k, changed in enumerate(np.r_[True, np.diff(terminations, axis=0).any(axis=1)]):
        if changed:
            loaded = transposed.copy()
            loaded.flat[:: len(z) + 1] += terminations[k]
            factors = lapack.zgetrf(loaded.T, overwrite_a=True)[:2]
        currents[k] = lapack.zgetrs(*factors, sources[k])[0]
        adjoints[k] = lapack.zgetrs(*factors, adjoint_sources[k].T, trans=1)[0].T
    return currents, adjoints
