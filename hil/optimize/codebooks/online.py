"""The online search: each antenna's best codeword in turn (paper, section V-C)."""

from functools import lru_cache

import numpy as np

from hil.optimize.pool import Pool
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search
from hil.optimize.solve import Method
from hil.optimize.starts import best_of, singular_starts
from models.coder import to_bits
from models.network import Network

# At an effort of 1. More escape more local optima, and each costs an ascent.
_RANDOM_STARTS = 8


def search_codebook(
    problem: Problem,
    coders: tuple[str, ...],
    rng: np.random.Generator,
    method: Method,
    effort: float,
) -> Candidate:
    """`paper` climbs from one random choice; `pool` from several, and from singular vectors."""
    link = problem.link
    search = Search(link, rng, [_pool(model, coders) for model in link.antennas])
    if method == "paper":
        first = search.random_start(problem)
        starts = [problem.start(first.states, first.vectors, g) for g in link.coherent_groups]
    else:
        starts = singular_starts(problem, search.pools)
        starts += [search.random_start(problem) for _ in range(round(_RANDOM_STARTS * effort))]
    return best_of(search.ascend(problem, start) for start in starts)


@lru_cache(maxsize=64)
def _pool(model: Network, coders: tuple[str, ...]) -> Pool:
    usable = coders if model.switch_count else ("",)
    return Pool(model, np.array([to_bits(coder, model.switch_count) for coder in usable]), spare=1)
