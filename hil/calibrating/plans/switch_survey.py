"""The readings and fits behind `hil calibrate BENCH switches`.

Each antenna is sounded in turn and then left at its best coder, so that the next has more signal.
Receive antennas with rectifiers of their own are sounded together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from calibration.antenna.load_fit import LoadFit
from calibration.antenna.load_guess import LoadGuess
from calibration.antenna.load_values import FittedLoads
from calibration.antenna.sounding import Sounding
from calibration.antenna.switch_fit import (
    GOOD_MISFIT,
    Fit,
    finish,
    fit_channel,
    fit_switches,
    polish,
    search_faults_afresh,
)
from calibration.antenna.switch_guess import SwitchGuess
from calibration.antenna.switch_values import FittedSwitches
from hil.optimize.pool import Pool
from hil.optimize.score import power_score
from hil.strategies.baseline import baseline_coders
from hil.strategies.ledger import Ledger
from hil.strategies.load_survey import survey_loads
from hil.strategies.plan import Steps
from hil.strategies.sounding import (
    PART_NAMES,
    alone,
    antenna_name,
    loudest,
    matched_coders,
    mixed_coders,
    sound,
    with_coders,
)
from models.link import Link
from models.pattern import PatternModel
from models.setting import Reading, Setting

Fitted: TypeAlias = FittedSwitches | FittedLoads
_Guess = TypeVar("_Guess", SwitchGuess, LoadGuess)

_PURPOSE = "switches"
# The strongest of this many random settings is held in the first sounding: readings against signal.
_FIRST_READINGS = 10
# More show each switch's faults and values more surely, and lengthen the calibration in step.
_READINGS_PER_SWITCH, _READINGS_PER_LOAD = 3.4, 8.2
# A sounding cut shorter than this would miss faults.
_LEAST_SHARE = 0.75
# Of the search for an antenna's best coder: compute against signal for the next sounding.
_CLIMB_STEPS = 400
# Past these shares of the amplitude, a fit says nothing.
_MOST_NOISE = 0.25
_MOST_MISFIT = 0.25


def survey_switches(ledger: Ledger, kept: int = 0) -> Steps[tuple[Fitted | None, ...]]:
    """What was found for each antenna, transmit ones first: None if it is fixed or did not fit.

    The soundings are shortened if that is needed to leave `kept` readings of the budget.
    """
    link, rng = ledger.task.link, ledger.task.rng
    models = (*link.tx, *link.rx)
    found: list[Fitted | None] = [None] * len(models)
    batches = survey_batches(link)
    if not batches:
        return tuple(found)
    sources = {a: matched_coders(models[a], rng) for batch in batches for a in batch}
    held = alone(baseline_coders(link), batches[0][0])
    held = loudest(ledger, (yield from sound(ledger, held, sources, _FIRST_READINGS, _PURPOSE)))
    fits: dict[int, Fit | LoadFit] = {}
    usable: dict[int, Fit | LoadFit] = {}
    lengths = [max(_length(models[a]) for a in batch) for batch in batches]
    share = float(np.clip((ledger.remaining - kept - 1) / sum(lengths), _LEAST_SHARE, 1.0))
    for batch, length in zip(batches, lengths, strict=True):
        held, total = alone(held, batch[0]), int(share * length)
        fitted: Mapping[int, Fit | LoadFit]
        if models[batch[0]].switches.kind == "switch":
            starts = {a: _start(SwitchGuess, models[a], usable) for a in batch}
            fitted, readings = yield from _survey(ledger, held, starts, total)
        else:
            loads = {a: _start(LoadGuess, models[a], usable) for a in batch}
            fitted, readings = yield from survey_loads(ledger, held, loads, total, _PURPOSE)
        held = loudest(ledger, readings)
        fits |= fitted
        usable = {
            a: fit for a, fit in fits.items() if _has_signal(fit) and fit.misfit < _MOST_MISFIT
        }
        held = with_coders(held, {a: best_coder(usable[a], rng) for a in batch if a in usable})
    for antenna, fit in fits.items():
        if _has_signal(fit) and isinstance(fit, Fit):
            start = replace(_start(SwitchGuess, models[antenna], usable), build=fit.guess.build)
            fit = finish(search_faults_afresh(fit, start, rng))
        if _usable(ledger, antenna, fit):
            found[antenna] = _values(fit) if isinstance(fit, Fit) else FittedLoads.of(fit)
    yield from ledger.measure(held, _PURPOSE)
    return tuple(found)


def best_coder(fit: Fit | LoadFit, rng: np.random.Generator) -> str:
    """The coder that the fit expects to do best where the sounding was taken."""
    model = fit.guess.applied()
    pool, rows = Pool(model, fit.sounding.coders), fit.h[:, : model.n_eff]
    score = power_score(len(rows))
    if fit.sounding.mixed:
        score = score._replace(offsets=fit.h[:, -1].copy())
    pool.explore(rows, score, pool.best(rows, score)[0], _CLIMB_STEPS, rng)
    return model.coder(pool.best(rows, score)[0])


def _start(kind: type[_Guess], model: PatternModel, fits: Mapping[int, Fit | LoadFit]) -> _Guess:
    """The common values of the best-fitted antenna with the same part, or else the model's."""
    for fit in sorted(fits.values(), key=lambda fit: fit.misfit):
        if isinstance(fit.guess, kind) and fit.guess.suits(model):
            return fit.guess.shared_with(model)
    return kind.nominal(model)


def _survey(
    ledger: Ledger, held: Setting, guesses: dict[int, SwitchGuess], total: int
) -> Steps[tuple[dict[int, Fit], list[Reading]]]:
    """Two halves: what the first shows picks more telling coders for the second."""
    link, rng = ledger.task.link, ledger.task.rng
    readings: list[Reading] = []
    for count in (total // 2, total - total // 2):
        sources = {a: mixed_coders(guess.applied(), rng) for a, guess in guesses.items()}
        readings += yield from sound(ledger, held, sources, count, _PURPOSE)
        fits = {}
        for antenna, guess in guesses.items():
            sounding = Sounding.of(link, ledger.zero, readings, antenna)
            fit = polish(fit_channel(sounding, guess, rng))
            faults = len(readings) == total or fit.misfit > GOOD_MISFIT
            fits[antenna] = fit_switches(fit, rng, faults=faults) if sounding.responds else fit
        guesses = {antenna: fit.guess for antenna, fit in fits.items()}
    return fits, readings


def _has_signal(fit: Fit | LoadFit) -> bool:
    return fit.sounding.noise <= _MOST_NOISE and fit.sounding.responds


def _usable(ledger: Ledger, antenna: int, fit: Fit | LoadFit) -> bool:
    name = antenna_name(ledger.task.link, antenna)
    part, parts, source, controls = PART_NAMES[fit.guess.model.switches.kind]
    if fit.sounding.noise > _MOST_NOISE:
        ledger.task.warn(
            f"the signal through {name} is too weak to fit its {parts}: check its cable, "
            "raise tx_gain or nplc, or move the antennas closer"
        )
    elif not fit.sounding.responds:
        ledger.task.warn(
            f"no {part} of {name} changes the readings: check the power and the cables of its "
            f"{source}, and its {controls} in the bench file"
        )
    elif fit.misfit > _MOST_MISFIT:
        ledger.task.warn(
            f"no {part} values explain {name}, whose readings stay {fit.misfit:.0%} off: check "
            f"the antenna file, the order of its {controls}, the frequency, and that nothing moves"
        )
    else:
        if fit.misfit > GOOD_MISFIT:
            ledger.task.warn(
                f"the readings through {name} stay {fit.misfit:.0%} off the best fit, so its "
                f"{part} values and faults are in doubt: check the antenna file, and that nothing "
                "moves"
            )
        return True
    return False


def _values(fit: Fit) -> FittedSwitches:
    guess, sounding = fit.guess, fit.sounding
    model = guess.applied()
    z_zero, z_one = model.switches.table(model.switch_count)
    measured, fitted = sounding.sizes.ravel(), fit.predict(model.vectors(sounding.coders)).ravel()
    z_on, z_off = guess.typical()
    return FittedSwitches(
        z_on, z_off, z_zero, z_one, guess.drives, guess.faults(), measured, fitted, guess.build
    )


def survey_batches(link: Link) -> list[Sequence[int]]:
    """The pixel antennas in the order of their soundings, with those sounded together."""
    tx = [m for m, model in enumerate(link.tx) if model.switch_count]
    rx = [len(link.tx) + n for n, model in enumerate(link.rx) if model.switch_count]
    binary = [n for n in rx if link.rx[n - len(link.tx)].switches.kind == "switch"]
    together = [batch for batch in (binary, [n for n in rx if n not in binary]) if batch]
    receiving = together if link.combining == "dc" else [[n] for n in rx]
    # The receivers come second, so that all transmitters but the first are heard at their best.
    return [*([m] for m in tx[:1]), *receiving, *([m] for m in tx[1:])]


def _length(model: PatternModel) -> int:
    if model.switches.kind != "switch":
        return 2 * model.n_eff + max(round(_READINGS_PER_LOAD * model.switch_count), 100)
    return 2 * model.n_eff + max(round(_READINGS_PER_SWITCH * model.switch_count), 30)
