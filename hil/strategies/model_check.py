"""Putting one antenna's model to the test during a run, and mending it if it fails."""

from dataclasses import dataclass

import numpy as np

from calibration.antenna.sounding import Sounding
from calibration.antenna.switch_fit import GOOD_MISFIT, Fit, fit_channel, fit_switches, polish
from calibration.antenna.switch_guess import SwitchGuess
from hil.strategies.drift import Stability, sounding_stability
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.sounding import alone, antenna_name, mixed_coders, sound
from hil.strategies.verify import VERIFY_READINGS
from models.files.units import format_impedance
from models.link import Link
from models.setting import Setting

# Readings beyond the channel vector's own unknowns: to test, to fit values, and to find faults.
# More make each verdict surer, but a stage that does not fit in half the budget is skipped.
_STAGES = (9, 34, 90)
# A model this far off is still used. A lower limit gives up models that would guide the search, and
# a higher one follows models that mislead it.
USABLE_MISFIT = 0.2
# The `Fit.evidence_over` that a refit needs. Less accepts switch values fitted to noise, and more
# keeps wrong ones.
_LEAST_EVIDENCE = 10.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """`guess` is the mended model, if it needed and took mending.

    `unsteady` is set if the bench's own motion or noise left the model untested.
    """

    usable: bool = True
    guess: SwitchGuess | None = None
    unsteady: Stability | None = None


def check_antenna(ledger: Ledger, link: Link, held: Setting, antenna: int) -> Steps[Verdict]:
    """Sound the antenna for as long as its readings go unexplained and half the budget lasts."""
    model, rng = (*link.tx, *link.rx)[antenna], ledger.task.rng
    allowance, guess = (ledger.remaining - VERIFY_READINGS) // 2, SwitchGuess.nominal(model)
    first, held = len(ledger.readings), alone(held, antenna)
    plain: Fit | None = None
    fit: Fit | None = None
    for stage, extra in enumerate(_STAGES):
        total = 2 * model.n_eff + extra
        if total > allowance:
            break
        count, coders = total - (len(ledger.readings) - first), mixed_coders(model, rng)
        yield from sound(ledger, held, {antenna: coders}, count, "check")
        sounding = Sounding.of(link, ledger.zero, ledger.readings[first:], antenna)
        fit = plain = fit_channel(sounding, guess, rng)
        if plain.misfit < GOOD_MISFIT:
            return Verdict()
        if stage:
            fit = fit_switches(polish(plain), rng, faults=stage > 1)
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
    mended = fit.evidence_over(plain) > _LEAST_EVIDENCE
    if not mended and plain.misfit < USABLE_MISFIT:
        return Verdict()
    usable = mended and fit.misfit < USABLE_MISFIT
    ledger.task.warn(
        f"readings through {antenna_name(link, antenna)} are {plain.misfit:.0%} off the model. "
        + (_mending(fit) if usable else _FAILURE if fit is not plain else _NO_BUDGET)
    )
    return Verdict(usable, fit.guess if usable else None)


_FAILURE = (
    "No switch values explain them, so the search goes on without the model: check the antenna "
    "file, the order of its pins and the frequency"
)
_NO_BUDGET = (
    "The budget is too small to refit the switches, so the search goes on without the model: "
    "run `hil calibrate`, or raise the budget"
)


def describe_switches(guess: SwitchGuess) -> str:
    z_on, z_off = guess.typical()
    closed, opened = format_impedance(np.round(z_on, 1), 3), format_impedance(np.round(z_off), 4)
    return f"{closed} closed, {opened} open"


def _mending(fit: Fit) -> str:
    guess = fit.guess
    found = [describe_switches(guess), *(["inverted polarity"] if guess.inverted else [])]
    for fault in (guess.flipped() if guess.inverted else guess).faults():
        noun = "switch" if len(fault.switches) == 1 else "switches"
        found.append(f"{noun} {' and '.join(map(str, fault.switches))} {fault.kind}")
    return (
        f"The switches were refitted ({', '.join(found)}), which leaves {fit.misfit:.0%}. "
        "`hil calibrate` would save these readings"
    )
