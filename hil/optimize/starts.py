"""Where searches start."""

from collections.abc import Iterable, Sequence

import numpy as np

from hil.optimize.beamforming import svd_weights
from hil.optimize.pool import Pool
from hil.optimize.problem import Candidate, Problem
from hil.optimize.score import power_score
from models.arrays import States

# Rectifiers that get a start of their own. Each costs an ascent, and weaker ones seldom win.
_MOST_FOCUSED = 4


def with_coders(problem: Problem, states: tuple[States, ...]) -> list[Candidate]:
    """These coders with their best weights, once for each group of radios that share a clock."""
    return [problem.solved(states, group) for group in problem.link.coherent_groups]


def singular_starts(problem: Problem, pools: Sequence[Pool]) -> list[Candidate]:
    """The pooled coders nearest to the channel's leading singular vectors, the most direct first.

    Separate rectifiers gain from a beam on one of them, so the strongest also get a start each.
    """
    link, starts = problem.link, []
    for group in link.coherent_groups:
        field = np.zeros_like(problem.field)
        for m in group:
            field[:, link.columns[m]] = problem.field[:, link.columns[m]]
        targets = [field]
        if len(link.rectifiers) > 1:
            blocks = sorted(
                (field[rows] for rows in link.rows), key=lambda b: -np.linalg.norm(b, 2)
            )
            targets = [*blocks[:_MOST_FOCUSED], field]
        for target in targets:
            sent, received = svd_weights(target)
            outward, inward = received.conj() @ target, field @ sent
            directions = [outward[c] for c in link.columns] + [inward[r] for r in link.rows]
            pairs = zip(pools, directions, strict=True)
            entries = [pool.best(direction[None], power_score()) for pool, direction in pairs]
            states, vectors = zip(*entries, strict=True)
            starts.append(problem.start(states, vectors, group))
    return starts


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.p_dc_w)
