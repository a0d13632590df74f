"""The contract between a strategy and the loop that runs it.

A plan is a generator: it yields a `Request`, is sent the `Reading`, and returns an `Outcome`. It
does no I/O and reads no clock, so the same readings and seed reproduce its decisions. It learns
from `Reading.setting`, not from what it asked for, and counts its budget by `Reading.index`. The
loop may therefore take readings of its own, or feed it stored ones to resume a run.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from hil.strategies.tracked import Tracked
from models.arrays import Complexes, ReadOnlyArrays
from models.link import Link
from models.setting import Reading, Setting

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Request:
    """Measure `setting`, after holding the previous one for `wait_s`.

    `purpose` is stored with the reading: offset, baseline, pilot, search, verify, final, ...
    `settling_s` is the wait between the change and the reading, in place of the bench's own.
    `exact` is for a plan that cannot learn from another setting than the one that it asked for.
    A step of the voltage ramp that reaches `ramp_until_v` is the answer, and the ramp stops there.

    `meanwhile` is work that needs no answer to this request, such as choosing the next setting.
    The loop may call it once, while the instruments settle and integrate, and it has returned
    before the reading is sent. Nothing obliges a caller to: the plan does it then, afterwards.
    It runs on another thread, and may call `Task.warn`.
    """

    setting: Setting
    purpose: str
    predicted_p_dc_w: float | None = None
    wait_s: float = 0.0
    phasors: bool = False
    settling_s: float | None = None
    exact: bool = False
    ramp_until_v: float = math.inf
    meanwhile: Callable[[], None] | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a plan found. Both powers are fresh readings, less the meters' offsets.

    `channel` is the estimate of H_C, scaled to a received power level of -30 dBm, if the strategy
    makes one. `reason` says in a few words why the search ended. `link` is the model, if it was
    refitted. `prediction_error` is the rms share by which the model missed the RF amplitudes of
    the settings near the best, before it saw them; None if the search made no predictions.
    """

    setting: Setting
    p_dc_w: float
    baseline: Setting
    baseline_p_dc_w: float
    channel: Complexes | None = None
    reason: str = "budget spent"
    link: Link | None = None
    tracked: Tracked | None = None
    prediction_error: float | None = None


@dataclass(frozen=True, eq=False)
class Start(ReadOnlyArrays):
    """An earlier run's result. `channel` has this link's shape, and is zero where it was unknown.

    It is scaled as `Outcome.channel` is, at this run's transmit gain.
    """

    channel: Complexes
    setting: Setting


@dataclass(frozen=True, eq=False)
class Task:
    """What a plan works on.

    `link` is the controller's model of the bench. `budget` bounds all readings before tracking.
    `warn` takes a sentence for the operator. `codebook` holds the user's coders, if any, and
    `track_s` is how long to hold the power up after the search. `limit_v` is the voltage that
    trips the bench. `calibrated` says that a current calibration vouches for every pixel antenna's
    model. `start` is where an earlier run ended, if the search is to begin there.
    """

    link: Link
    budget: int
    rng: np.random.Generator
    warn: Callable[[str], None]
    codebook: tuple[str, ...] = ()
    track_s: float = 0.0
    limit_v: float = math.inf
    calibrated: bool = False
    start: Start | None = None


Steps: TypeAlias = Generator[Request, Reading, _Result]
Plan: TypeAlias = Steps[Outcome]
