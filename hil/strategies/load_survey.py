"""Sounding antennas whose ports have many states or varactors."""

from collections.abc import Sequence

from calibration.antenna.load_faults import fit_faults
from calibration.antenna.load_fit import LoadFit, fit_loads
from calibration.antenna.load_guess import LoadGuess
from calibration.antenna.sounding import Sounding
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.sounding import matched_coders, mixed_coders, resonant_coders, sound
from models.setting import Reading, Setting

# Each stage's coders, and the share of the readings that are taken by its end. Resonant coders
# show the most, but only once the fit is near enough to say which they are.
_STAGES = (
    (matched_coders, 0.3),
    (mixed_coders, 0.55),
    (mixed_coders, 0.75),
    (resonant_coders, 1.0),
)


def survey_loads(
    ledger: Ledger,
    held: Setting,
    guesses: dict[int, LoadGuess],
    total: int,
    purpose: str,
    earlier: Sequence[Reading] = (),
) -> Steps[tuple[dict[int, LoadFit], list[Reading]]]:
    """`total` readings, in stages that each choose their coders by the fit so far.

    They include any `earlier` ones of the same sounding.
    """
    link, rng = ledger.task.link, ledger.task.rng
    readings = list(earlier)
    fits: dict[int, LoadFit] = {}
    for coders, share in _STAGES:
        count = round(share * total) - len(readings)
        if count <= 0 and share < 1:
            continue
        sources = {a: coders(guess.applied(), rng) for a, guess in guesses.items()}
        readings += yield from sound(ledger, held, sources, max(count, 0), purpose)
        for antenna, guess in guesses.items():
            sounding = Sounding.of(link, ledger.zero, readings, antenna)
            fit = fit_loads(sounding, guess, rng)
            fits[antenna] = fit_faults(fit, rng) if sounding.responds else fit
        guesses = {antenna: fit.guess for antenna, fit in fits.items()}
    return fits, readings
