"""How many readings a calibration is planned within, and how many each stage leaves for the next.

A slow or weak bench spends more on its preparation. The soundings of the switches, and the hunt
for louder coders, then give up that much.
"""

from hil.calibrating.plans.switch_survey import survey_batches
from hil.strategies.weights import weight_readings
from models.link import Link

# What to allow for one rectifier's sweeps, a decay, and one transmit channel.
_SWEEPS, _DECAY = 50, 18
CHANNEL_READINGS = 18
# What to allow for zeroing the meters, finding the working level and checking the settling time.
_PREPARATION = 22


def calibration_budget(link: Link) -> int:
    """For 2 x 1 antennas of 39 ports: 600 with on/off switches, and 1,185 with other loads."""
    allowed = [
        (4 if model.switches.kind == "switch" else 9) * max(15, model.switch_count)
        for model in (*link.tx, *link.rx)
    ]
    soundings = sum(max(allowed[a] for a in batch) for batch in survey_batches(link))
    return _PREPARATION + soundings + after_switches(link)


def after_switches(link: Link) -> int:
    sweeps, channels = _SWEEPS * len(link.rectifiers), CHANNEL_READINGS * len(link.tx)
    return weight_readings(link) + 1 + sweeps + _DECAY + channels
