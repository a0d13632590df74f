"""Finding an antenna's stuck pins, dead ports, dead channels and swapped ports, one at a time."""

from dataclasses import replace

import numpy as np

from calibration.antenna.antenna_fit import (
    CLEAN_MISFIT,
    FAULT_ODDS,
    AntennaFit,
    Correction,
    best_of,
    screened,
)
from calibration.antenna.port_loads import PortLoads
from calibration.antenna.wiring import Wiring, behaviours
from models.arrays import Complexes, Integers, States
from models.network import SOURCE_OHM, Network, loaded_currents

# Each takes a pass over all candidates. This bounds that time.
_MOST_FAULTS = 10
# The candidates that are refined, and for how many steps: a surer choice against time.
_LEADERS, _TRIAL_STEPS = 3, 8
# The slower search's rounds, and the first readings that it screens on. More untangle more faults
# at once, but prolong fits that nothing mends.
_AFRESH_ROUNDS, _AFRESH_READINGS = 3, 100
# On a larger antenna, only ports this close together are tried as a swapped pair. All pairs would
# take time in the square of the ports; the price is that distant swaps are missed.
_ALL_PAIRS_UP_TO, _PAIR_REACH = 64, 8
# Entries of the networks that are inverted at once: memory against the overhead of each call.
_BATCH_ENTRIES = 200_000


def with_faults(fit: AntennaFit) -> AntennaFit:
    """Add or mend one fault at a time, for as long as the evidence is clear."""
    sweep, count = fit.sweep, fit.sweep.model.n_eff
    for _ in range(_MOST_FAULTS):
        model, found, h = fit.fit.estimate.models[0], fit.correction, fit.fit.channel
        wirings, fields = neighbours(model, found.loads, sweep.coders, h[:, :count] @ model.modes)
        fields = (fields + h[:, count:].sum(axis=1)).reshape(len(wirings), -1)
        losses = fit.fit.linearised.losses
        gains = losses(fit.fit.residuals) - losses(sweep.observations.compare(fields)[0])
        # The screening leaves the level of the errors as it is, so it understates a true fault.
        added = np.array([w.fault_count for w in wirings]) - found.loads.wiring.fault_count
        gains -= FAULT_ODDS * (added - 0.7)
        leaders = [wirings[k] for k in np.argsort(-gains)[:_LEADERS] if gains[k] > 0]
        starts = [fit.with_correction(_rewired(found, wiring)) for wiring in leaders]
        best = best_of(fit, *(start.refined(steps=_TRIAL_STEPS) for start in starts))
        if best.score < fit.score + 1:
            break
        fit = best
    return fit


def with_faults_afresh(fit: AntennaFit, start: Correction, rng: np.random.Generator) -> AntennaFit:
    """Several faults together can mislead the values and the phases alike.

    So here the values of `start` are held, and every candidate gets phases of its own.
    """
    sweep = fit.sweep
    model = start.build.applied(sweep.model) if start.build else sweep.model
    held = screened(sweep, [start], rng)[0].refined("channel", _TRIAL_STEPS)
    for _ in range(_AFRESH_ROUNDS):
        start, coders = held.correction, sweep.coders[:_AFRESH_READINGS]
        wirings, vectors = neighbours(model, start.loads, coders, model.modes)
        order = np.argsort(sweep.retrieve(vectors, rng, starts=4, rounds=15)[1])
        starts = screened(sweep, [_rewired(start, wirings[k]) for k in order[:12]], rng, 2)
        leaders = [leader.refined("channel", _TRIAL_STEPS) for leader in starts]
        if best_of(*leaders).score < held.score - FAULT_ODDS / 2:
            break
        held = best_of(*leaders)
        fit = best_of(fit, with_faults(held.refined("common").refined()))
        if fit.misfit < CLEAN_MISFIT:
            break
    return fit


def neighbours(
    model: Network, loads: PortLoads, coders: States, outputs: Complexes
) -> tuple[list[Wiring], Complexes]:
    """Every wiring one fault away, and `outputs` @ i for each; shape (wirings, coders, outputs).

    Here i are the currents that 1 V at the source drives. Changing the loads of one or two ports is
    a rank-two update of the loaded network's inverse.
    """
    wiring, count = loads.wiring, model.switch_count
    taken = {way: way.states(wiring.state_count) for way in behaviours(model.load)}
    singles = [(p, way) for p in range(count) for way in taken if way != wiring.ports[p]]
    reach = count if count <= _ALL_PAIRS_UP_TO else _PAIR_REACH
    pairs = [(p, r) for p in range(count) for r in range(p + 1, min(p + 1 + reach, count))]
    # Each candidate's two ports, the port whose entry of the coder each follows, and its behaviour.
    moves = [((p, p, way), (p, p, wiring.ports[p])) for p, way in singles]
    moves += [((p, r, wiring.ports[p]), (r, p, wiring.ports[r])) for p, r in pairs]
    ports, others = np.array([[move[:2] for move in both] for both in moves]).transpose(2, 1, 0)
    rows = np.array([[taken[move[2]] for move in both] for both in moves]).swapaxes(0, 1)
    found, size = [], max(_BATCH_ENTRIES // count**2, 1)
    for lot in np.split(coders.astype(np.int64), range(size, len(coders), size)):
        now = loads.table[wiring.port_states(lot), np.arange(count)]
        then = rows[[[0], [1]], np.arange(len(moves)), lot[:, wiring.sources[others]]]
        changes = (loads.table[then, ports] - now[:, ports]).swapaxes(0, 1)
        ends = np.insert(now, 0, SOURCE_OHM, axis=1)
        admittances = loaded_currents(model.z, ends, np.eye(count + 1, dtype=np.complex128))
        found.append(_changed(admittances, outputs, ports + 1, changes))
    wirings = [wiring.with_port(*one) for one in singles] + [wiring.with_swap(*p) for p in pairs]
    return wirings, np.concatenate(found, axis=1).T


def _changed(y: Complexes, rows: Complexes, ports: Integers, changes: Complexes) -> Complexes:
    """Fields (R, n, B) after adding `changes` (2, n, B) to the impedances at `ports` (2, B)."""
    (p, r), (dp, dr), reach = ports, changes, (rows @ y).swapaxes(0, 1)
    pp, pr, rp, rr = 1 + dp * y[:, p, p], dp * y[:, p, r], dr * y[:, r, p], 1 + dr * y[:, r, r]
    vp, vr, determinant = dp * y[:, p, 0], dr * y[:, r, 0], pp * rr - pr * rp
    drop = reach[..., p] * (rr * vp - pr * vr) + reach[..., r] * (pp * vr - rp * vp)
    fields: Complexes = reach[..., :1] - drop / determinant
    return fields


def _rewired(correction: Correction, wiring: Wiring) -> Correction:
    return replace(correction, loads=correction.loads.with_wiring(wiring))
