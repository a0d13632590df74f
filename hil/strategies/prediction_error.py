"""How far a search's predictions were off near its best setting, and what that probably cost."""

import numpy as np

from hil.strategies.ledger import Ledger
from hil.strategies.sounding import coders_of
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
# Past this error, runs in simulated rooms lose over a tenth of the DC power more often than not. A
# lower limit warns of more of those, and of more runs that lose less.
COSTLY_ERROR = 0.025


def prediction_error(ledger: Ledger) -> float | None:
    """The rms share by which RF amplitudes were missed, for coders unlike those measured before."""
    if not ledger.predictions:
        return None
    powers_w = np.array([(own_w, ledger.p_dc_w(r)) for r, own_w in ledger.predictions])
    places = np.arange(int((1 - _LAST_SHARE) * len(powers_w)), len(powers_w))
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
    coders = zip(*(coders_of(reading.setting) for reading, _ in ledger.predictions), strict=True)
    for model, own in zip((*link.tx, *link.rx), coders, strict=True):
        states = np.array([model.states(coder) for coder in own])
        alike = np.sum(states[:, None] != states, axis=2) <= _UNLIKE * model.switch_count
        new |= ~np.tril(alike, -1).any(axis=1)
    return new
