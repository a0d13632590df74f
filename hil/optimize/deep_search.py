"""A deep search in slices of fixed work, for a channel whose estimate changes between them."""

import numpy as np

from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search
from models.arrays import Complexes, Reals
from models.network import Network

# Tabu steps in a slice, for 39 switches. More find better coders, and outlast the meter's wait.
_STEPS = 1400
# A step among more than two states takes about this many times as long.
_STATES_COST = 3
# The walks that share a slice. More serve more antennas, but each has its cost to set up.
_WALKS = 2
# Settings among which a slice chooses where to walk, and those of them that begin at random. More
# choose better, and leave less time for steps.
_SITES, _RANDOM_SITES = 10, 3
# The most noise on the channel that they answer, as a share of its RMS entry. With less they are
# all alike, and with more they are hopeless.
_PERTURBATION = 0.7
# Patterns that have had no walk count as this much stronger. With less the walks crowd round the
# early leader, and with more they go to hopeless patterns.
_NOVELTY = 0.4
# The same two among coupled antennas. There a site's strength says little until walks have suited
# its coders to each other, so they go further afield.
_COUPLED = 1.2, 10.0
# Pools forget which coupled coders go together, so this many finds are kept whole, and every so
# many slices one of them is taken further. More keep more peaks alive, and climb each more slowly.
_KEPT, _RETURN_EVERY = 8, 3
# Two patterns share their walks by their correlation to this power. Higher tells more apart.
_LIKENESS = 10
# The slices that are remembered. Older ones were for another estimate of the channel.
_MEMORY = 150


class DeepSearch:
    """Sends tabu walks to settings that are strong, or unlike those that have had walks already.

    `finds` are where the last slice led, whether or not that was the best.
    """

    def __init__(self) -> None:
        self.slices = 0
        self.finds: tuple[Candidate, ...] = ()
        self._walked: list[Complexes] = []
        self._kept: dict[bytes, Candidate] = {}

    def advance(self, search: Search, problem: Problem, best: Candidate) -> Candidate:
        """One slice, whose finds go into the pools. Returns `best`, or a better candidate."""
        self.slices += 1
        best, rng = problem.beamform(best), search.rng
        if all(pool.complete for pool in search.pools):
            return max(best, search.ascend(problem, search.random_start(problem)), key=_power_w)
        coupled = problem.link.mutual is not None
        if coupled and self._kept and self.slices % _RETURN_EVERY == 0:
            ranked = sorted(self._kept.values(), key=_power_w, reverse=True)
            site = problem.beamform(search.revalued(ranked[int(len(ranked) * rng.random() ** 2)]))
        else:
            site = self._site(
                search, problem, best, *(_COUPLED if coupled else (_PERTURBATION, _NOVELTY))
            )
        antennas = problem.antennas(site)
        shares = _shares(problem, site)[antennas] + 0.01
        for antenna in rng.choice(antennas, _WALKS * bool(antennas), p=shares / shares.sum()):
            steps = _slice_steps(search.pools[antenna].network.model) // _WALKS
            site = search.deepen(problem, site, steps, [int(antenna)])
        self.finds = site, search.ascend(problem, site)
        if coupled:
            self._keep(problem, self.finds[1])
        return max(best, self.finds[1], key=_power_w)

    def _site(
        self, search: Search, problem: Problem, best: Candidate, perturbation: float, novelty: float
    ) -> Candidate:
        fields = search.perturbed(problem, perturbation, _SITES)
        starts = [search.rough_start(best) if k < _RANDOM_SITES else best for k in range(_SITES)]
        sites = [best, *map(problem.beamform, search.respond(problem, fields, starts, sweeps=2))]
        patterns = np.array([_pattern(site) for site in sites])
        walked = np.reshape(self._walked, (-1, patterns.shape[1]))
        walks = np.sum(np.abs(patterns @ walked.conj().T) ** _LIKENESS, axis=1)
        strengths = np.sqrt([site.p_dc_w for site in sites])
        chosen = int(np.argmax(strengths * (1 + novelty / np.sqrt(1 + walks))))
        self._walked = [*self._walked[-_MEMORY:], patterns[chosen]]
        return sites[chosen]

    def _keep(self, problem: Problem, found: Candidate) -> None:
        """Only the best for each coder of the receivers, so that the kept ones differ."""
        key = b"".join(map(bytes, found.states[len(found.tx_weights) :]))
        rival = problem.beamform(self._kept.get(key, found))
        self._kept[key] = max(found, rival, key=_power_w)
        if len(self._kept) > _KEPT:
            del self._kept[min(self._kept, key=lambda own: self._kept[own].p_dc_w)]


def _power_w(candidate: Candidate) -> float:
    return candidate.p_dc_w


def _pattern(candidate: Candidate) -> Complexes:
    """The receive antennas' vectors, end to end and of norm 1."""
    vector = np.concatenate(candidate.vectors[len(candidate.tx_weights) :])
    pattern: Complexes = vector / (np.linalg.norm(vector) + 1e-300)
    return pattern


def _shares(problem: Problem, candidate: Candidate) -> Reals:
    """Each antenna's share of its end's power, which is its share of what a better coder gains."""
    received = np.abs(problem.antenna_channel(candidate) @ candidate.tx_weights) ** 2
    return np.concatenate([np.abs(candidate.tx_weights) ** 2, received / (received.sum() + 1e-300)])


def _slice_steps(model: Network) -> int:
    """A step rates every pair of ports. A small antenna has few coders to find, so gets no more."""
    size = model.switch_count / 39
    cost = 1 if model.switches.state_count == 2 else _STATES_COST
    return max(round(_STEPS * min(size, 1 / size) ** 2 / cost), 4 * _WALKS)
