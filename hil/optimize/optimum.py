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
from hil.optimize.continuous.quasi_newton import QuasiNewton
from hil.optimize.continuous.reactances import OPEN_OHM, Reactances
from hil.optimize.interrupts import unmasked_interrupts
from hil.optimize.pool import best_gain_coder
from hil.optimize.problem import Candidate, Problem
from hil.optimize.setup import Setup, warn_of_idle, with_implied
from hil.optimize.solve import solve_loads
from hil.optimize.starts import best_of, with_coders
from models.arrays import Complexes
from models.errors import InputError
from models.files.toml_file import validate
from models.link import Link
from models.loads import Load
from models.setting import Setting, coder_text
from models.switches import IDEAL_SWITCHES

# Plain reactances have few peaks, so their search gets this share of the effort. More finds little.
_REACTANCES_EFFORT = 0.2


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
    if plain := setup.replaces_loads(link):
        link = _with_load(link, setup.reactances.load())
        setting = _best_reactances(link, channel, setup, rng)
    else:
        setting = _best_coders(_problem(link, channel, setup), setup, coders, rng).setting()
    # The figures come from the plain model, not from the search's kernels and tables.
    rf_power_w, values = link.rf_power_w(channel, setting, setup.power_w), link.load_values(setting)
    if plain:
        values = {f"{end}_reactances": values[f"{end}_biases_v"] for end in ("tx", "rx")}
        setting = replace(setting, tx_coders=(), rx_coders=())
    lists: dict[str, Any] = {key: tuple(map(tuple, each)) for key, each in values.items()}
    bound_w = upper_bound_w(link, channel, setup.power_w)
    return Optimum(setting, link.rectified_w(rf_power_w), bound_w, (*rf_power_w.tolist(),), **lists)


class SvdProblem(Problem):
    """DC combining with the transmit weights that would be best for a linear rectifier."""

    def beamform(self, candidate: Candidate, *, afresh: bool = False) -> Candidate:
        group, weights = list(candidate.group), np.zeros_like(candidate.tx_weights)
        h = np.ascontiguousarray(self.antenna_channel(candidate)[:, group])
        weights[group] = svd_weights(h)[0]
        p_dc_w = rectified(h, weights[group], self.curves, np.empty(len(h)))
        return replace(candidate, tx_weights=weights, p_dc_w=p_dc_w)


def _problem(link: Link, channel: Complexes, setup: Setup) -> Problem:
    linear = setup.beamforming == "svd" and link.combining == "dc"
    return (SvdProblem if linear else Problem)(link, channel, setup.power_w)


def _best_coders(
    problem: Problem, setup: Setup, coders: tuple[str, ...], rng: np.random.Generator
) -> Candidate:
    link, effort = problem.link, setup.effort_for(problem.link)
    if setup.coding in ("binary", "continuous"):
        return solve_loads(problem, rng, setup.method, effort, setup.block_size, setup.rounds)
    if setup.coding == "codebook":
        return search_codebook(problem, coders, rng, setup.method, effort)
    given = [coders[0] if coders and m.switch_count else best_gain_coder(m) for m in link.antennas]
    pairs = zip(link.antennas, given, strict=True)
    states = tuple(model.load.exact_states(coder, model.switch_count) for model, coder in pairs)
    return best_of(with_coders(problem, states))


def _best_reactances(
    link: Link, channel: Complexes, setup: Setup, rng: np.random.Generator
) -> Setting:
    """For a link that has the load of `setup.reactances`."""
    reactances, effort, rivals = setup.reactances, setup.effort_for(link), []
    if setup.method == "pool" and reactances == Reactances():
        # They can be ideal switches too, so must do no worse than those.
        switched = _problem(_with_load(link, IDEAL_SWITCHES), channel, setup)
        best = _best_coders(switched, setup, (), rng)
        coders = [coder_text(-OPEN_OHM * bits) for bits in best.states]
        tx, rx = coders[: len(link.tx)], coders[len(link.tx) :]
        rivals.append(replace(best.setting(), tx_coders=tuple(tx), rx_coders=tuple(rx)))
    guarded = _problem(link.with_antennas(map(reactances.guarded, link.antennas)), channel, setup)
    if setup.method == "paper":
        found = QuasiNewton(guarded, reactances).solve(rng, setup.starts)
    else:
        found = solve_loads(guarded, rng, "pool", _REACTANCES_EFFORT * effort, rounds=setup.rounds)
    # The guard has changed the patterns a little, and with them the best weights.
    again = _problem(link, channel, setup).solved(found.states, found.group)
    settings = [again.setting(), found.setting(), *rivals]
    return max(settings, key=lambda s: link.rectified_w(link.rf_power_w(channel, s, setup.power_w)))


def _with_load(link: Link, load: Load) -> Link:
    return link.with_antennas(model.with_load(load) for model in link.antennas)
