"""How far a search's predictions were off near its best setting, and what that probably cost."""

import numpy as np

from hil.strategies.ledger import Ledger
from hil.strategies.sounding import coders_of

# Settings count as near with this share of the best DC power, as predicted or as measured.
_NEAR = 0.5
# The latest of them that count. More reach back to when the channel was not yet known.
_LATEST = 40
# Past this error, runs in simulated rooms lose over a tenth of the DC power more often than not. A
# lower limit warns of more of those, and of more runs that lose less.
COSTLY_ERROR = 0.025


def prediction_error(ledger: Ledger) -> float | None:
    """The rms share by which RF amplitudes were missed, for coders not measured before."""
    first: dict[tuple[str, ...], tuple[float, float]] = {}
    for reading, predicted_w in ledger.predictions:
        first.setdefault(coders_of(reading.setting), (predicted_w, ledger.p_dc_w(reading)))
    if not first:
        return None
    powers_w = np.array(list(first.values()))
    near = powers_w[powers_w.max(axis=1) >= _NEAR * powers_w[:, 1].max()][-_LATEST:]
    rectifiers = ledger.task.link.rectifiers
    each_v = [np.sqrt(near / len(rectifiers) * rectifier.load_ohm) for rectifier in rectifiers]
    rf_w = sum(r.rf_power_w(volts) for r, volts in zip(rectifiers, each_v, strict=True))
    predicted, measured = np.sqrt(rf_w).T
    return float(np.linalg.norm(predicted - measured) / (np.linalg.norm(measured) + 1e-300))
