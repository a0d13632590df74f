"""How many readings a calibration is planned within, and how many each stage leaves for the next.

A slow or weak bench spends more on its preparation, and a moving room on its sweeps. The coder
sweeps, and the hunt for louder coders, then give up that much. The antenna part takes what
the others leave.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from calibration.antenna.build import CABLE_MODES
from calibration.antenna.load_prior import needs
from calibration.files.records import Part
from hil.calibrating.plans.antenna_survey import least_readings
from hil.calibrating.plans.rectifier_sweep import search_readings
from hil.calibrating.plans.switch_survey import _LEAST_SHARE, survey_batches
from hil.strategies.weights import weight_readings
from models.errors import InputError
from models.link import Link
from models.setting import Setting

# What to allow for one rectifier's sweeps, a decay, and one transmit channel.
_SWEEPS, _DECAY = 50, 18
CHANNEL_READINGS = 18
# And what references and repeats add to those in a moving room.
_SWEEPS_DRIFTING, _CHANNEL_DRIFTING = 30, 24
# What to allow for zeroing the meters, finding the working level and checking the settling time.
_PREPARATION = 22
# And for choosing what the first coder sweep holds, which is never shortened.
_FIRST_SETTING = 11
# The antenna part's default, beyond what learns the room: for each antenna, and at least. More fit
# rougher builds, and lengthen every calibration.
_ANTENNA_READINGS, _FEWEST_ANTENNA_READINGS = 115, 200
# No default passes this many readings, on up to this many switches, or in proportion on more.
_MOST_BY_DEFAULT, _USUAL_SWITCHES = 1200, 3 * 39
# The limits of the antenna part's fit, whose table of slopes has fields times unknowns entries.
# These take about 1 GB of memory, and a step of this many multiplications takes seconds on a PC.
_MOST_SLOPES, _MOST_WORK = 4e7, 4e11
# Entries of Z over all antennas. More would make a file that is too large to be read back.
_MOST_ENTRIES = 4e5


@dataclass(frozen=True)
class Allowance:
    """Readings for the whole calibration, and for all of it that comes before the antenna part.

    `no_antenna` says why that part is left out, if it is.
    """

    total: int
    before_antenna: int
    no_antenna: str | None = None


def calibration_budget(link: Link) -> int:
    """Less the antenna part. For 2 x 1 of 39 ports: 600 with switches, 1,185 with other loads."""
    return _PREPARATION + _coder_sweeps(link) + after_switches(link)


def after_switches(link: Link, drifting: bool = False) -> int:
    sweeps = (_SWEEPS + drifting * _SWEEPS_DRIFTING) * len(link.rectifiers)
    channels = (CHANNEL_READINGS + drifting * _CHANNEL_DRIFTING) * len(link.tx)
    return weight_readings(link) + 1 + sweeps + _DECAY + channels


def allowance(
    link: Link, wide: Link, parts: Collection[Part], budget: int | None, named: bool
) -> Allowance:
    """`wide` has the weak modes. An antenna part that was `named` is refused, never left out."""
    planned, fewest = _before_antenna(link, parts)
    if "antenna" not in parts:
        return _without_antenna(link, budget, fewest, None)
    models = link.antennas
    least, most = least_readings(link), _most_readings(wide) - _coder_sweeps(link)
    if most < least:
        cause = (
            f"{len(link.tx)} x {len(link.rx)} antennas of these sizes are too many to fit together "
            "in 1 GB of memory and a few minutes"
        )
        if named:
            raise InputError(f"the antenna part cannot be calibrated: {cause}")
        return _without_antenna(link, budget, fewest, cause)
    further = _ANTENNA_READINGS * sum(model.switch_count > 0 for model in models)
    ample = planned + min(least + max(further, _FEWEST_ANTENNA_READINGS), most)
    switches = sum(model.switch_count for model in models)
    ceiling = _MOST_BY_DEFAULT * max(switches, _USUAL_SWITCHES) // _USUAL_SWITCHES
    total = budget or (ample if named else min(ample, ceiling))
    if named and total < fewest + least:
        first = f", {fewest} of them for what comes first" * (len(parts) > 1)
        raise InputError(
            f"a budget of {total} is too small: the antenna part needs at least {fewest + least} "
            f"readings on this bench{first}, and {ample} suit it"
        )
    if not named and total < planned + least:
        cause = f"{total} readings leave too few for it; --budget {ample} would pay for it"
        return _without_antenna(link, budget, fewest, cause)
    return Allowance(min(total, planned + most), min(calibration_budget(link), total - least))


def _without_antenna(link: Link, budget: int | None, fewest: int, cause: str | None) -> Allowance:
    if budget is not None and budget < fewest:
        raise InputError(
            f"a budget of {budget} is too small: this calibration needs at least {fewest} readings"
        )
    total = min(calibration_budget(link), budget or calibration_budget(link))
    return Allowance(total, total, cause)


def _before_antenna(link: Link, parts: Collection[Part]) -> tuple[int, int]:
    """The readings that are planned, and the fewest that will do."""
    fixed = _PREPARATION + after_switches(link) * ("rectifier" in parts or "transmitter" in parts)
    if "switches" in parts:
        sweeps = _coder_sweeps(link)
        return fixed + sweeps, fixed + _FIRST_SETTING + math.ceil(_LEAST_SHARE * sweeps)
    if fixed > _PREPARATION:
        tx, rx = (tuple(model.parked_coder for model in end) for end in (link.tx, link.rx))
        fixed += search_readings(link, Setting(tx, rx, (1 + 0j,) * len(tx)))
    return fixed, fixed


def _coder_sweeps(link: Link) -> int:
    allowed = [
        math.ceil(needs(model.load).readings_per_port) * max(15, model.switch_count)
        for model in link.antennas
    ]
    return sum(max(allowed[a] for a in batch) for batch in survey_batches(link))


def _most_readings(wide: Link) -> int:
    """That the first fit can take, in which little but the channel is unknown."""
    rows, columns = (
        sum(model.n_eff + CABLE_MODES * (model.switch_count > 0) for model in end)
        for end in (wide.rx, wide.tx)
    )
    if wide.tx_ports[-1].stop ** 2 + sum(model.z.size for model in wide.rx) > _MOST_ENTRIES:
        return 0
    unknowns = 2 * rows * columns
    return int(min(_MOST_SLOPES / unknowns, _MOST_WORK / unknowns**2) / len(wide.rectifiers))
