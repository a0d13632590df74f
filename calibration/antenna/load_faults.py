"""Finding an antenna's stuck pins, dead ports, dead channels and swapped ports, one at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibration.antenna.load_fit import NEAR_MISFIT, LoadFit, batches, fit_near, loaded, refine
from calibration.antenna.load_guess import LoadGuess, behaviours
from calibration.antenna.switch_faults import port_pairs
from calibration.channel.retrieval import alternate
from models.arrays import Complexes, Integers, States

# A fault must raise the log-evidence by more than the best of a thousand wrong ones would.
_FAULT_EVIDENCE = 15.0
# Each takes a pass over all candidates. This bounds that time.
_MOST_FAULTS = 10
# The candidates that are refined, and for how many steps: a surer choice against time.
_LEADERS, _TRIAL_STEPS = 3, 8
# The slower search's rounds, and the first readings that it screens on. More untangle
# more faults at once, but prolong fits that nothing mends.
_AFRESH_ROUNDS, _AFRESH_READINGS = 2, 100


def fit_faults(fit: LoadFit, rng: np.random.Generator) -> LoadFit:
    """The fit with the faults that the readings clearly show.

    A fault at a port that matters much misleads the values and the phases alike. So if the fit
    stays poor, every candidate is tried on the stated values, with phases of its own.
    """
    fit = _add_faults(fit)
    sounding, guess = fit.sounding, LoadGuess.nominal(fit.guess.model).all_ports(fit.guess.usual)
    for _ in range(_AFRESH_ROUNDS):
        if fit.misfit < NEAR_MISFIT:
            break
        coders = sounding.coders[:_AFRESH_READINGS]
        make, vectors = neighbours(guess, coders, guess.model.modes)
        sizes, weights = (rows[0, : len(coders)] for rows in (sounding.sizes, sounding.weights))
        features = sounding.features(vectors.T) * weights[:, None]
        phases = np.exp(2j * np.pi * rng.random((len(coders), 4)))
        _, costs = alternate(features, sizes * weights, phases, 20)
        starts = [make(int(k)) for k in np.argsort(costs)[:_LEADERS]]
        best = max((fit_near(sounding, start, rng) for start in starts), key=lambda f: f.evidence)
        trial, guess = _add_faults(best), replace(best.guess, spread=0 * best.guess.spread)
        if _merit(trial, fit) <= 0:
            break
        fit = trial
    return fit


def _merit(trial: LoadFit, old: LoadFit) -> float:
    added = max(_added(trial.guess, old.guess), -0.5)
    return trial.evidence_over(old) - _FAULT_EVIDENCE * added - 3.0


def _add_faults(fit: LoadFit) -> LoadFit:
    """Add or mend one fault at a time, for as long as the evidence is clear."""
    sounding, count = fit.sounding, fit.guess.model.n_eff
    for _ in range(_MOST_FAULTS):
        make, fields = neighbours(
            fit.guess, sounding.coders, fit.h[:, :count] @ fit.guess.model.modes
        )
        sizes = np.abs(fields + fit.h[:, count:].sum(axis=1)[:, None, None])
        misses = (sizes - sounding.sizes[..., None]).reshape(sounding.sizes.size, -1).T
        gains = fit.unexplained(fit.misses[None]) - fit.unexplained(misses)
        trials = []
        for k in np.argsort(-gains)[:_LEADERS]:
            guess = make(int(k))
            # The screening leaves the error level as it is, so it understates a true fault.
            if gains[k] > _FAULT_EVIDENCE * (_added(guess, fit.guess) - 0.8):
                trials.append(refine(replace(fit, guess=guess), _TRIAL_STEPS))
        merits = [_merit(trial, fit) for trial in trials]
        if not trials or max(merits) <= 0:
            break
        fit = refine(trials[int(np.argmax(merits))])
    return fit


def neighbours(
    guess: LoadGuess, coders: States, outputs: Complexes
) -> tuple[Callable[[int], LoadGuess], Complexes]:
    """A function that makes the k-th guess one fault away, and `outputs` @ i for them all.

    That has shape (outputs, coders, guesses), for the currents i that 1 V at the source drives.
    Changing the loads of one or two ports is a rank-two update of the loaded network's inverse.
    """
    load = guess.model.switches
    taken = {way: way.states(load.state_count) for way in behaviours(load)}
    singles = [(p, way) for p in range(len(guess)) for way in taken if way != guess.ports[p]]
    pairs = port_pairs(len(guess))

    def make(k: int) -> LoadGuess:
        if k < len(singles):
            return guess.with_port(*singles[k])
        (p, r), sources = pairs[k - len(singles)], guess.sources.copy()
        sources[[p, r]] = sources[[r, p]]
        return replace(guess, sources=sources)

    # Each candidate's two ports, the entry of the coder that each follows, and its behaviour.
    moves = [((p, p, way), (p, p, guess.ports[p])) for p, way in singles]
    moves += [((p, r, guess.ports[p]), (r, p, guess.ports[r])) for p, r in pairs]
    ports, others = np.array([[move[:2] for move in both] for both in moves]).transpose(2, 1, 0)
    rows = np.array([[taken[move[2]] for move in both] for both in moves]).swapaxes(0, 1)
    loads, found = guess.loads(), []
    for lot in batches(coders):
        now = guess.port_states(lot)[:, ports]
        then = rows[[[0], [1]], np.arange(len(moves)), lot[:, guess.sources[others]]]
        changes = (loads[then, ports] - loads[now, ports]).swapaxes(0, 1)
        admittances = np.asarray(np.linalg.inv(loaded(guess, lot)), np.complex128)
        found.append(_changed(admittances, outputs, ports + 1, changes))
    return make, np.concatenate(found, axis=1)


def _changed(y: Complexes, rows: Complexes, ports: Integers, changes: Complexes) -> Complexes:
    """Fields (R, n, B) after adding `changes` (2, n, B) to the impedances at `ports` (2, B)."""
    (p, r), (dp, dr), reach = ports, changes, (rows @ y).swapaxes(0, 1)
    pp, pr, rp, rr = 1 + dp * y[:, p, p], dp * y[:, p, r], dr * y[:, r, p], 1 + dr * y[:, r, r]
    vp, vr, determinant = dp * y[:, p, 0], dr * y[:, r, 0], pp * rr - pr * rp
    drop = reach[..., p] * (rr * vp - pr * vr) + reach[..., r] * (pp * vr - rp * vp)
    fields: Complexes = reach[..., :1] - drop / determinant
    return fields


def _added(guess: LoadGuess, old: LoadGuess) -> int:
    def count(of: LoadGuess) -> int:
        crossed = np.count_nonzero(of.sources != np.arange(len(of)))
        return sum(port != old.usual for port in of.ports) + (int(crossed) + 1) // 2

    return count(guess) - count(old)
