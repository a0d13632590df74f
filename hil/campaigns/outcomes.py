"""What a point's readings come to: powers, their 95 % intervals, and the rectifiers' RF input."""

import json
import math
from collections import deque
from typing import Any

import numpy as np
from scipy.special import stdtrit

from calibration.files.folder import same_frequency
from calibration.files.records import RectifierRecord
from hil.runs.result import stored_result
from hil.runs.settings_table import PURPOSE
from hil.runs.store import Store
from hil.runs.store.record import RunRecord
from hil.runs.stored_model import stored_link
from hil.runs.uncertainty import CONFIDENCE, power_uncertainties, ratio_uncertainty_db
from models.arrays import Reals
from models.files.text import decode
from models.link import Link

# The latest muted readings give the offset. Older ones have had longer to drift.
_OFFSET_READINGS = 8


def search_outcome(store: Store, run: RunRecord) -> dict[str, Any]:
    """What a campaign adds to a completed search's own result."""
    if (result := stored_result(store, run)) is None:
        return {}
    outcome: dict[str, Any] = {}
    if shares := power_uncertainties(store, run):
        outcome["p_dc_uncertainty_w"] = shares[0] * result.p_dc_w
        outcome["baseline_uncertainty_w"] = shares[1] * result.baseline_p_dc_w
        outcome["gain_uncertainty_db"] = ratio_uncertainty_db(*shares)
    if _metered(store, run):
        offsets: deque[tuple[float, ...]] = deque(maxlen=_OFFSET_READINGS)
        volts: tuple[float, ...] = ()
        for measured in store.readings(run):
            if measured.purpose == "offset":
                offsets.append(measured.reading.volts)
            elif measured.reading.setting == result.setting:
                volts = measured.reading.volts
        if volts and offsets:
            net_v = np.array(volts) - np.mean(offsets, axis=0)
            outcome |= _rf_input(store, run, stored_link(store, run), net_v)
    return outcome


def held_outcome(store: Store, run: RunRecord) -> dict[str, Any]:
    """Of a completed run of `held_table`. The baseline counts only if it is clear of the noise."""
    link, count = stored_link(store, run), run.header.options["repeats"]
    taken = [measured.reading for measured in store.readings(run) if measured.purpose == PURPOSE]
    volts = np.array([reading.volts for reading in taken]).reshape(-1, count, len(link.rectifiers))
    (p_dc_w, spread_w), *others = (_power_w(link, one, volts[0]) for one in volts[1:])
    outcome = {"p_dc_w": p_dc_w, "p_dc_uncertainty_w": spread_w}
    outcome["backoff_db"] = taken[2 * count - 1].setting.backoff_db
    for baseline_w, baseline_spread_w in others:
        clear = baseline_w > (baseline_spread_w or 0.0)
        outcome["baseline_p_dc_w"] = baseline_w if clear else 0.0
        outcome["baseline_uncertainty_w"] = baseline_spread_w
        if clear and p_dc_w and spread_w is not None and baseline_spread_w is not None:
            shares = spread_w / p_dc_w, baseline_spread_w / baseline_w
            outcome["gain_uncertainty_db"] = ratio_uncertainty_db(*shares)
    return outcome | _rf_input(store, run, link, volts[1].mean(axis=0) - volts[0].mean(axis=0))


def _power_w(link: Link, volts: Reals, offsets_v: Reals) -> tuple[float, float | None]:
    """DC power and half its interval, from readings of shape (n, rectifiers).

    P = sum of v^2 / R, and Student's t has the n - 1 degrees of freedom of either set alone.
    """
    net_v, count = np.maximum(volts.mean(axis=0) - offsets_v.mean(axis=0), 0.0), len(volts)
    if count < 2:
        return link.load_power_w(net_v), None
    loads_ohm = np.array([rectifier.load_ohm for rectifier in link.rectifiers])
    multiple = stdtrit(count - 1, (1 + CONFIDENCE) / 2)
    error_v = multiple * np.sqrt(
        (volts.var(axis=0, ddof=1) + offsets_v.var(axis=0, ddof=1)) / count
    )
    errors_w = (2 * net_v + error_v) * error_v / loads_ohm
    return link.load_power_w(net_v), math.hypot(*errors_w)


def _rf_input(store: Store, run: RunRecord, link: Link, net_v: Reals) -> dict[str, float]:
    """Nothing unless a power meter set the scale of each rectifier's curve at this voltage."""
    highest_v = _metered(store, run)
    if not highest_v or np.any(net_v > highest_v):
        return {}
    pairs = zip(link.rectifiers, net_v, strict=True)
    p_rf_w = float(sum(rectifier.rf_power_w(volts) for rectifier, volts in pairs))
    return {"p_rf_w": p_rf_w} if p_rf_w else {}


def _metered(store: Store, run: RunRecord) -> list[float]:
    """For each rectifier, the highest voltage of its absolute curve; empty if one has none."""
    options = run.header.options
    for attachment in store.attachments(run, "calibration"):
        content = json.loads(decode(attachment.content, attachment.name))
        if content["part"] != "rectifier":
            continue
        record, link = RectifierRecord.model_validate(content), stored_link(store, run)
        if not same_frequency(record.conditions.frequency_hz, options["frequency_hz"]):
            return []
        numbers = options["derive"]["rx"] if link.combining == "dc" else [0]
        entries = [dict(enumerate(record.rectifiers)).get(number) for number in numbers]
        highest_v = [
            entry.table.volts[-1] if entry.table else math.inf
            for entry, rectifier in zip(entries, link.rectifiers, strict=True)
            if entry and entry.absolute and entry.load_ohm == rectifier.load_ohm
        ]
        return highest_v if len(highest_v) == len(entries) else []
    return []
