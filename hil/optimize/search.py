"""The joint search over all coders and weights, around growing pools of good coders.

Choosing each antenna's best pooled coder in turn takes microseconds, so many starts can be tried.
Only the promising ones get tabu walks, whose finds go back into the pools.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.optimize.neighbours import among_neighbours
from hil.optimize.pool import Pool, stock_pool, tunable
from hil.optimize.problem import Candidate, Problem
from hil.optimize.responses import responses
from hil.optimize.score import MIN_GAIN
from models.arrays import Complexes, States
from models.link import Link

# An ascent ends by itself once nothing changes. This bounds one that creeps.
_MAX_SWEEPS = 12
# At an effort of 1, time is shared between random starts, which cover more optima, and rounds of
# walks of this many steps, which improve the best of them.
_STARTS = 60
_ROUNDS = 40
_WALK_STEPS = 300
# The starts that share the first rounds. More back fewer wrong ones, but each gets fewer walks.
_RIVALS = 8
# The most noise added to the channel, as a share of its RMS entry. With less the search returns to
# the same optimum, and with more it is a random start.
_PERTURBATION = 0.15
# Of a batch of responses, those that heed any coupling. Each takes as long as all the others.
_COUPLED_RESPONSES = 2
# Alternatives are drawn from this many times as many leaders. More vary more, and are weaker.
_ALTERNATIVES_AMONG = 5


class Search:
    """Searches for one link. Antennas of the same design share a pool.

    A `quick` one walks on linearised subproblems, whose cost does not grow with the rectifiers.
    """

    def __init__(
        self,
        link: Link,
        rng: np.random.Generator,
        pools: Sequence[Pool] = (),
        *,
        quick: bool = False,
    ) -> None:
        self.link, self.rng, self.quick = link, rng, quick
        self.pools = list(pools) or stock_pools(link)
        self._stocked = [len(pool) for pool in self.pools]

    def remodelled(self, link: Link) -> "Search":
        """A search of a slightly different link, with the same coders in its pools."""
        pairs = list(zip(link.antennas, self.pools, strict=True))
        pools = {pair: Pool(pair[0], pair[1].coders) for pair in dict.fromkeys(pairs)}
        search = Search(link, self.rng, [pools[pair] for pair in pairs], quick=self.quick)
        search._stocked = self._stocked
        return search

    def revalued(self, candidate: Candidate) -> Candidate:
        """With the vectors that its coders have under this search's model."""
        pairs = zip(self.pools, candidate.states, strict=True)
        return replace(
            candidate, vectors=tuple(p.network.vectors(own[None])[0] for p, own in pairs)
        )

    def random_start(self, problem: Problem) -> Candidate:
        return problem.start(*self._random_coders())

    def rough_start(self, like: Candidate) -> Candidate:
        """Random coders for `respond`, which needs no time spent on their weights."""
        states, vectors, group = self._random_coders()
        weights = np.zeros_like(like.tx_weights)
        weights[list(group)] = len(group) ** -0.5
        return replace(like, states=states, vectors=vectors, group=group, tx_weights=weights)

    def _random_coders(self) -> tuple[tuple[States, ...], tuple[Complexes, ...], tuple[int, ...]]:
        entries = [pool.entry(int(self.rng.integers(len(pool)))) for pool in self.pools]
        groups = self.link.coherent_groups
        states, vectors = zip(*entries, strict=True)
        return states, vectors, groups[self.rng.integers(len(groups))]

    def ascend(self, problem: Problem, start: Candidate) -> Candidate:
        """Give each antenna in turn its best pooled coder, until none changes."""
        if problem.link.mutual is not None:
            # An ascent of antennas that stand alone is cheap, and one sweep then corrects it.
            return self._sweep(problem, start, self.ascend(problem.uncoupled(), start))
        candidate, antennas = problem.beamform(start), problem.antennas(start)
        idle = 0
        for antenna in antennas * _MAX_SWEEPS:
            part = problem.subproblem(candidate, antenna)
            moved = problem.accept(
                candidate, part, *self.pools[antenna].best(part.rows, part.score)
            )
            idle = 1 if moved.p_dc_w > candidate.p_dc_w * MIN_GAIN else idle + 1
            candidate = moved
            if idle >= len(antennas):
                break
        return candidate

    def respond(
        self,
        problem: Problem,
        fields: Complexes,
        starts: Sequence[Candidate],
        *,
        sweeps: int = 1,
        finds: bool = True,
    ) -> list[Candidate]:
        """A rough `ascend` for each of many `fields` in the place of the problem's own.

        Without `finds`, only the coders that the pools began with are chosen.
        """
        sizes = [len(pool) for pool in self.pools] if finds else self._stocked
        found = responses(
            problem, fields, starts, list(zip(self.pools, sizes, strict=True)), sweeps
        )
        if self.link.mutual is not None:
            for k in range(min(_COUPLED_RESPONSES if finds else 1, len(found))):
                found[k] = self._sweep(Problem(self.link, fields[k], 1.0), found[k], starts[k])
        return found

    def alternatives(
        self, problem: Problem, candidate: Candidate, antenna: int, count: int
    ) -> list[Candidate]:
        """The candidate with some of one antenna's best pooled coders. None has its power."""
        pool = self.pools[antenna]
        if problem.link.mutual is not None and antenna < len(self.link.tx):
            coders = among_neighbours(problem, candidate, antenna, pool, 0, self.rng)
        else:
            part = problem.subproblem(candidate, antenna)
            coders = pool.coders[np.argsort(-pool.values(part.rows, part.score))]
        coders = self.rng.permutation(coders[: _ALTERNATIVES_AMONG * count])[:count]
        pairs = zip(coders, pool.network.vectors(coders), strict=True)
        return [candidate.with_coder(antenna, states, vector) for states, vector in pairs]

    def _among_neighbours(
        self, problem: Problem, candidate: Candidate, antenna: int, steps: int
    ) -> Candidate:
        pool = self.pools[antenna]
        best = among_neighbours(problem, candidate, antenna, pool, steps, self.rng)[:1]
        if np.array_equal(best[0], candidate.states[antenna]):
            return candidate
        moved = candidate.with_coder(antenna, best[0], pool.network.vectors(best)[0])
        return max(candidate, problem.beamform(moved), key=lambda option: option.p_dc_w)

    def _sweep(self, problem: Problem, *starts: Candidate) -> Candidate:
        """Among coupled antennas, one turn for each, from the best of `starts`."""
        candidate = max(map(problem.beamform, starts), key=lambda option: option.p_dc_w)
        for antenna in problem.antennas(candidate):
            if antenna < len(self.link.tx):
                candidate = self._among_neighbours(problem, candidate, antenna, 0)
            else:
                part = problem.subproblem(candidate, antenna)
                best = self.pools[antenna].best(part.rows, part.score)
                candidate = problem.accept(candidate, part, *best)
        return candidate

    def deepen(
        self, problem: Problem, candidate: Candidate, steps: int, antennas: Sequence[int] = ()
    ) -> Candidate:
        """Look beyond the pools by a walk for each of `antennas` (default: all)."""
        for antenna in antennas or problem.antennas(candidate):
            if problem.link.mutual is not None and antenna < len(self.link.tx):
                candidate = self._among_neighbours(problem, candidate, antenna, steps)
                continue
            pool, part = self.pools[antenna], problem.subproblem(candidate, antenna)
            # Walks from the incumbent would cover the same ground again and again.
            values = pool.values(part.rows, part.score)
            leaders = np.argpartition(-values, min(24, len(values) - 1))[:24]
            start, vector = pool.entry(int(self.rng.choice(leaders)))
            guide = problem.linearized(part, vector) if self.quick else part
            pool.explore(guide.rows, guide.score, start, steps, self.rng)
            if tunable(pool.network.model):
                # Biases can follow every small change of the channel or of the other antennas.
                pool.explore(
                    part.rows, part.score, pool.best(part.rows, part.score)[0], 0, self.rng
                )
            candidate = problem.accept(candidate, part, *pool.best(part.rows, part.score))
        return candidate

    def solve(
        self, problem: Problem, effort: float = 1.0, starts: Sequence[Candidate] = ()
    ) -> Candidate:
        """The best candidate found. Time is proportional to `effort`."""
        fresh = [self.random_start(problem) for _ in range(max(round(_STARTS * effort), 1))]
        field = _leaders([self.ascend(problem, start) for start in (*starts, *fresh)])
        rounds = max(round(_ROUNDS * effort), 1)
        for done in range(rounds):
            # The rivals dwindle to one, since a start's worth shows only after some walks.
            rivals = max(round(_RIVALS * (1 - done / rounds) ** 2), 1)
            candidate = field[done % min(rivals, len(field))]
            nearby = Problem(self.link, self.perturbed(problem, _PERTURBATION, 1)[0], 1.0)
            moved = self.ascend(nearby, candidate)
            moved = self.ascend(problem, self.deepen(problem, problem.beamform(moved), _WALK_STEPS))
            field = _leaders([*field, moved, self.ascend(problem, candidate)])[:16]
        return field[0]

    def perturbed(self, problem: Problem, most: float, count: int) -> Complexes:
        """Fields near the problem's, with noise of up to `most` of its RMS entry in each part."""
        sizes = most * self.rng.random((count, 1, 1)) * np.sqrt(np.mean(np.abs(problem.field) ** 2))
        noise = self.rng.normal(size=(count, *problem.field.shape, 2)).view(np.complex128)[..., 0]
        fields: Complexes = problem.field + sizes * noise
        return fields


def stock_pools(link: Link, effort: float = 1.0) -> list[Pool]:
    """A pool for each antenna of the link, transmit antennas first."""
    models = link.antennas
    pools = {model: stock_pool(model, effort) for model in set(models)}
    return [pools[model] for model in models]


def _leaders(candidates: list[Candidate]) -> list[Candidate]:
    """Best first, and only the best of those that share a receiver's coders."""
    distinct: dict[tuple[bytes, tuple[int, ...]], Candidate] = {}
    for candidate in sorted(candidates, key=lambda c: -c.p_dc_w):
        receiving = candidate.states[len(candidate.tx_weights) :]
        distinct.setdefault((b"".join(map(bytes, receiving)), candidate.group), candidate)
    return list(distinct.values())
