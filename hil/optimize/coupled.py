"""The search among antennas that are coupled, so that each coder changes the neighbours' patterns.

It starts from what is best among parked neighbours. Coupling changes which of those starts wins, so
many unlike ones get walks on the whole network, and the weaker half drops out again and again.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hil.optimize.beamforming import unit
from hil.optimize.pool import Pool
from hil.optimize.problem import Candidate, Problem
from hil.optimize.score import NO_ANCHOR, NO_TABLES, Score, power_score
from hil.optimize.search import Search
from models.arrays import Complexes, States
from models.network import Network

# Each array by its members' numbers in the link, transmit antennas first.
Arrays = Mapping[tuple[int, ...], Network]

# At an effort of 1: the starts, and the sweeps over all antennas that each stage shares among those
# that are left. More find a better optimum now and then, and delay every simulated run.
_STARTS = 48
_SWEEPS = 48
_WALK_STEPS = 400
# A start is taken to be worth this much less if its receive patterns are those of one already
# chosen. With less the starts crowd round one optimum, and with more they are hopeless.
_CROWDING = 0.5
# Two patterns are alike by their correlation to this power. Higher tells more apart.
_LIKENESS = 10
# Pooled coders that are tried on the whole network before a walk. More cost a solve each.
_TRIED = 24


class CoupledSearch:
    """`problem` and the pools of `search` have each antenna of `arrays` among parked neighbours."""

    def __init__(self, problem: Problem, search: Search, arrays: Arrays) -> None:
        self._problem, self._search, self._arrays = problem, search, arrays

    def refine(self, starts: Sequence[Candidate], effort: float) -> list[Candidate]:
        """The best that `starts` lead to, first, and its rivals. Their powers include coupling."""
        field = self._unlike(starts, max(round(_STARTS * effort**0.5), 4))
        field = [self._solved(start.states, start.group) for start in field]
        while True:
            for turn in range(max(round(_SWEEPS * effort), len(field))):
                field[turn % len(field)] = self._sweep(field[turn % len(field)])
            distinct = {b"".join(map(bytes, c.states)): c for c in sorted(field, key=_power_w)}
            field = sorted(distinct.values(), key=_power_w, reverse=True)
            if len(field) <= 3:
                return field
            field = field[: max(len(field) // 2, 3)]

    def _unlike(self, starts: Sequence[Candidate], count: int) -> list[Candidate]:
        senders = len(self._problem.link.tx)
        patterns = np.array([unit(np.concatenate(c.vectors[senders:])) for c in starts])
        # Of the field, as DC power would spread them too far for `_CROWDING` to matter.
        values, crowded = np.sqrt([c.p_dc_w for c in starts]), np.zeros(len(starts))
        chosen = []
        for _ in range(min(count, len(starts))):
            chosen.append(best := int(np.argmax(values * (1 - _CROWDING * crowded))))
            crowded = np.maximum(crowded, np.abs(patterns @ patterns[best].conj()) ** _LIKENESS)
            values[best] = -1.0
        return [starts[index] for index in chosen]

    def _solved(self, states: tuple[States, ...], group: tuple[int, ...]) -> Candidate:
        """These coders with their true vectors and their best weights."""
        link, vectors = self._problem.link, dict[int, Complexes]()
        for members, array in self._arrays.items():
            vectors |= zip(
                members, array.feed_vectors(self._impedances(members, states)), strict=True
            )
        pairs = enumerate(zip(link.antennas, states, strict=True))
        every = tuple(vectors[k] if k in vectors else m.vectors(own) for k, (m, own) in pairs)
        return self._problem.start(states, every, group)

    def _impedances(self, members: tuple[int, ...], states: Sequence[States]) -> list[Complexes]:
        loads = self._arrays[members].loads
        return [load.loads(states[k]) for load, k in zip(loads, members, strict=True)]

    def _sweep(self, candidate: Candidate) -> Candidate:
        """A walk for each antenna. One that is silent still counts, as a reflector."""
        alone = set(self._problem.antennas(candidate))
        for members in self._arrays:
            if alone.intersection(members):
                for antenna in self._search.rng.permutation(members).tolist():
                    candidate = self._walk(candidate, members, antenna)
            alone -= set(members)
        for antenna in sorted(alone):
            candidate = self._search.deepen(self._problem, candidate, _WALK_STEPS, [antenna])
        return candidate

    def _walk(self, candidate: Candidate, members: tuple[int, ...], antenna: int) -> Candidate:
        rng, pool = self._search.rng, self._search.pools[antenna]
        sends = antenna < len(self._problem.link.tx)
        wave, rows, score = (self._sending if sends else self._receiving)(candidate, members)
        impedances = self._impedances(members, candidate.states)
        model = self._arrays[members].receiving(members.index(antenna), impedances, wave)
        leaders = np.argsort(-pool.values(wave[None], power_score()))[:_TRIED]
        coders = np.vstack([candidate.states[antenna], pool.coders[leaders]])
        near = Pool(model, coders, _TRIED)
        near.explore(rows, score, coders[rng.integers(len(coders))], _WALK_STEPS, rng)
        near.explore(rows, score, near.best(rows, score)[0], _WALK_STEPS // 8, rng)
        if np.array_equal(best := near.best(rows, score)[0], candidate.states[antenna]):
            return candidate
        pool.add(best[None])
        states = (*candidate.states[:antenna], best, *candidate.states[antenna + 1 :])
        return max(candidate, self._solved(states, candidate.group), key=_power_w)

    def _sending(
        self, candidate: Candidate, members: tuple[int, ...]
    ) -> tuple[Complexes, Complexes, Score]:
        """The wave that the rectifiers would send back, and the worth of what the feeds get."""
        driven = [k for k, m in enumerate(members) if m in candidate.group]
        strongest = max((members[k] for k in driven), key=lambda m: abs(candidate.tx_weights[m]))
        vector, part = candidate.vectors[strongest], self._problem.subproblem(candidate, strongest)
        rows = self._problem.linearized(part, vector).rows
        feeds = np.eye(len(members), dtype=np.complex128)[driven]
        return unit((rows @ vector).conj()) @ rows, feeds, power_score(len(driven))

    def _receiving(
        self, candidate: Candidate, members: tuple[int, ...]
    ) -> tuple[Complexes, Complexes, Score]:
        """The wave that arrives, and the worth of what the feeds get."""
        problem, link = self._problem, self._problem.link
        own, feeds = [k - len(link.tx) for k in members], np.eye(len(members), dtype=np.complex128)
        beam = zip(candidate.tx_weights, candidate.vectors, strict=False)
        wave = problem.field[link.rows[own[0]]] @ np.concatenate([p * w for p, w in beam])
        if link.combining == "dc":
            tables, step = problem.curves
            return wave, feeds, power_score(len(own))._replace(tables=tables[own], step=step)
        if link.combining != "fixed":
            return wave, feeds, power_score(len(own))
        others = np.delete(problem.antenna_channel(candidate) @ candidate.tx_weights, own)
        offset = np.array([others.sum()], dtype=np.complex128)
        return wave, feeds.sum(axis=0, keepdims=True), Score(offset, NO_ANCHOR, NO_TABLES, 1.0)


def _power_w(candidate: Candidate) -> float:
    return candidate.p_dc_w
