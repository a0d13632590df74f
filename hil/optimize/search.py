"""The joint search over all coders and weights, around growing pools of good coders.

Choosing each antenna's best pooled coder in turn takes microseconds, so many starts can be tried.
Only the promising ones get tabu walks, whose finds go back into the pools. Every step
takes any kind of load, and any coupling that its `Problem` has.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.optimize.bias_climb import climb
from hil.optimize.pool import Pool, stock_pool, tunable
from hil.optimize.problem import Candidate, Problem, Subproblem
from hil.optimize.responses import responses
from hil.optimize.score import MIN_GAIN, power_score
from hil.optimize.starts import best_of
from models.arrays import Complexes, States
from models.link import Link
from models.scattering import WaveNetwork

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
# A walk starts from one of this many pooled leaders. More vary more, and among coupled antennas
# cost a solve each.
_LEADERS = 24
# Off the grid of biases: the most turns for each antenna, the most steps in a turn, and the share
# that either must gain. Each trades time against the last of the power.
_REFINING_TURNS, _REFINING_STEPS, _REFINING_GAIN = 30, 150, 1e-5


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
        if problem.arrays:
            # An ascent of antennas that stand alone is cheap, and one sweep then corrects it.
            return self._sweeps(problem, 1, start, self.ascend(problem.uncoupled(), start))
        return self._sweeps(problem, _MAX_SWEEPS, start)

    def _sweeps(self, problem: Problem, most: int, *starts: Candidate) -> Candidate:
        candidate, idle = best_of(map(problem.beamform, starts)), 0
        antennas = problem.antennas(candidate)
        for antenna in antennas * most:
            part = problem.subproblem(candidate, antenna)
            moved = self._accept(problem, candidate, part, self._choices(candidate, part))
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
        if problem.arrays:
            for k in range(min(_COUPLED_RESPONSES if finds else 1, len(found))):
                found[k] = self._sweeps(Problem(self.link, fields[k], 1.0), 1, found[k], starts[k])
        return found

    def alternatives(
        self, problem: Problem, candidate: Candidate, antenna: int, count: int
    ) -> list[Candidate]:
        """The candidate with some of one antenna's best pooled coders. None has its power."""
        part = problem.subproblem(candidate, antenna)
        pool = self._choices(candidate, part)
        coders = pool.coders[np.argsort(-pool.values(part.rows, part.score))]
        coders = self.rng.permutation(coders[: _ALTERNATIVES_AMONG * count])[:count]
        pairs = zip(coders, self.pools[antenna].network.vectors(coders), strict=True)
        return [candidate.with_coder(antenna, states, vector) for states, vector in pairs]

    def _choices(self, candidate: Candidate, part: Subproblem) -> Pool:
        """The antenna's pool. If it is coupled, one of `_guesses` on the whole network."""
        if part.coupled is None:
            return self.pools[part.antenna]
        return Pool(part.coupled, self._guesses(candidate, part), _LEADERS)

    def _guesses(self, candidate: Candidate, part: Subproblem) -> States:
        """For a coupled antenna: its own coder, and those that would lead if it stood alone."""
        pool = self.pools[part.antenna]
        leaders = np.argsort(-pool.values(part.alone, power_score()))[:_LEADERS]
        return np.vstack([candidate.states[part.antenna], pool.coders[leaders]])

    def _accept(
        self, problem: Problem, candidate: Candidate, part: Subproblem, choices: Pool
    ) -> Candidate:
        states, vector = choices.best(part.rows, part.score)
        if part.coupled is not None:
            self.pools[part.antenna].add(states[None])
        return problem.accept(candidate, part, states, vector)

    def deepen(
        self, problem: Problem, candidate: Candidate, steps: int, antennas: Sequence[int] = ()
    ) -> Candidate:
        """Look beyond the pools by a walk for each of `antennas` (default: all)."""
        for antenna in antennas or problem.antennas(candidate):
            part = problem.subproblem(candidate, antenna)
            pool, rows, score = self._choices(candidate, part), part.rows, part.score
            # Walks from the incumbent would cover the same ground again and again.
            if part.coupled is None:
                values = pool.values(rows, score)
                leaders = np.argpartition(-values, min(_LEADERS, len(values) - 1))[:_LEADERS]
                start, vector = pool.entry(int(self.rng.choice(leaders)))
                guide = problem.linearized(part, vector) if self.quick else part
            else:
                start, guide = self.rng.choice(self._guesses(candidate, part)), part
            pool.explore(guide.rows, guide.score, start, steps, self.rng)
            # Biases can follow every small change of the channel or of the other antennas, and
            # no pooled coder has yet been suited to these neighbours.
            if tunable(pool.network.model) or part.coupled is not None:
                more = 0 if part.coupled is None else steps // 8
                pool.explore(rows, score, pool.best(rows, score)[0], more, self.rng)
            candidate = self._accept(problem, candidate, part, pool)
        return candidate

    def solve(
        self, problem: Problem, effort: float = 1.0, starts: Sequence[Candidate] = ()
    ) -> Candidate:
        """The best candidate found. Time is proportional to `effort`."""
        fresh = [self.random_start(problem) for _ in range(max(round(_STARTS * effort), 1))]
        rivals = _leaders([self.ascend(problem, start) for start in (*starts, *fresh)])
        rounds = max(round(_ROUNDS * effort), 1)
        for done in range(rounds):
            # The rivals dwindle to one, since a start's worth shows only after some walks.
            count = max(round(_RIVALS * (1 - done / rounds) ** 2), 1)
            candidate = rivals[done % min(count, len(rivals))]
            nearby = Problem(self.link, self.perturbed(problem, _PERTURBATION, 1)[0], 1.0)
            moved = self.ascend(nearby, candidate)
            moved = self.ascend(problem, self.deepen(problem, problem.beamform(moved), _WALK_STEPS))
            rivals = _leaders([*rivals, moved, self.ascend(problem, candidate)])[:16]
        return rivals[0]

    def perturbed(self, problem: Problem, most: float, count: int) -> Complexes:
        """Fields near the problem's, with noise of up to `most` of its RMS entry in each part."""
        sizes = most * self.rng.random((count, 1, 1)) * np.sqrt(np.mean(np.abs(problem.field) ** 2))
        noise = self.rng.normal(size=(count, *problem.field.shape, 2)).view(np.complex128)[..., 0]
        fields: Complexes = problem.field + sizes * noise
        return fields


def refined(problem: Problem, candidate: Candidate) -> Candidate:
    """Climb each antenna's biases in turn, with the weights, to the top of the candidate's peak.

    The result's states are fractional. It gives a setting, but cannot start another search.
    """
    models = problem.link.antennas
    antennas = [antenna for antenna in problem.antennas(candidate) if tunable(models[antenna])]
    for _ in range(_REFINING_TURNS):
        before_w = candidate.p_dc_w
        for antenna in antennas:
            part, model = problem.subproblem(candidate, antenna), models[antenna]
            network = WaveNetwork(part.coupled or model)
            places, matched = candidate.states[antenna].astype(float), network.projected(part.rows)
            climb(matched, network.reflections, places, part.score, _REFINING_STEPS, _REFINING_GAIN)
            states = model.load.rounded(places)
            candidate = problem.accept(candidate, part, states, model.vectors(states))
        if candidate.p_dc_w <= before_w * (1 + 10 * _REFINING_GAIN):
            break
    return candidate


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
