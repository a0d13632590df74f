"""A link with a known channel, split into beamforming and one small problem for each antenna."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hil.optimize.beamforming import analog_weights, dc_weights, rectified, svd_weights, unit
from hil.optimize.curves import look_up, tabulate
from hil.optimize.score import NO_ANCHOR, NO_TABLES, Score, power_score
from models.arrays import Complexes, Reals, States
from models.link import Link
from models.loads import Load
from models.network import Network
from models.setting import Setting

# No antenna pair has been seen to lift the field past this multiple of the channel's norm.
_HEADROOM = 2.0

# Coupled antennas as one network, by their numbers in the link.
Arrays = Mapping[tuple[int, ...], Network]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A setting under search. Antennas are numbered with the transmit ones first.

    Only the transmit antennas in `group` radiate. Free-running radios add in power, and DC power is
    convex in RF power, so sharing the power between them never beats giving it to the best one.
    """

    states: tuple[States, ...]
    vectors: tuple[Complexes, ...]
    group: tuple[int, ...]
    tx_weights: Complexes
    rx_weights: Complexes
    loads: tuple[Load, ...]
    p_dc_w: float = 0.0

    @cached_property
    def key(self) -> bytes:
        """Equal for candidates that differ in their weights alone."""
        return b"".join(map(bytes, self.states)) + bytes(self.group)

    def with_coder(self, antenna: int, states: States, vector: Complexes) -> "Candidate":
        return replace(
            self,
            states=(*self.states[:antenna], states, *self.states[antenna + 1 :]),
            vectors=(*self.vectors[:antenna], vector, *self.vectors[antenna + 1 :]),
        )

    def setting(self) -> Setting:
        coders = [load.coder(own) for load, own in zip(self.loads, self.states, strict=True)]
        count = len(self.tx_weights)
        weights = self.tx_weights * np.exp(-1j * np.angle(self.tx_weights[self.group[0]]))
        return Setting(
            coders[:count], coders[count:], tuple(weights.tolist()), tuple(self.rx_weights.tolist())
        )


@dataclass(frozen=True, eq=False)
class Subproblem:
    """One antenna's part: maximise `score` of `rows` @ w.

    An antenna that is coupled changes its neighbours' patterns too, and may serve as a reflector.
    Its w is then that of the `coupled` network: what each feed of the array receives. The row
    `alone` is what the antenna's own w would be rated by without its neighbours.
    """

    antenna: int
    rows: Complexes
    score: Score
    coupled: Network | None = None
    alone: Complexes = field(default_factory=lambda: np.zeros((1, 0), np.complex128))


class Problem:
    """Maximise the DC power of `link` for the channel H_C sqrt(`power_w`).

    `arrays` are its coupled antennas: those of `Link.mutual`, or those given to `among`.
    """

    def __init__(self, link: Link, channel: Complexes, power_w: float) -> None:
        self.link = link
        self.arrays: Arrays = {}
        if link.mutual is not None:
            self.arrays = {tuple(range(len(link.tx))): link.tx_array}
        self.field = np.sqrt(power_w) * np.asarray(channel, dtype=np.complex128)
        self.curves = tabulate(link.rectifiers, _HEADROOM * float(np.linalg.norm(self.field)))
        self._tx_count = len(link.tx)
        self._loads = tuple(model.load for model in link.antennas)
        self._one_rectifier = len(link.rectifiers) == 1
        self._row_starts = [rows.start for rows in link.rows]
        self._column_starts = [columns.start for columns in link.columns]

    def start(
        self, states: tuple[States, ...], vectors: tuple[Complexes, ...], group: tuple[int, ...]
    ) -> Candidate:
        """These coders with their best weights."""
        weights, none = np.zeros(self._tx_count, dtype=np.complex128), np.zeros(0, np.complex128)
        return self.beamform(
            Candidate(states, vectors, group, weights, none, self._loads), afresh=True
        )

    def solved(self, states: tuple[States, ...], group: tuple[int, ...]) -> Candidate:
        """As `start`, with the vectors worked out."""
        vectors = dict[int, Complexes]()
        for members, array in self.arrays.items() if self.link.mutual is None else ():
            solved = array.feed_vectors(self._impedances(members, states))
            vectors |= zip(members, solved, strict=True)
        pairs = enumerate(zip(self.link.antennas, states, strict=True))
        every = tuple(vectors[k] if k in vectors else m.vectors(own) for k, (m, own) in pairs)
        return self.start(states, every, group)

    def antennas(self, candidate: Candidate) -> list[int]:
        """The antennas whose coder matters."""
        receiving = range(self._tx_count, len(candidate.states))
        return [index for index in (*candidate.group, *receiving) if len(candidate.states[index])]

    def antenna_channel(self, candidate: Candidate) -> Complexes:
        """h in sqrt(W), shape (N, M); zero for the antennas that are silent."""
        received = np.concatenate(candidate.vectors[self._tx_count :])
        h: Complexes = np.add.reduceat(
            received[:, None] * self._sent(candidate), self._row_starts, axis=0
        )
        return h

    def beamform(self, candidate: Candidate, *, afresh: bool = False) -> Candidate:
        """The candidate with the best weights for its coders, from its own unless `afresh`."""
        h, link = self.antenna_channel(candidate), self.link
        rx_weights = candidate.rx_weights
        if link.combining == "rf":
            rx_weights = svd_weights(h)[1]
        elif link.combining == "analog":
            rx_weights = analog_weights(h, link.phase_bits, None if afresh else rx_weights)
        group, tx_weights = list(candidate.group), np.zeros_like(candidate.tx_weights)
        h = np.ascontiguousarray(link.combiner(rx_weights) @ h[:, group])
        if self._one_rectifier:
            tx_weights[group] = unit(h[0].conj())
        else:
            start = None if afresh else candidate.tx_weights[group]
            tx_weights[group] = dc_weights(h, self.curves, start)
        p_dc_w = rectified(h, tx_weights[group], self.curves, np.empty(len(h)))
        return replace(candidate, tx_weights=tx_weights, rx_weights=rx_weights, p_dc_w=p_dc_w)

    def value(self, candidate: Candidate) -> float:
        """The candidate's DC power here, with its weights as they are."""
        h = self.link.combiner(candidate.rx_weights) @ self.antenna_channel(candidate)
        return rectified(h, candidate.tx_weights, self.curves, np.empty(len(h)))

    def rectified_w(self, amplitudes: Reals) -> Reals:
        """DC power for RF amplitudes in sqrt(W), both of shape (rectifiers, K)."""
        tables, places = self.curves.tables, amplitudes / self.curves.step
        cells = np.minimum(places, tables.shape[1] - 2).astype(np.int64)
        low, high = (np.take_along_axis(tables, cells + k, axis=1) for k in (0, 1))
        powers_w: Reals = low + (places - cells) * (high - low)
        return powers_w

    def subproblem(self, candidate: Candidate, antenna: int, *, turn: bool = True) -> Subproblem:
        """What `antenna` should maximise while the others are held.

        With one rectifier the transmit weights follow each coder by maximum-ratio transmission.
        With `turn`, so does the phase of the antenna's own weight, where it is adjustable.
        """
        for members in self.arrays:
            if antenna in members:
                return self._coupled_subproblem(candidate, antenna, members)
        if antenna < self._tx_count:
            return self._tx_subproblem(candidate, antenna, turn)
        n = antenna - self._tx_count
        sent = self._sent(candidate)[self.link.rows[n]]
        if not self._one_rectifier:
            return Subproblem(antenna, (sent @ candidate.tx_weights)[None, :], power_score())
        group, combiner = list(candidate.group), self.link.combiner(candidate.rx_weights)[0]
        rows = combiner[n] * sent.T[group]
        if len(combiner) == 1:
            return Subproblem(antenna, rows, power_score(len(rows)))
        combiner[n] = 0
        others = combiner @ self.antenna_channel(candidate)[:, group]
        adjustable = len(candidate.rx_weights) > 0 and self.link.phase_bits is None
        anchor = others if turn and adjustable else NO_ANCHOR
        return Subproblem(antenna, rows, Score(others, anchor, NO_TABLES, 1.0))

    def linearized(self, part: Subproblem, vector: Complexes) -> Subproblem:
        """`part` with its rectifiers folded into one output, along their gradient at `vector`.

        This is SCA's bound on the DC power, up to a phase that the antenna's weight can follow.
        """
        score, fields = part.score, part.rows @ vector
        if not len(score.anchor) or not len(score.tables):
            return part
        fields = score.offsets + fields * np.exp(-1j * np.angle(np.vdot(score.anchor, fields)))
        gradient = unit(self._slopes(fields) * fields)
        return Subproblem(part.antenna, (gradient.conj() @ part.rows)[None, :], power_score())

    def accept(
        self, candidate: Candidate, part: Subproblem, states: States, vector: Complexes
    ) -> Candidate:
        """The candidate with this answer to `part` and new weights, unless that is worse."""
        if np.array_equal(states, candidate.states[part.antenna]):
            return candidate
        moved = candidate.with_coder(part.antenna, states, vector)
        if part.coupled is not None:
            moved = self.solved(moved.states, moved.group)
            return moved if moved.p_dc_w > candidate.p_dc_w else candidate
        if len(part.score.anchor):
            turn = np.exp(-1j * np.angle(np.vdot(part.score.anchor, part.rows @ vector)))
            tx_weights, rx_weights = candidate.tx_weights.copy(), candidate.rx_weights.copy()
            if part.antenna < self._tx_count:
                tx_weights[part.antenna] *= turn
            else:
                rx_weights[part.antenna - self._tx_count] /= turn
            moved = replace(moved, tx_weights=tx_weights, rx_weights=rx_weights)
        moved = self.beamform(moved)
        return moved if moved.p_dc_w >= candidate.p_dc_w else candidate

    def uncoupled(self) -> "Problem":
        """As if each antenna stood alone."""
        return self.among({})

    def among(self, arrays: Arrays) -> "Problem":
        """With `arrays` as the only coupling. Each member has all its array's modes in the link."""
        other = copy.copy(self)
        other.link, other.arrays = self.link.uncoupled, arrays
        return other

    def _coupled_subproblem(
        self, candidate: Candidate, antenna: int, members: tuple[int, ...]
    ) -> Subproblem:
        feeds = np.eye(len(members), dtype=np.complex128)
        if antenna >= self._tx_count:
            own = [member - self._tx_count for member in members]
            direction = wave = self._sent(candidate)[self.link.rows[own[0]]] @ candidate.tx_weights
            rows, score = feeds, power_score(len(own))
            if self.link.combining == "dc":
                score = score._replace(tables=self.curves.tables[own], step=self.curves.step)
            elif self.link.combining == "fixed":
                others = np.delete(self.antenna_channel(candidate) @ candidate.tx_weights, own)
                rows = feeds.sum(axis=0, keepdims=True)
                score = Score(np.array([others.sum()], np.complex128), NO_ANCHOR, NO_TABLES, 1.0)
        else:
            wave = unit(self._returned_wave(candidate))
            direction = wave[self.link.columns[antenna]]
            wave = direction if self.link.mutual is None else wave
            rows = feeds[[member in candidate.group for member in members]]
            score = power_score(len(rows))
        impedances = self._impedances(members, candidate.states)
        network = self.arrays[members].receiving(members.index(antenna), impedances, wave)
        return Subproblem(antenna, rows, score, network, direction[None])

    def _impedances(self, members: tuple[int, ...], states: Sequence[States]) -> list[Complexes]:
        return [self._loads[member].loads(states[member]) for member in members]

    def _returned_wave(self, candidate: Candidate) -> Complexes:
        """The slope of the DC power along the transmitted modes, up to a factor."""
        received = np.concatenate(candidate.vectors[self._tx_count :])
        combiner = self.link.combiner(candidate.rx_weights)
        rows = combiner @ np.add.reduceat(received[:, None] * self.field, self._row_starts, axis=0)
        if self._one_rectifier:
            return np.asarray(rows[0])
        fields = combiner @ self.antenna_channel(candidate) @ candidate.tx_weights
        return np.asarray((self._slopes(fields) * fields).conj() @ rows)

    def _tx_subproblem(self, candidate: Candidate, m: int, turn: bool) -> Subproblem:
        received = np.concatenate(candidate.vectors[self._tx_count :])
        block = received[:, None] * self.field[:, self.link.columns[m]]
        rows = np.add.reduceat(block, self._row_starts, axis=0)
        if self._one_rectifier:
            return Subproblem(m, self.link.combiner(candidate.rx_weights) @ rows, power_score())
        rows *= candidate.tx_weights[m]
        fields = self.antenna_channel(candidate) @ candidate.tx_weights
        others, anchor = fields - rows @ candidate.vectors[m], NO_ANCHOR
        if turn and len(candidate.group) > 1:
            anchor = unit(self._slopes(fields) * others)
        return Subproblem(m, rows, Score(others, anchor, *self.curves))

    def _slopes(self, fields: Complexes) -> Reals:
        """Each rectifier's dP_dc / dP_rf."""
        return np.array([look_up(self.curves, n, abs(y))[1] for n, y in enumerate(fields)])

    def _sent(self, candidate: Candidate) -> Complexes:
        """H_C W_T, shape (rows of H_C, M)."""
        if self.link.mutual is not None:
            coders = [m.coder(own) for m, own in zip(self.link.tx, candidate.states, strict=False)]
            driven = [m in candidate.group for m in range(self._tx_count)]
            return np.asarray(self.field @ self.link.coupled_vectors(coders).T * driven)
        vectors = [
            vector if m in candidate.group else np.zeros_like(vector)
            for m, vector in enumerate(candidate.vectors[: self._tx_count])
        ]
        sent: Complexes = np.add.reduceat(
            self.field * np.concatenate(vectors), self._column_starts, axis=1
        )
        return sent
