"""The search behind a simulated run's score, which must miss as little as it can.

Improving one antenna at a time ends at a pair of coders that suit each other, and the best pair is
often reached from few starts. So every pooled receive coder is rated against every pooled transmit
coder, and tabu walks go to the pairs that are strong, or unlike those that have had walks already.

Coupling changes which pair wins. So many unlike ones then get walks on the whole network, and the
weaker half drops out again and again.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.optimize.beamforming import unit
from hil.optimize.pool import Pool, tunable
from hil.optimize.problem import Arrays, Candidate, Problem
from hil.optimize.score import power_score
from hil.optimize.search import Search, refined, stock_pools
from hil.optimize.starts import singular_starts
from models.arrays import Complexes, Reals
from models.network import Network
from models.setting import Setting


class _Schedule(NamedTuple):
    """At an effort of 1 and 39 ports. More of the first three find more, and delay every run.

    Each round gives walks to `pairs`, of `steps` at each end of the link. At first, a pattern that
    has had no walk counts as `novelty` stronger; at the end, as it is. With less the walks crowd
    round the early leader, and with more they go to hopeless patterns.
    """

    rounds: int
    pairs: int
    steps: int
    novelty: float


# The best coders of on/off switches are isolated resonances, which only long walks come upon.
_SWITCHES = _Schedule(22, 5, 3000, 0.6)
# With more states a step costs more, and a good coder has good neighbours, so walks are shorter.
_MORE_STATES = _Schedule(16, 12, 650, 1.2)
# Varactors have few peaks, and a climb finds one from far away.
_VARACTORS = _Schedule(8, 8, 650, 1.2)
# Two patterns share their walks by their correlation to this power. Higher tells more apart.
_LIKENESS = 10
# The strongest receive coders, which alone get walks or start the joint search. More cost time.
_CONTENDERS = 300
# Of `Search`, where several receive antennas must be chosen together: time against power.
_JOINT_EFFORT = 4.0
# Coders this near the best may overtake it on a real transmitter. Each costs a tuning of weights.
_NEAR, _MOST_FINALISTS = 0.98, 3
# With varactors, the pairs that are climbed to their peaks. More find a hidden winner, in time.
_MOST_REFINED = 6
# Rows of the table of pairs that are rated at once. More would not fit the processor's cache.
_CHUNK = 64
# Among coupled antennas, at an effort of 1: the starts, the sweeps that each stage shares among
# those that are left, and a walk's steps. More find a better optimum now and then, in more time.
_COUPLED_STARTS, _COUPLED_SWEEPS, _COUPLED_STEPS = 48, 48, 400
# A start is taken to be worth this much less if its receive patterns are those of one already
# chosen. With less the starts crowd round one optimum, and with more they are hopeless.
_CROWDING = 0.5


def finalists(
    problem: Problem,
    rng: np.random.Generator,
    effort: float = 1.0,
    arrays: Arrays | None = None,
    pools: Sequence[Pool] = (),
) -> list[Setting]:
    """The best setting found, and its near rivals. Time is about proportional to `effort`.

    It begins with the coders of `pools`, if they are given, and leaves those as they are.
    """
    link, stock = problem.link, pools or stock_pools(problem.link)
    largest = max(model.switch_count for model in link.antennas)
    effort *= min(largest / 39, 1.0) ** 2
    biased = any(map(tunable, link.antennas))
    wanted = {_schedule(model) for model in link.antennas if model.switch_count}
    schedule = wanted.pop() if len(wanted) == 1 else _MORE_STATES
    rounds = 0 if all(pool.complete for pool in stock) else max(round(schedule.rounds * effort), 1)
    # With room for all that the walks find, a coder keeps its place, and its rating stays valid.
    spare = (rounds * schedule.pairs + 1) * 2 * (len(stock) + schedule.steps // 50 + 1)
    spare *= 1 + biased  # Each walk over varactors ends with a further climb.
    roomy = {pool: Pool(pool.network.model, pool.coders, spare) for pool in stock}
    search = Search(link, rng, [roomy[pool] for pool in stock])
    tables = [
        _PairTable(problem, search, n, group)
        for n in range(len(link.rx))
        for group in link.coherent_groups
    ]
    for done in range(rounds):
        for table in tables:
            table.update()
        novelty = schedule.novelty * (1 - done / rounds)
        for _ in range(schedule.pairs):
            max(tables, key=lambda table: table.priorities(novelty).max()).walk(
                novelty, schedule.steps
            )
    few = _MOST_REFINED if biased else _MOST_FINALISTS
    count = few if len(link.rx) == 1 and not arrays else _CONTENDERS // len(tables) + 1
    found = [start for table in tables for start in table.leaders(count)]
    if len(link.rx) > 1:
        starts = [*found, *singular_starts(problem, search.pools)]
        found = [search.solve(problem, _JOINT_EFFORT * effort, starts), *(starts if arrays else ())]
    if arrays:
        problem = problem.among(arrays)
        found = _halved(search, problem, found, effort)
    found = [refined(problem, candidate) for candidate in found]
    found.sort(key=lambda candidate: -candidate.p_dc_w)
    return [c.setting() for c in found[:_MOST_FINALISTS] if c.p_dc_w >= _NEAR * found[0].p_dc_w]


def _schedule(model: Network) -> _Schedule:
    if tunable(model):
        return _VARACTORS
    return _SWITCHES if model.load.state_count == 2 else _MORE_STATES


def _halved(
    search: Search, problem: Problem, starts: list[Candidate], effort: float
) -> list[Candidate]:
    """The few best that `starts`, which were found among parked neighbours, lead to."""
    rivals = _unlike(starts, max(round(_COUPLED_STARTS * effort**0.5), 4))
    rivals = [problem.solved(start.states, start.group) for start in rivals]
    while True:
        for turn in range(max(round(_COUPLED_SWEEPS * effort), len(rivals))):
            candidate = rivals[turn % len(rivals)]
            active = problem.antennas(candidate)
            # A silent antenna of an array still counts, as a reflector.
            arrays = [members for members in problem.arrays if set(members) & set(active)]
            order = [k for members in arrays for k in search.rng.permutation(members).tolist()]
            order += [k for k in active if k not in order]
            rivals[turn % len(rivals)] = search.deepen(problem, candidate, _COUPLED_STEPS, order)
        rivals.sort(key=lambda candidate: candidate.p_dc_w)
        distinct = {b"".join(map(bytes, candidate.states)): candidate for candidate in rivals}
        rivals = sorted(distinct.values(), key=lambda candidate: -candidate.p_dc_w)
        if len(rivals) <= _MOST_FINALISTS:
            return rivals
        rivals = rivals[: max(len(rivals) // 2, _MOST_FINALISTS)]


def _unlike(starts: list[Candidate], count: int) -> list[Candidate]:
    patterns = np.array([unit(np.concatenate(c.vectors[len(c.tx_weights) :])) for c in starts])
    # Of the field, as DC power would spread them too far for `_CROWDING` to matter.
    values, crowded = np.sqrt([c.p_dc_w for c in starts]), np.zeros(len(starts))
    chosen = []
    for _ in range(min(count, len(starts))):
        chosen.append(best := int(np.argmax(values * (1 - _CROWDING * crowded))))
        crowded = np.maximum(crowded, np.abs(patterns @ patterns[best].conj()) ** _LIKENESS)
        values[best] = -1.0
    return [starts[index] for index in chosen]


class _PairTable:
    """The RF power of each pooled coder of receive antenna `n`, under the best that `group` has."""

    def __init__(self, problem: Problem, search: Search, n: int, group: tuple[int, ...]) -> None:
        link, count = problem.link, len(problem.link.tx)
        alone = replace(link.subset(range(count), [n]), combining="dc", phase_bits=None)
        self._whole, self._pools, self._n, self._group = problem, search.pools, n, group
        self._problem = Problem(alone, problem.field[link.rows[n]], 1.0)
        self._search = Search(alone, search.rng, [*search.pools[:count], search.pools[count + n]])
        field = self._problem.field
        self._blocks = [field[:, c] / (np.linalg.norm(problem.field) or 1.0) for c in link.columns]
        self._powers = np.zeros((len(group), 0))
        self._rated = [0] * len(group)
        self._walked = np.zeros((0, len(field)), dtype=np.complex128)

    def update(self) -> None:
        """Rate the pairs that are new, and choose the contenders."""
        received, known = self._search.pools[-1].vectors, self._powers.shape[1]
        self._powers = np.pad(self._powers, ((0, 0), (0, len(received) - known)))
        for k, m in enumerate(self._group):
            sent, rows, powers = self._pools[m].vectors, received @ self._blocks[m], self._powers[k]
            fresh = _strongest(rows[:known], sent[self._rated[k] :])
            powers[:known] = np.maximum(powers[:known], fresh)
            powers[known:], self._rated[k] = _strongest(rows[known:], sent), len(sent)
        totals = self._powers.sum(axis=0)
        self._contenders = np.argsort(-totals, kind="stable")[:_CONTENDERS]
        self._totals, vectors = totals[self._contenders], received[self._contenders]
        self._patterns = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
        self._walks = self._shared_walks(self._walked)

    def priorities(self, novelty: float) -> Reals:
        priorities: Reals = self._totals * (1 + novelty / np.sqrt(1 + self._walks))
        return priorities

    def walk(self, novelty: float, steps_each_end: int) -> None:
        """A tabu walk for each antenna of the contender with the highest priority."""
        chosen = int(np.argmax(self.priorities(novelty)))
        self._walked = np.vstack([self._walked, self._patterns[chosen]])
        self._walks += self._shared_walks(self._walked[-1:])
        pair = self._pair(chosen)
        # A transmit antenna's share of the power is also its share of what a better coder gains.
        shares = [*np.abs(pair.tx_weights) ** 2, 1.0]
        for antenna in self._problem.antennas(pair):
            steps = round(steps_each_end * shares[antenna])
            pair = self._search.deepen(self._problem, pair, steps, [antenna])

    def leaders(self, count: int) -> list[Candidate]:
        """The strongest pairs on the whole link, with each other receiver's best answer to them."""
        self.update()
        link, found = self._whole.link, []
        for pair in map(self._pair, range(min(count, len(self._contenders)))):
            beam = zip(pair.tx_weights, pair.vectors, strict=False)
            arriving = self._whole.field @ np.concatenate([weight * w for weight, w in beam])
            *entries, own = zip(pair.states, pair.vectors, strict=True)
            for n, pool in enumerate(self._pools[len(link.tx) :]):
                rows = arriving[None, link.rows[n]]
                entries.append(own if n == self._n else pool.best(rows, power_score()))
            states, vectors = zip(*entries, strict=True)
            found.append(self._whole.start(states, vectors, self._group))
        return found

    def _pair(self, contender: int) -> Candidate:
        *senders, receiver = self._search.pools
        entry = receiver.entry(int(self._contenders[contender]))
        pairs = zip(senders, self._blocks, strict=True)
        entries = [pool.best((entry[1] @ block)[None], power_score()) for pool, block in pairs]
        states, vectors = zip(*entries, entry, strict=True)
        return self._problem.start(states, vectors, self._group)

    def _shared_walks(self, walked: Complexes) -> Reals:
        shared: Reals = (np.abs(self._patterns @ walked.conj().T) ** _LIKENESS).sum(axis=1)
        return shared


def _strongest(rows: Complexes, vectors: Complexes) -> Reals:
    """The largest |row @ vector|^2 of each row, in single precision, which is twice as fast."""
    columns, powers = np.ascontiguousarray(vectors.T, dtype=np.complex64), np.zeros(len(rows))
    for first in range(0, len(rows), _CHUNK):
        fields = rows[first : first + _CHUNK].astype(np.complex64) @ columns
        powers[first : first + _CHUNK] = np.abs(fields).max(axis=1, initial=0.0) ** 2
    return powers
