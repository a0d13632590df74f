"""Known channel in, best setting out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.optimize.pool import walk
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import Search, refined
from hil.optimize.sebo import sebo
from hil.optimize.starts import best_of, singular_starts, with_coders
from models.arrays import Complexes
from models.errors import InputError
from models.link import Link
from models.scattering import WaveNetwork
from models.setting import Setting

# The paper's J and W.
BLOCK_SIZE = 10
ROUNDS = 20
# A block has 2^J states, so this is about a million candidates for each.
MAX_BLOCK_SIZE = 20
# Time against the chance of a better optimum. No reading waits on this search, so it gets more than
# a strategy's.
DEFAULT_EFFORT = 5.0
# Algorithm 1 ends after this many passes, or one that gains under this share: time against power.
_MAX_ALTERNATIONS = 20
_TOLERANCE = 1e-4
# SEBO is for switches. Other loads get a walk of this many steps for each round: about as long.
_ROUND_STEPS = 20

Method = Literal["pool", "paper"]


@dataclass(frozen=True)
class Solution:
    setting: Setting
    p_dc_w: float


def optimize_link(
    link: Link,
    channel: Complexes,
    power_w: float,
    *,
    rng: np.random.Generator,
    method: Method = "pool",
    effort: float = DEFAULT_EFFORT,
) -> Solution:
    """The coders and the weights that give the most DC power.

    `paper` is Algorithm 1 from random coders. `pool` starts it from the result of `Search`,
    which takes time in proportion to `effort`.
    """
    check_channel(link, channel)
    setting = solve_loads(Problem(link, channel, power_w), rng, method, effort).setting()
    return Solution(setting, link.dc_power_w(channel, setting, power_w))


def solve_loads(
    problem: Problem,
    rng: np.random.Generator,
    method: Method,
    effort: float,
    block_size: int = BLOCK_SIZE,
    rounds: int = ROUNDS,
) -> Candidate:
    if method == "pool":
        search = Search(problem.link, rng)
        starts = [search.solve(problem, effort, singular_starts(problem, search.pools))]
    else:
        models = problem.link.antennas
        states = tuple(model.random_states(rng) for model in models)
        starts = with_coders(problem, states)
    best = best_of(alternate_sebo(problem, start, rng, block_size, rounds) for start in starts)
    return refined(problem, best)


def alternate_sebo(
    problem: Problem,
    candidate: Candidate,
    rng: np.random.Generator,
    block_size: int = BLOCK_SIZE,
    rounds: int = ROUNDS,
) -> Candidate:
    """The paper's Algorithm 1: beamforming and warm-start SEBO in turn, until neither gains."""
    if not 1 <= block_size <= MAX_BLOCK_SIZE:
        raise InputError(f"the block size must be from 1 to {MAX_BLOCK_SIZE}, not {block_size}")
    alone = {k: WaveNetwork(problem.link.antennas[k]) for k in problem.antennas(candidate)}
    for _ in range(_MAX_ALTERNATIONS):
        before_w = candidate.p_dc_w
        for antenna in alone:
            part = problem.subproblem(candidate, antenna, turn=False)
            network = WaveNetwork(part.coupled) if part.coupled else alone[antenna]
            states = candidate.states[antenna].copy()
            if len(network.reflections) == 2:
                matched = network.projected(part.rows)
                sebo(matched, network.reflections, states, part.score, block_size, rounds, rng)
            else:
                length = rounds * _ROUND_STEPS, 1
                states = walk(network, part.rows, part.score, states, length, rng)[0]
            candidate = problem.accept(candidate, part, states, network.vectors(states[None])[0])
        if candidate.p_dc_w <= before_w * (1 + _TOLERANCE):
            break
    return candidate


def check_channel(link: Link, channel: Complexes) -> None:
    if np.shape(channel) != link.channel_shape:
        raise InputError(
            f"the channel has shape {np.shape(channel)}, but {len(link.rx)} receive and "
            f"{len(link.tx)} transmit antennas need {link.channel_shape}"
        )
    if not np.all(np.isfinite(channel)):
        raise InputError("the channel holds NaN or infinity")
    if not np.any(channel):
        raise InputError("the channel is all zero, so no setting delivers any power")
