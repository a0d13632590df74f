"""Fitting the channel again to a run's stored readings, under another model of the bench."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibration.channel import estimate_channel
from hil.bench import load_bench
from hil.runs.link_file import array_to_bytes
from hil.runs.model import bench_model, layout, stored_link
from hil.runs.record import RunRecord
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.variant import variant
from models.antenna_file import load_antenna
from models.arrays import Complexes
from models.atomic import write_atomically
from models.errors import InputError
from models.link import REFERENCE_POWER_W, Link
from models.pattern import PatternModel
from models.setting import Reading

MOST_READINGS = 5000


@dataclass(frozen=True, eq=False)
class Refit:
    """`channel` is H_C at -30 dBm. The errors are rms, over the rms of the measured voltages.

    `original_voltage_error` is that of the same fit under the model which the run used.
    """

    run_id: str
    readings: int
    channel: Complexes
    voltage_error: float
    original_voltage_error: float


def refit_channel(
    run: str = "last",
    *,
    antenna: PathLike | None = None,
    bench: PathLike | None = None,
    store: PathLike = DEFAULT_STORE,
) -> Refit:
    """Estimate H_C from a run's first 5,000 readings. No instrument is touched.

    `bench` supplies antennas, switch values and calibration as a new run would take them.
    `antenna` then replaces every pixel antenna.
    """
    with Store(store) as opened:
        record = opened.find(run)
        original = stored_link(opened, record)
        readings = [m.reading for m in islice(opened.readings(record), MOST_READINGS)]
    if all(reading.setting.muted for reading in readings):
        raise InputError(f"run {record.run_id} has no readings with RF on to fit")
    link = _other_link(record, original, antenna, bench)
    with threadpool_limits(1):
        channel = estimate_channel(link, readings)
        before = channel if link is original else estimate_channel(original, readings)
    errors = _voltage_error(link, channel, readings), _voltage_error(original, before, readings)
    return Refit(record.run_id, len(readings), channel, *errors)


def save_channel(channel: Complexes, path: Path) -> None:
    if path.suffix.lower() != ".npy":
        raise InputError(f"{path}: a channel is saved as a .npy file")
    write_atomically(path, array_to_bytes(channel))


def _other_link(
    run: RunRecord, link: Link, antenna: PathLike | None, bench: PathLike | None
) -> Link:
    other, environment = link, run.header.options["environment"]
    if bench is not None:
        spec = variant(load_bench(Path(bench)), {"derive": run.header.options.get("derive", {})})
        other, environment = bench_model(spec).link, spec.environment
        if layout(other) != layout(link):
            raise InputError(f"{bench} has other antennas, switches or combining than the run")
    if antenna is None:
        return other
    design = load_antenna(Path(antenna))

    def swapped(model: PatternModel) -> PatternModel:
        if model.switch_count not in (0, design.switch_count):
            raise InputError(
                f"{antenna} has {design.switch_count} switches, "
                f"but the run's coders have {model.switch_count}"
            )
        if model.switch_count == 0:
            return model
        return design.pattern_model(environment=environment, switches=model.switches)

    return replace(other, tx=tuple(map(swapped, other.tx)), rx=tuple(map(swapped, other.rx)))


def _voltage_error(link: Link, channel: Complexes, readings: Sequence[Reading]) -> float:
    muted = [reading.volts for reading in readings if reading.setting.muted]
    live = [reading for reading in readings if not reading.setting.muted]
    measured = np.array([reading.volts for reading in live]) - (np.mean(muted, 0) if muted else 0)
    rf_power_w = np.array([link.rf_power_w(channel, r.setting, REFERENCE_POWER_W) for r in live])
    fitted = np.array([r.voltage(p) for r, p in zip(link.rectifiers, rf_power_w.T, strict=True)]).T
    return float(np.linalg.norm(fitted - measured) / (np.linalg.norm(measured) + 1e-30))
