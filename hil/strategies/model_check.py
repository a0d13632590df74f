"""Putting one antenna's model to the test during a run, and mending it if it fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.antenna.antenna_fit import GOOD_MISFIT, AntennaFit, Correction
from calibration.antenna.antenna_search import (
    fit_antenna,
    fit_cable,
    fit_channel,
    with_hidden_faults,
)
from calibration.antenna.coder_sweep import CoderSweep
from calibration.antenna.load_prior import differs_by_port, needs
from calibration.antenna.port_loads import PortLoads
from calibration.antenna.wiring import Fault
from calibration.channel.estimator import channel_unknowns
from calibration.files.summary import OF_SWITCHES, impedances_text
from hil.strategies.coder_sweeps import (
    alone,
    antenna_name,
    loudest,
    mixed_coders,
    sweep_and_fit,
    sweep_coders,
)
from hil.strategies.drift import Stability, sweep_stability
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.verify import VERIFY_READINGS
from models.link import Link
from models.loads import Load
from models.network import Network
from models.setting import Reading, Setting

# Readings beyond the channel vector's own unknowns: to test, to fit values, and to find faults.
# More make each verdict surer, but a stage that does not fit in half the budget is skipped.
_STAGES = (9, 34, 90)
# A model this far off is still used. A lower limit gives up models that would guide the search, and
# a higher one follows models that mislead it.
USABLE_MISFIT = 0.28
# The score that a refit must add. Less accepts values fitted to noise, and more keeps wrong ones.
_LEAST_EVIDENCE = 7.0
# Learning every port's load in a run leaves the search this many readings for each unknown of the
# channel, and is skipped if cut below this share. Both trade the model against the channel.
_SEARCH_READINGS_PER_UNKNOWN, _LEAST_SHARE = 1.6, 0.3


@dataclass(frozen=True, eq=False)
class Verdict:
    """`correction` mends the model, if it needed and took mending.

    `unsteady` is set if the bench's own motion or noise left the model untested.
    """

    usable: bool = True
    correction: Correction | None = None
    unsteady: Stability | None = None


def check_antenna(ledger: Ledger, link: Link, held: Setting, antenna: int) -> Steps[Verdict]:
    """Sweep the antenna for as long as its readings go unexplained and half the budget lasts."""
    model, rng = link.antennas[antenna], ledger.task.rng
    allowance = (ledger.remaining - VERIFY_READINGS) // 2
    first, held = len(ledger.readings), alone(held, antenna)
    good = GOOD_MISFIT if differs_by_port(model) else needs(model.load).stated_misfit
    fits: tuple[AntennaFit, ...] = ()
    for stage, extra in enumerate(_STAGES):
        total = 2 * model.n_eff + extra
        if total > allowance:
            break
        count, coders = total - (len(ledger.readings) - first), mixed_coders(model, rng)
        yield from sweep_coders(ledger, held, {antenna: coders}, count, "check")
        readings = ledger.readings[first:]
        sweep = CoderSweep.of(link, ledger.zero, readings, antenna)
        fits = (plain := fit_channel(sweep, rng),)
        if plain.misfit < good:
            return Verdict()
        if not stage:
            found = yield from sweep_stability(ledger, link, readings, plain.misfit)
            if max(found.drift, 2 * found.scatter) > plain.misfit:
                return Verdict(unsteady=found)
            continue
        fit = fit_antenna(sweep, Correction.none(model), rng)
        if fit.misfit > GOOD_MISFIT and extra == _STAGES[-1]:
            fit = with_hidden_faults(fit, fit.correction.shared_with(model).loads, rng)
        fit, correction = fit_cable(fit, rng)
        fits = plain, fit
        if fit.misfit < GOOD_MISFIT:
            break
    mended = bool(fits) and fits[-1].score > plain.score + _LEAST_EVIDENCE
    if not fits or (not mended and plain.misfit < USABLE_MISFIT):
        return Verdict()
    off = f"readings through {antenna_name(link, antenna)} are {plain.misfit:.0%} off the model"
    if mended and fit.misfit < USABLE_MISFIT:
        ledger.task.warn(f"{off}. {_mending(correction, fit.misfit)}")
        return Verdict(correction=correction)
    failure = _FAILURE if len(fits) > 1 else _NO_BUDGET
    ledger.task.warn(f"{off}. {failure.format(**model.load.words._asdict())}")
    return Verdict(usable=False)


def learn_loads(
    ledger: Ledger, antenna: int, found: Correction, earlier: Sequence[Reading], spare: int
) -> Steps[dict[int, Correction]]:
    """Sweep every antenna whose ports must each be known, with what the search can spare.

    `found` is for `antenna`, from the `earlier` readings of its check.
    """
    link, corrections = ledger.task.link, {antenna: found}
    lengths = [sweep_readings(model) for model in link.antennas]
    # Receivers come first, so that the other transmitters are heard through a strong coder.
    order = dict.fromkeys([antenna, *reversed(np.flatnonzero(lengths).tolist())])
    left = spare + len(earlier) - round(_SEARCH_READINGS_PER_UNKNOWN * channel_unknowns(link))
    share, held = min(left / sum(lengths), 1.0), earlier[0].setting
    for a in order if share >= _LEAST_SHARE else ():
        model = link.antennas[a]
        shared = found.shared_with(model) if found.loads.suits(model) else Correction.none(model)
        start, taken = (found, earlier) if a == antenna else (shared, ())
        total = min(int(share * lengths[a]), ledger.remaining // 2)
        held = alone(replace(held, backoff_db=0.0), a)
        fits, readings = yield from sweep_and_fit(ledger, held, {a: start}, total, "check", taken)
        held, fit = loudest(ledger, readings), fits[a]
        if fit.sweep.responds and fit.misfit > GOOD_MISFIT:
            fit = with_hidden_faults(fit, shared.loads, ledger.task.rng)
        fit, correction = fit_cable(fit, ledger.task.rng)
        if fit.sweep.responds and fit.misfit < USABLE_MISFIT:
            faults, known = correction.loads.wiring.faults(), start.loads.wiring.faults()
            if new := "; ".join(_fault_text(f, model.load) for f in faults if f not in known):
                ledger.task.warn(
                    f"{antenna_name(link, a)} has faults ({new}), which the search steers around"
                )
            corrections[a] = correction
    return corrections


def sweep_readings(model: Network) -> int:
    """The most that a run spends on learning each port of one antenna, which may be nothing."""
    readings = round(needs(model.load).run_readings_per_port * model.switch_count)
    return readings and 2 * model.n_eff + max(readings, 50)


_FAILURE = (
    "No {part} values explain them, so the search goes on without the model: check the antenna "
    "file, the order of its {line}s and the frequency, or run `hil calibrate`, which reads more"
)
_NO_BUDGET = (
    "The budget is too small to refit the {parts}, so the search goes on without the model: "
    "run `hil calibrate`, or raise the budget"
)


def describe_loads(loads: PortLoads) -> str:
    """A typical port's impedances, and any faults."""
    load = loads.prior.load
    values = impedances_text(
        loads.typical().tolist(), getattr(load, "biases_v", np.zeros(0)).tolist()
    )
    return "; ".join([values, *(_fault_text(fault, load) for fault in loads.wiring.faults())])


def _mending(correction: Correction, misfit: float) -> str:
    more = ["the antenna's size and connector"] * bool(correction.build)
    more += ["a cable that radiates"] * (correction.cable is not None)
    parts, values = correction.loads.prior.load.words.parts, describe_loads(correction.loads)
    return (
        f"The {parts} were refitted ({values}){' with ' * bool(more)}{' and '.join(more)}, which "
        f"leaves {misfit:.0%}. `hil calibrate` would do better, and save these readings"
    )


def _fault_text(fault: Fault, load: Load) -> str:
    if len(fault.ports) > 2:
        return "inverted polarity" if fault.kind == "inverted" else "pins in reverse order"
    ports = " and ".join(map(str, fault.ports))
    if load.on_off:
        kind = OF_SWITCHES.get(fault.kind, fault.kind)
        return f"switch{'es' * (len(fault.ports) > 1)} {ports} {kind}"
    return f"port{'s' * (len(fault.ports) > 1)} {ports}: {fault.kind}"
