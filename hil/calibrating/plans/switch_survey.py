"""The readings and fits behind `hil calibrate BENCH switches`.

Each antenna is swept in turn and then left at its best coder, so that the next has more signal.
Receive antennas with rectifiers of their own are swept together.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from calibration.antenna.antenna_fit import AntennaFit, Correction
from calibration.antenna.antenna_search import with_hidden_faults
from calibration.antenna.load_prior import needs
from hil.optimize.pool import Pool
from hil.optimize.score import power_score
from hil.strategies.baseline import baseline_coders
from hil.strategies.coder_sweeps import (
    alone,
    antenna_name,
    loudest,
    matched_coders,
    sweep_and_fit,
    sweep_coders,
    with_coders,
)
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.link import Link
from models.network import Network

_PURPOSE = "switches"
# The strongest of this many random settings is held in the first sweep: readings against signal.
_FIRST_READINGS = 10
# A sweep cut shorter than this would miss faults.
_LEAST_SHARE = 0.75
# Of the search for an antenna's best coder: compute against signal for the next sweep.
_CLIMB_STEPS = 400
# Past these shares of the amplitude, a fit says nothing.
_MOST_NOISE, _MOST_MISFIT = 0.25, 0.3
# Past this it is warned of. A lower limit warns of good builds, which the antenna part mends.
_POOR_MISFIT = 0.12


def survey_switches(ledger: Ledger, kept: int = 0) -> Steps[tuple[AntennaFit | None, ...]]:
    """What was found for each antenna, transmit ones first: None if it is fixed or did not fit.

    The sweeps are shortened if that is needed to leave `kept` readings of the budget.
    """
    link, rng = ledger.task.link, ledger.task.rng
    models = link.antennas
    if not (batches := survey_batches(link)):
        return (None,) * len(models)
    sources = {a: matched_coders(models[a], rng) for batch in batches for a in batch}
    held = alone(baseline_coders(link), batches[0][0])
    held = loudest(
        ledger, (yield from sweep_coders(ledger, held, sources, _FIRST_READINGS, _PURPOSE))
    )
    fits: dict[int, AntennaFit] = {}
    usable: dict[int, AntennaFit] = {}
    lengths = [max(_length(models[a]) for a in batch) for batch in batches]
    share = float(np.clip((ledger.remaining - kept - 1) / sum(lengths), _LEAST_SHARE, 1.0))
    for batch, length in zip(batches, lengths, strict=True):
        held, total = alone(held, batch[0]), int(share * length)
        starts = {a: _start(models[a], usable) for a in batch}
        fitted, readings = yield from sweep_and_fit(ledger, held, starts, total, _PURPOSE)
        held = loudest(ledger, readings)
        fits |= fitted
        usable = {
            a: fit for a, fit in fits.items() if _has_signal(fit) and fit.misfit < _MOST_MISFIT
        }
        held = with_coders(held, {a: best_coder(usable[a], rng) for a in batch if a in usable})
    found: list[AntennaFit | None] = [None] * len(models)
    for antenna, fit in fits.items():
        if _has_signal(fit):
            fit = with_hidden_faults(fit, _start(models[antenna], usable).loads, rng)
        found[antenna] = fit if _usable(ledger, antenna, fit) else None
    yield from ledger.measure(held, _PURPOSE)
    return tuple(found)


def best_coder(fit: AntennaFit, rng: np.random.Generator) -> str:
    """The coder that the fit expects to do best where the sweep was taken."""
    model, h = fit.correction.applied(fit.sweep.model), fit.fit.channel
    pool, rows, score = Pool(model, fit.sweep.coders), h[:, : model.n_eff], power_score(len(h))
    if fit.sweep.mixed:
        score = score._replace(offsets=h[:, -1].copy())
    pool.explore(rows, score, pool.best(rows, score)[0], _CLIMB_STEPS, rng)
    return model.coder(pool.best(rows, score)[0])


def _start(model: Network, fits: Mapping[int, AntennaFit]) -> Correction:
    """The common values of the best-fitted antenna with the same part, or else the model's."""
    for fit in sorted(fits.values(), key=lambda fit: fit.misfit):
        if fit.correction.loads.suits(model):
            return fit.correction.shared_with(model)
    return Correction.none(model)


def _has_signal(fit: AntennaFit) -> bool:
    return fit.sweep.noise <= _MOST_NOISE and fit.sweep.responds


def _usable(ledger: Ledger, antenna: int, fit: AntennaFit) -> bool:
    name = antenna_name(ledger.task.link, antenna)
    part, parts, source, line, *_ = fit.sweep.model.load.words
    if fit.sweep.noise > _MOST_NOISE:
        ledger.task.warn(
            f"the signal through {name} is too weak to fit its {parts}: check its cable, "
            "raise tx_gain or nplc, or move the antennas closer"
        )
    elif not fit.sweep.responds:
        ledger.task.warn(
            f"no {part} of {name} changes the readings: check the power and the cables of its "
            f"{source}, and its {line}s in the bench file"
        )
    elif fit.misfit > _MOST_MISFIT:
        ledger.task.warn(
            f"no {part} values explain {name}, whose readings stay {fit.misfit:.0%} off: check "
            f"the antenna file, the order of its {line}s, the frequency, and that nothing moves"
        )
    else:
        if fit.misfit > _POOR_MISFIT:
            ledger.task.warn(
                f"the readings through {name} stay {fit.misfit:.0%} off the best fit, so its "
                f"{part} values and faults are in doubt: check the antenna file, and that nothing "
                "moves"
            )
        return True
    return False


def survey_batches(link: Link) -> list[Sequence[int]]:
    """The pixel antennas in the order of their sweeps, with those swept together."""
    tx = [m for m, model in enumerate(link.tx) if model.switch_count]
    rx = [len(link.tx) + n for n, model in enumerate(link.rx) if model.switch_count]
    receiving = [rx] if rx and link.combining == "dc" else [[n] for n in rx]
    # The receivers come second, so that all transmitters but the first are heard at their best.
    return [*([m] for m in tx[:1]), *receiving, *([m] for m in tx[1:])]


def _length(model: Network) -> int:
    need = needs(model.load)
    readings = round(need.readings_per_port * model.switch_count)
    return 2 * model.n_eff + max(readings, need.fewest_readings)
