"""How far a search's predictions were off near its best setting, and what that probably cost."""

import math

import numpy as np

from hil.strategies.coder_sweeps import coders_of
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from models.arrays import Bools

# Settings count as near with this share of the best DC power, as predicted or as measured.
_NEAR = 0.5
# Only this last share of a search counts, and at most so many settings. More would reach back to
# when the channel was not yet known, and fewer leave the figure to chance.
_LAST_SHARE, _MOST = 0.4, 40
# A coder is new if this share of its switches differ from every earlier one's. Nearer ones share
# errors that the channel's estimate has taken up, and further ones are seldom strong.
_UNLIKE = 0.08
# With fewer new settings than this among those, the ones that were measured again count too. They
# flatter the model, but a search that has run out of new rivals has little left to lose.
_FEWEST = 5
# Runs in simulated rooms lose about three times their prediction error. A lower limit warns of more
# runs that lose over a tenth, and of more that lose less.
_COSTLY_ERROR, _COSTLY_LOSS = 0.03, 0.1
COSTLY = "probably costs over 10 % of the DC power"


def loss_warning(error: float | None, learner: Learner | None, calibrated: bool) -> str | None:
    """What to say if much DC power is probably lost, to an unknown channel or a wrong model."""
    if learner is not None and (not learner.started or learner.likely_loss() > _COSTLY_LOSS):
        return (
            f"the readings were too few to learn the channel, which {COSTLY}: raise `--budget`, "
            "or go on with `--start-from`"
        )
    if error is None or error <= _COSTLY_ERROR:
        return None
    remedy = ", a stiller room or a longer" if calibrated else " or"
    return (
        f"predictions near the best setting were {error:.1%} off, which {COSTLY}: a larger "
        f"budget{remedy} `hil calibrate` would gain some of it"
    )


def prediction_error(ledger: Ledger, learnt_at: int) -> float | None:
    """The rms share by which RF amplitudes were missed, for coders unlike those measured before.

    Readings up to the index `learnt_at` do not count, unless there are no others.
    """
    if not ledger.predictions:
        return None
    powers_w = np.array([(own.predicted_w, own.measured_w) for own in ledger.predictions])
    later = sum(own.reading.index > learnt_at for own in ledger.predictions) or len(powers_w)
    places = np.arange(len(powers_w))[-min(later, math.ceil(_LAST_SHARE * len(powers_w))) :]
    places = places[powers_w[places].max(axis=1) >= _NEAR * powers_w[places, 1].max()]
    new = places[_new(ledger)[places]]
    near = powers_w[new if len(new) >= _FEWEST else places][-_MOST:]
    rectifiers = ledger.task.link.rectifiers
    each_v = [np.sqrt(near / len(rectifiers) * rectifier.load_ohm) for rectifier in rectifiers]
    rf_w = sum(r.rf_power_w(volts) for r, volts in zip(rectifiers, each_v, strict=True))
    predicted, measured = np.sqrt(rf_w).T
    return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) + 1e-300))


def _new(ledger: Ledger) -> Bools:
    """For each prediction, whether any antenna had a new coder."""
    link, new = ledger.task.link, np.zeros(len(ledger.predictions), dtype=np.bool_)
    coders = zip(*(coders_of(own.reading.setting) for own in ledger.predictions), strict=True)
    for model, own in zip((*link.tx, *link.rx), coders, strict=True):
        states = np.array([model.states(coder) for coder in own])
        alike = np.sum(states[:, None] != states, axis=2) <= _UNLIKE * model.switch_count
        new |= ~np.tril(alike, -1).any(axis=1)
    return new
