"""Putting one antenna's model to the test during a run, and mending it if it fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeGuard

import numpy as np

from calibration.antenna.load_faults import fit_faults
from calibration.antenna.load_fit import LoadFit, fit_as_it_stands, fit_loads
from calibration.antenna.load_guess import LoadFault, LoadGuess
from calibration.antenna.load_values import FittedLoads
from calibration.antenna.sounding import Sounding
from calibration.antenna.switch_fit import (
    GOOD_MISFIT,
    Fit,
    cable_guess,
    fit_cable,
    fit_channel,
    fit_switches,
    polish,
)
from calibration.antenna.switch_guess import SwitchGuess
from calibration.channel.estimator import channel_unknowns
from calibration.files.summary import impedances_text
from hil.strategies.drift import Stability, sounding_stability
from hil.strategies.ledger import Ledger
from hil.strategies.load_survey import survey_loads
from hil.strategies.plan import Steps
from hil.strategies.sounding import PART_NAMES, alone, antenna_name, loudest, mixed_coders, sound
from hil.strategies.verify import VERIFY_READINGS
from models.files.units import format_impedance
from models.link import Link
from models.pattern import PatternModel
from models.setting import Reading, Setting

Guess: TypeAlias = SwitchGuess | LoadGuess

# Readings beyond the channel vector's own unknowns: to test, to fit values, and to find faults.
# More make each verdict surer, but a stage that does not fit in half the budget is skipped.
_STAGES = (9, 34, 90)
# A model this far off is still used. A lower limit gives up models that would guide the search, and
# a higher one follows models that mislead it.
USABLE_MISFIT = 0.2
# The `Fit.evidence_over` that a refit needs. Less accepts switch values fitted to noise, and more
# keeps wrong ones.
_LEAST_EVIDENCE = 10.0
# Many-state loads that no calibration has told apart must fit this well. They are seldom right, and
# a few readings can flatter them. A lower limit spends readings on a model that is right.
_GOOD_STATED_MISFIT = 0.045
# Learning every port's load in a run takes this many readings a port: power against time. It leaves
# the search this many for each unknown of the channel, and is skipped if cut below this share.
_READINGS_PER_LOAD, _SEARCH_READINGS_PER_UNKNOWN, _LEAST_SHARE = 4.2, 1.6, 0.3


@dataclass(frozen=True, eq=False)
class Verdict:
    """`guess` is the mended model, if it needed and took mending.

    `unsteady` is set if the bench's own motion or noise left the model untested.
    """

    usable: bool = True
    guess: Guess | None = None
    unsteady: Stability | None = None


def check_antenna(ledger: Ledger, link: Link, held: Setting, antenna: int) -> Steps[Verdict]:
    """Sound the antenna for as long as its readings go unexplained and half the budget lasts."""
    model, rng = (*link.tx, *link.rx)[antenna], ledger.task.rng
    allowance = (ledger.remaining - VERIFY_READINGS) // 2
    first, held = len(ledger.readings), alone(held, antenna)
    plain: Fit | LoadFit | None = None
    fit: Fit | LoadFit | None = None
    evidence = 0.0
    for stage, extra in enumerate(_STAGES):
        total = 2 * model.n_eff + extra
        if total > allowance:
            break
        count, coders = total - (len(ledger.readings) - first), mixed_coders(model, rng)
        yield from sound(ledger, held, {antenna: coders}, count, "check")
        sounding = Sounding.of(link, ledger.zero, ledger.readings[first:], antenna)
        fit = plain = _unmended(sounding, model, rng)
        evidence = 0.0
        if plain.misfit < _good_misfit(model):
            return Verdict()
        if stage:
            fit, evidence = _mended(plain, rng, faults=stage > 1)
            if fit.misfit < GOOD_MISFIT:
                break
        else:
            found = yield from sounding_stability(
                ledger, link, ledger.readings[first:], plain.misfit
            )
            if max(found.drift, 2 * found.scatter) > plain.misfit:
                return Verdict(unsteady=found)
    if plain is None or fit is None:
        return Verdict()
    mended = evidence > _LEAST_EVIDENCE
    if not mended and plain.misfit < USABLE_MISFIT:
        return Verdict()
    usable = mended and fit.misfit < USABLE_MISFIT
    part, parts, _, controls = PART_NAMES[model.switches.kind]
    failure = (_NO_BUDGET if fit is plain else _FAILURE).format(
        part=part, parts=parts, controls=controls
    )
    if isinstance(fit, LoadFit) and fit is not plain:
        failure += ". Run `hil calibrate`, whose longer sounding can find values that this misses"
    ledger.task.warn(
        f"readings through {antenna_name(link, antenna)} are {plain.misfit:.0%} off the model. "
        + (_mending(fit, model) if usable else failure)
    )
    return Verdict(
        usable, (cable_guess(fit) if _cabled(fit, model) else fit.guess) if usable else None
    )


def learn_loads(
    ledger: Ledger,
    link: Link,
    antenna: int,
    guess: LoadGuess,
    earlier: Sequence[Reading],
    spare: int,
) -> Steps[dict[int, LoadGuess]]:
    """Sound every antenna of many-state loads or varactors, with what the search can spare.

    Common values do not carry a resonant coder from one antenna to the next, as they do with
    switches. `guess` is for `antenna`, from the `earlier` readings of its check.
    """
    models, guesses = (*link.tx, *link.rx), {antenna: guess}
    # Receivers come first, so that the other transmitters are heard through a strong coder.
    others = [a for a, m in enumerate(models) if m.switches.kind != "switch" and a != antenna]
    order = [antenna, *reversed(others)]
    left = spare + len(earlier) - round(_SEARCH_READINGS_PER_UNKNOWN * channel_unknowns(link))
    share = min(left / sum(sounding_readings(models[a]) for a in order), 1.0)
    held = earlier[0].setting
    for a in order if share >= _LEAST_SHARE else ():
        start = guess.shared_with(models[a]) if guess.suits(models[a]) else None
        starts = {a: guesses.get(a) or start or LoadGuess.nominal(models[a])}
        total = min(int(share * sounding_readings(models[a])), ledger.remaining // 2)
        held, taken = alone(replace(held, backoff_db=0.0), a), earlier if a == antenna else ()
        fits, readings = yield from survey_loads(ledger, held, starts, total, "check", taken)
        held = loudest(ledger, readings)
        if fits[a].sounding.responds and fits[a].misfit < USABLE_MISFIT:
            if new := [f for f in fits[a].guess.faults() if f not in starts[a].faults()]:
                found = "; ".join(map(_fault_text, new))
                ledger.task.warn(
                    f"{antenna_name(link, a)} has faults ({found}), which the search steers around"
                )
            guesses[a] = fits[a].guess
    return guesses


def sounding_readings(model: PatternModel) -> int:
    """The most that a run spends on learning one antenna's many-state loads or varactors."""
    return 2 * model.n_eff + max(round(_READINGS_PER_LOAD * model.switch_count), 50)


def _good_misfit(model: PatternModel) -> float:
    table = model.switches.table(model.switch_count)
    stated = model.switches.kind != "switch" and np.all(table == table[:, :1])
    return _GOOD_STATED_MISFIT if stated else GOOD_MISFIT


def _unmended(sounding: Sounding, model: PatternModel, rng: np.random.Generator) -> Fit | LoadFit:
    if model.switches.kind == "switch":
        return fit_channel(sounding, SwitchGuess.nominal(model), rng)
    return fit_as_it_stands(sounding, LoadGuess.nominal(model), rng)


def _mended(
    plain: Fit | LoadFit, rng: np.random.Generator, *, faults: bool
) -> tuple[Fit | LoadFit, float]:
    """The fit with the loads' values free, and its evidence over the plain one."""
    if isinstance(plain, Fit):
        fit = fit_switches(polish(plain), rng, faults=faults)
        fit = fit_cable(fit, rng, faults=faults) or fit
        return fit, fit.evidence_over(plain)
    # Its evidence allows for how few the readings are, so faults may be sought from the start.
    loads = fit_faults(fit_loads(plain.sounding, plain.guess, rng), rng)
    return loads, loads.evidence_over(plain)


_FAILURE = (
    "No {part} values explain them, so the search goes on without the model: check the antenna "
    "file, the order of its {controls} and the frequency"
)
_NO_BUDGET = (
    "The budget is too small to refit the {parts}, so the search goes on without the model: "
    "run `hil calibrate`, or raise the budget"
)


def describe_switches(guess: SwitchGuess) -> str:
    z_on, z_off = guess.typical()
    closed, opened = format_impedance(np.round(z_on, 1), 3), format_impedance(np.round(z_off), 4)
    return f"{closed} closed, {opened} open"


def _cabled(fit: Fit | LoadFit, model: PatternModel) -> TypeGuard[Fit]:
    return isinstance(fit, Fit) and fit.guess.model.n_eff > model.n_eff


def _mending(fit: Fit | LoadFit, model: PatternModel) -> str:
    if isinstance(fit, LoadFit):
        return _mending_of_loads(fit)
    guess = fit.guess
    found = [describe_switches(guess), *(["inverted polarity"] if guess.inverted else [])]
    for fault in (guess.flipped() if guess.inverted else guess).faults():
        noun = "switch" if len(fault.switches) == 1 else "switches"
        found.append(f"{noun} {' and '.join(map(str, fault.switches))} {fault.kind}")
    more = ["the antenna's size and connector"] * bool(guess.build)
    more += ["a cable that radiates"] * _cabled(fit, model)
    return (
        f"The switches were refitted ({', '.join(found)}){' with ' * bool(more)}"
        f"{' and '.join(more)}, which leaves {fit.misfit:.0%}. "
        "`hil calibrate` would save these readings"
    )


def _fault_text(fault: LoadFault) -> str:
    ports = " and ".join(f"port {q}" for q in fault.ports)
    return f"{'most ports' if len(fault.ports) > 2 else ports}: {fault.kind}"


def _mending_of_loads(fit: LoadFit) -> str:
    values = FittedLoads.of(fit)
    biases_v = None if values.biases_v is None else values.biases_v.tolist()
    found = [impedances_text(values.typical.tolist(), biases_v), *map(_fault_text, values.faults)]
    return (
        f"The {PART_NAMES[fit.guess.model.switches.kind][1]} were refitted ({'; '.join(found)}), "
        f"which leaves {fit.misfit:.0%}. `hil calibrate` would give more power, and save the "
        "readings that this run spends on learning each port"
    )
