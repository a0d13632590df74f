"""The coder searches against general-purpose tools, side by side on one core, in CPU time.

    python benchmarks/optimizer_speed.py [CHANNELS]

First SEBO's candidates a second against batched `numpy.linalg.solve`. Then DC power at equal time
against differential evolution and bit-flipping, which get our fast solver and exact weights.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

from hil.optimize.problem import Problem
from hil.optimize.sebo import sebo
from hil.optimize.setup import Setup
from hil.optimize.solve import optimize_link
from hil.optimize.starts import with_coders
from hil.studies.statistics import ratio
from models.arrays import Bits, Complexes, Reals
from models.channel import rayleigh
from models.link import Link
from models.scattering import WaveNetwork

POWER_W = 1e-6
REPEATS = 15
# Of sizes from 5 up to SciPy's default, those under about 15 did best in so short a time.
POPULATION = 7


def rate(work: Callable[[], int]) -> float:
    started_s = time.process_time()
    return work() / (time.process_time() - started_s)


def sebo_work(setup: Setup, block_size: int, rng: np.random.Generator) -> Callable[[], int]:
    """A transmit antenna's part of a real problem, its set-up included."""
    link = setup.link()
    problem = Problem(link, rayleigh(link.channel_shape, rng), POWER_W)
    bits = rng.integers(0, 2, (setup.tx + setup.rx, 39), dtype=np.uint8)
    part = problem.subproblem(with_coders(problem, tuple(bits))[0], 0, turn=False)
    network = WaveNetwork(link.tx[0])

    def work() -> int:
        matched, start = network.projected(part.rows), rng.integers(0, 2, 39, dtype=np.uint8)
        return sebo(matched, network.reflections, start, part.score, block_size, 20, rng)[1]

    work()
    return work


def candidates_a_second(rng: np.random.Generator) -> None:
    model = Setup().link().tx[0]
    loads = model.load.loads(rng.integers(0, 2, (1024, 39), dtype=np.uint8))
    matrices = model.z[1:, 1:] + loads[:, None, :] * np.eye(39)

    def solve() -> int:  # Making the matrices and scoring the currents are not counted.
        return len(np.linalg.solve(matrices, model.z[1:, :1]))

    works = {
        "numpy.linalg.solve, 1,024 at once": solve,
        "SEBO, one rectifier": sebo_work(Setup(), 10, rng),
        "SEBO, one rectifier, J = 12": sebo_work(Setup(), 12, rng),
        "SEBO, four rectifiers": sebo_work(Setup(tx=4, rx=4), 10, rng),
        "SEBO, one rectifier, normalized": sebo_work(Setup(pattern="normalized"), 10, rng),
    }
    rates = np.median([list(map(rate, works.values())) for _ in range(REPEATS)], axis=0)
    for name, value in zip(works, rates, strict=True):
        print(f"{name:34} {value:13,.0f} /s {1e9 / value:8.1f} ns {value / rates[0]:6,.0f} x")


class Contest:
    """Scores whole sets of coders under RF combining, and notes when each record was set."""

    def __init__(self, link: Link, channel: Complexes, limit_s: float) -> None:
        self.link, self.count, self._limit_s = link, len(link.tx), limit_s
        self._blocks = channel.reshape(self.count, 7, self.count, 7)
        self.network, self._started_s = WaveNetwork(link.tx[0]), time.process_time()
        self._records = [(0.0, 0.0)]

    @property
    def over(self) -> bool:
        return time.process_time() - self._started_s > self._limit_s

    def gains(self, vectors: Complexes) -> Reals:
        """For vectors of shape (sets, antennas, 7)."""
        sent = np.einsum("nimj,smj->snim", self._blocks, vectors[:, : self.count])
        h = np.einsum("sni,snim->snm", vectors[:, self.count :], sent)
        gains = np.linalg.eigvalsh(h @ h.conj().transpose(0, 2, 1))[:, -1]
        if gains.max() > self._records[-1][1]:
            self._records.append((time.process_time() - self._started_s, gains.max()))
        return gains

    def power_w(self, after_s: float) -> float:
        gain = max(gain for at_s, gain in self._records if at_s <= after_s)
        return float(self.link.rectifiers[0].dc_power_w(POWER_W * gain))


def evolve(contest: Contest, rng: np.random.Generator) -> None:
    """Restarted whenever the population has converged."""
    size = 2 * contest.count * 39

    def cost(population: Reals) -> Reals:
        bits: Bits = population.T.astype(np.uint8).reshape(-1, 39)
        return -contest.gains(contest.network.vectors(bits).reshape(-1, 2 * contest.count, 7))

    while not contest.over:
        differential_evolution(
            cost,
            [(0, 1)] * size,
            integrality=[True] * size,
            init=rng.uniform(-0.5, 1.5, (POPULATION, size)),
            vectorized=True,
            updating="deferred",
            polish=False,
            callback=lambda intermediate_result: contest.over,
            rng=rng,
        )


def flip_bits(contest: Contest, rng: np.random.Generator) -> None:
    """Each antenna's best single flip in turn, from fresh random coders whenever none gains."""
    antennas = 2 * contest.count
    while not contest.over:
        bits = rng.integers(0, 2, (antennas, 39), dtype=np.uint8)
        vectors, best, idle, turn = contest.network.vectors(bits), 0.0, 0, 0
        while idle < antennas and not contest.over:
            neighbours = bits[turn] ^ np.eye(39, dtype=np.uint8)
            tried = np.repeat(vectors[None], 39, axis=0)
            tried[:, turn] = contest.network.vectors(neighbours)
            gains, idle = contest.gains(tried), idle + 1
            if gains.max() > best:
                choice = gains.argmax()
                bits[turn], vectors, best, idle = neighbours[choice], tried[choice], gains.max(), 0
            turn = (turn + 1) % antennas


def power_at_equal_time(count: int, channels: int, rng: np.random.Generator) -> None:
    link = Setup(tx=count, rx=count, combining="rf").link()
    ours = {
        "paper": partial(optimize_link, link, power_w=POWER_W, rng=rng, method="paper"),
        "pool, effort 1": partial(optimize_link, link, power_w=POWER_W, rng=rng, effort=1),
    }
    optimize_link(link, rayleigh(link.channel_shape, rng), POWER_W, rng=rng, effort=0.01)
    times_s, powers_w = np.zeros((channels, len(ours))), np.zeros((channels, 3, len(ours)))
    for n in range(channels):
        channel = rayleigh(link.channel_shape, rng)
        for k, search in enumerate(ours.values()):
            started_s = time.process_time()
            powers_w[n, 0, k] = search(channel).p_dc_w
            times_s[n, k] = time.process_time() - started_s
        for k, rival in enumerate((evolve, flip_bits), 1):
            contest = Contest(link, channel, times_s[n].max())
            rival(contest, rng)
            powers_w[n, k] = [contest.power_w(after_s) for after_s in times_s[n]]
    for k, name in enumerate(ours):
        leads = [ratio(powers_w[:, 0, k], powers_w[:, r, k]).decibels() for r in (1, 2)]
        text = "".join(
            f"  {lead.value:+10.1f} +/- {lead.high - lead.value:.1f} dB" for lead in leads
        )
        print(f"{count} x {count}  {name:15} {times_s[:, k].mean():5.2f}{text}", flush=True)


def main() -> None:
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        candidates_a_second(rng)
        print(f"\nlink   method          CPU s  {'over evolution':>21}  {'over bit-flipping':>21}")
        for count in (1, 2, 4):
            power_at_equal_time(count, int(sys.argv[1]) if sys.argv[1:] else 8, rng)


if __name__ == "__main__":
    main()
