"""A genetic algorithm from pymoo (`pip install pymoo`), with the bench as its objective.

hil run bench.toml --strategy examples/genetic.py:search --option size=12
"""

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from pymoo.problems.functional import FunctionalProblem

import hil


def search(trial: hil.Trial) -> None:
    # A genome is every antenna's coder, and then two bits for each transmit phase.
    tx, lengths = len(trial.tx_switches), trial.tx_switches + trial.rx_switches

    def loss(genome: np.ndarray) -> float:
        *coders, phases = np.split(genome, np.cumsum(lengths))
        weights = 1j ** (phases.reshape(tx, 2) @ [1, 2])
        return -trial.measure(hil.Setting(coders[:tx], coders[tx:], weights)).p_dc_w

    algorithm = GA(
        pop_size=trial.options.get("size", 20),
        sampling=BinaryRandomSampling(),
        crossover=TwoPointCrossover(),
        mutation=BitflipMutation(),
    )
    problem = FunctionalProblem(sum(lengths) + 2 * tx, loss, xl=0, xu=1, vtype=bool)
    # A seed from trial.rng lets the run be resumed and replayed. The budget ends the search.
    minimize(problem, algorithm, ("n_gen", 10**6), seed=int(trial.rng.integers(2**32)))
