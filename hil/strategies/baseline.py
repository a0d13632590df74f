"""What the bench delivers without antenna coding, measured on the same bench."""

import numpy as np

from hil.optimize.pool import best_gain_coder
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from hil.strategies.weights import tune_weights, weight_readings
from models.link import Link
from models.setting import Reading, Setting


def baseline_readings(link: Link) -> int:
    return weight_readings(link) + 1


def baseline_coders(link: Link) -> Setting:
    """The baseline's coders by the model in `link`, with the first antenna radiating."""
    tx, rx = (tuple(map(best_gain_coder, end)) for end in (link.tx, link.rx))
    return Setting(tx, rx, tuple(np.eye(len(tx), dtype=np.complex128)[0].tolist()))


def measure_baseline(ledger: Ledger, link: Link) -> Steps[Reading]:
    """Measure the baseline by the model in `link`. Of several on one channel, the best counts."""
    setting = yield from tune_weights(ledger, baseline_coders(link), "pilot")
    reading = yield from ledger.measure(setting, "baseline")
    earlier = [ledger.baseline] if ledger.baseline and ledger.is_fresh(ledger.baseline) else []
    ledger.baseline = max([*earlier, reading], key=ledger.p_dc_w)
    return reading
