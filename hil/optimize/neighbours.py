"""Steps of the search for transmit antennas that `Link.mutual` couples.

Pools rate each antenna as if it stood alone. Their leaders are rated again, and walks are taken, on
the whole network with the neighbours' coders held, where a neighbour can serve as a reflector.
"""

import numpy as np

from hil.optimize.beamforming import unit
from hil.optimize.pool import Pool, walk
from hil.optimize.problem import Candidate, Problem
from hil.optimize.score import power_score
from models.arrays import States
from models.scattering import WaveNetwork

# Pooled coders that are rated on the whole network. More cost a solve each.
_TRIED = 28


def among_neighbours(
    problem: Problem,
    candidate: Candidate,
    antenna: int,
    pool: Pool,
    steps: int,
    rng: np.random.Generator,
) -> States:
    """Coders for a transmit antenna, best first: its own, pooled ones, and a walk's of `steps`."""
    link, group = problem.link, list(candidate.group)
    wave = problem.returned_wave(candidate)
    impedances = [m.load.loads(own) for m, own in zip(link.tx, candidate.states, strict=False)]
    network = WaveNetwork(link.tx_array.receiving(antenna, impedances, unit(wave)))
    alone = pool.values(wave[None, link.columns[antenna]], power_score())
    leaders = np.argpartition(-alone, min(_TRIED, len(alone) - 1))[:_TRIED]
    coders = np.vstack([candidate.states[antenna], pool.coders[leaders]])
    strengths = np.linalg.norm(network.vectors(coders)[:, group], axis=1)
    if steps and not pool.complete:
        start = coders[rng.choice(np.argsort(-strengths)[: _TRIED // 2])]
        feeds = np.eye(len(link.tx), dtype=np.complex128)[group]
        found = walk(network, feeds, power_score(len(group)), start, (steps, 4), rng)
        pool.add(found)
        coders = np.vstack([coders, found])
        strengths = np.append(strengths, np.linalg.norm(network.vectors(found)[:, group], axis=1))
    return coders[np.argsort(-strengths, kind="stable")]
