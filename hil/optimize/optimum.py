"""Any coding and any combining for one channel, with the result's distance from its bound."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hil.optimize.beamforming import rectified, svd_weights
from hil.optimize.bounds import upper_bound_w
from hil.optimize.channel_file import checked_channel, load_channel
from hil.optimize.codebooks.online import search_codebook
from hil.optimize.continuous.quasi_newton import tune_as_paper
from hil.optimize.continuous.steering import tune_by_steering
from hil.optimize.continuous.tuning import ReactanceProblem
from hil.optimize.interrupts import unmasked_interrupts
from hil.optimize.pool import best_gain_coder
from hil.optimize.problem import Candidate, Problem
from hil.optimize.search import stock_pools
from hil.optimize.setup import Setup, warn_of_idle, with_implied
from hil.optimize.solve import solve_loads
from hil.optimize.starts import best_of, with_coders
from models.arrays import Complexes, Reals
from models.errors import InputError
from models.files.toml_file import validate
from models.link import Link
from models.setting import Setting
from models.switches import IDEAL_SWITCHES


@dataclass(frozen=True)
class Optimum:
    """The best setting found, and `bound_p_dc_w`, which no setting can pass.

    With continuous coding the setting's coders are empty and the reactances, in ohm, stand for
    them. Many-state loads add their states, and varactors their biases and reactances, with a list
    for each antenna. `rf_power_w` is the power into each rectifier.
    """

    setting: Setting
    p_dc_w: float
    bound_p_dc_w: float
    rf_power_w: tuple[float, ...]
    tx_reactances: tuple[tuple[float, ...], ...] = ()
    rx_reactances: tuple[tuple[float, ...], ...] = ()
    tx_states: tuple[tuple[int, ...], ...] = ()
    rx_states: tuple[tuple[int, ...], ...] = ()
    tx_biases_v: tuple[tuple[float, ...], ...] = ()
    rx_biases_v: tuple[tuple[float, ...], ...] = ()

    @property
    def gap_db(self) -> float:
        """How far the DC power lies under its bound."""
        return 10 * math.log10(self.bound_p_dc_w / self.p_dc_w) if self.p_dc_w else math.inf


def read_setup(settings: Mapping[str, Any]) -> Setup:
    """Check settings that a caller gave, and warn of any that have no effect."""
    given = {key: value for key, value in settings.items() if value is not None}
    setup = validate(with_implied(given), Setup, "")
    warn_of_idle(setup.idle_keys() & given.keys())
    return setup


def optimize_checked(
    link: Link,
    channel: ArrayLike | os.PathLike[str],
    setup: Setup,
    coders: tuple[str, ...],
    seed: int,
) -> Optimum:
    """`find_optimum` for a user's channel, with a warning if a rectifier is past its validity."""
    if isinstance(channel, str | os.PathLike):
        matrix = load_channel(channel, link, setup.power_w)
    else:
        matrix = checked_channel(channel, link, setup.power_w)
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be from 0 to 2^63 - 1, not {seed}")
    # Matrices this small are slower on several threads.
    with threadpool_limits(1), unmasked_interrupts():
        optimum = find_optimum(link, matrix, setup, coders, np.random.default_rng(seed))
    for rectifier, input_w in zip(link.rectifiers, optimum.rf_power_w, strict=True):
        rectifier.warn_if_invalid(input_w)
    return optimum


def find_optimum(
    link: Link, channel: Complexes, setup: Setup, coders: tuple[str, ...], rng: np.random.Generator
) -> Optimum:
    """Search `link` as `setup` says. `coders` is the codebook, or any fixed coder."""
    continuous, count = setup.replaces_loads(link), len(link.tx)
    if continuous:
        link = _with_ideal_switches(link)
    linear = setup.beamforming == "svd" and link.combining == "dc"
    problem = (SvdProblem if linear else Problem)(link, channel, setup.power_w)
    models = link.antennas
    values: dict[str, Any]
    if continuous:
        candidate, reactances = _tune(problem, setup, rng)
        loads = [setup.varactor_loss + 1j * ohm for ohm in reactances]
        vectors = [model.vectors_for_loads(z) for model, z in zip(models, loads, strict=True)]
        setting = replace(candidate.setting(), tx_coders=(), rx_coders=())
        listed = [ohm.tolist() for ohm in reactances]
        values = {"tx_reactances": listed[:count], "rx_reactances": listed[count:]}
    else:
        setting = _own_loads(problem, setup, coders, rng).setting()
        pairs = zip(models, setting.tx_coders + setting.rx_coders, strict=True)
        vectors, values = [model.vector(coder) for model, coder in pairs], link.load_values(setting)
    # The figures come from the plain model, not from the search's kernels and tables.
    h = link.antenna_channel(channel, vectors[:count], vectors[count:])
    rf_power_w = setup.power_w * link.power_gains(
        h, np.array(setting.tx_weights), setting.rx_weights
    )
    values = {key: tuple(map(tuple, lists)) for key, lists in values.items()}
    return Optimum(
        setting,
        link.rectified_w(rf_power_w),
        upper_bound_w(link, channel, setup.power_w, setup.varactor_loss if continuous else None),
        tuple(rf_power_w.tolist()),
        **values,
    )


class SvdProblem(Problem):
    """DC combining with the transmit weights that would be best for a linear rectifier."""

    def beamform(self, candidate: Candidate, *, afresh: bool = False) -> Candidate:
        group, weights = list(candidate.group), np.zeros_like(candidate.tx_weights)
        h = np.ascontiguousarray(self.antenna_channel(candidate)[:, group])
        weights[group] = svd_weights(h)[0]
        p_dc_w = rectified(h, weights[group], self.curves, np.empty(len(h)))
        return replace(candidate, tx_weights=weights, p_dc_w=p_dc_w)


def _own_loads(
    problem: Problem, setup: Setup, coders: tuple[str, ...], rng: np.random.Generator
) -> Candidate:
    link, effort = problem.link, setup.effort_for(problem.link)
    if setup.coding in ("binary", "continuous"):
        return solve_loads(problem, rng, setup.method, effort, setup.block_size, setup.rounds)
    if setup.coding == "codebook":
        return search_codebook(problem, coders, rng, setup.method, effort)
    states = tuple(
        m.load.exact_states(
            coders[0] if coders and m.switch_count else best_gain_coder(m), m.switch_count
        )
        for m in link.antennas
    )
    return best_of(with_coders(problem, states))


def _tune(
    problem: Problem, setup: Setup, rng: np.random.Generator
) -> tuple[Candidate, list[Reals]]:
    whole, effort = ReactanceProblem(problem, setup.reactances), setup.effort_for(problem.link)
    if setup.method == "paper":
        tuning = tune_as_paper(whole, rng, setup.starts)
    else:
        binary = solve_loads(problem, rng, "pool", effort, setup.block_size, setup.rounds)
        tuning = tune_by_steering(
            whole, binary, stock_pools(problem.link), math.ceil(1 + 2 * effort)
        )
    return tuning.candidate, whole.split(tuning.reactances)


def _with_ideal_switches(link: Link) -> Link:
    """Varactors replace the switches, whose values must then not steer the starts."""
    tx, rx = (tuple(m.with_load(IDEAL_SWITCHES) for m in end) for end in (link.tx, link.rx))
    return replace(link, tx=tx, rx=rx)
