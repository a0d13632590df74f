"""Fitting the channel again to a run's stored readings, under another model of the bench."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calibration.channel.estimator import estimate_channel
from calibration.files.folder import named_files
from hil.bench import BenchSpec, load_bench
from hil.bench.model import BenchModel, bench_model, layout, with_calibrations
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.link_file import array_to_bytes
from hil.runs.stored_model import file_mode_counts, stored_bench, stored_link
from hil.runs.variant import variant
from models.antenna import Environment
from models.arrays import Complexes
from models.errors import InputError
from models.files.antenna_file import load_antenna
from models.files.atomic import write_atomically
from models.link import REFERENCE_POWER_W, Link
from models.mode_counts import mode_counts, narrowed, resized
from models.network import Network
from models.setting import Reading

# More readings average more noise away, but the fit's time and memory grow with them.
MOST_READINGS = 5000


@dataclass(frozen=True, eq=False)
class Refit:
    """`channel` is H_C at -30 dBm, in the basis patterns of the antenna files.

    The errors are rms, over the rms of the measured voltages, and of a fit with all of the model's
    modes. `original_voltage_error` is that of the same fit under the model which the run used.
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
    calibration: PathLike | Sequence[PathLike] = (),
    store: PathLike = DEFAULT_STORE,
) -> Refit:
    """Estimate H_C from a run's first 5,000 readings, before any tracking, with no instrument.

    `bench` supplies antennas, switch values and calibration as a new run would take them.
    `calibration` names calibration files or folders, whose parts then replace the model's.
    `antenna` then replaces every pixel antenna.
    """
    paths = [calibration] if isinstance(calibration, str | os.PathLike) else calibration
    with Store(store) as opened:
        record = opened.find(run)
        original = stored_link(opened, record)
        if bench is not None:
            derived = {"derive": record.header.options.get("derive", {})}
            spec: BenchSpec | None = variant(load_bench(Path(bench)), derived)
        else:
            spec = stored_bench(opened, record) if paths else None
        # One channel cannot fit the readings that tracked its motion.
        search = takewhile(lambda measured: not measured.tracking, opened.readings(record))
        stored = islice(search, MOST_READINGS)
        readings = [m.reading for m in stored if m.purpose != "settling"]
    if all(reading.setting.muted for reading in readings):
        raise InputError(f"run {record.run_id} has no readings with RF on to fit")
    link, environment = original, record.header.options["environment"]
    counts = file_mode_counts(record.header, original)
    if spec is not None:
        link = _other_model(spec, original, [Path(path) for path in paths], afresh=bool(bench))
        environment, counts = spec.environment, mode_counts(spec.link)
    if antenna is not None:
        link = _with_antenna(
            link, Path(antenna), environment, record.header.options["frequency_hz"]
        )
        counts = [model.n_eff if model.switch_count else 1 for model in link.antennas]
    with threadpool_limits(1):
        channel = estimate_channel(link, readings)
        before = channel if link is original else estimate_channel(original, readings)
    errors = _voltage_error(link, channel, readings), _voltage_error(original, before, readings)
    channel = resized(channel, link, narrowed(link, counts))
    return Refit(record.run_id, len(readings), channel, *errors)


def save_channel(channel: Complexes, path: Path) -> None:
    if path.suffix.lower() != ".npy":
        raise InputError(f"{path}: a channel is saved as a .npy file")
    write_atomically(path, array_to_bytes(channel))


def _other_model(spec: BenchSpec, link: Link, calibrations: Sequence[Path], afresh: bool) -> Link:
    """The calibrations taken on by `link`, or `afresh` by the model that a new run would have."""
    if layout(spec.link) != layout(link):
        raise InputError(f"{spec.name} has other antennas, switches or combining than the run")
    files = named_files(calibrations, spec)
    base = bench_model(spec, [file.record.part for file in files]) if afresh else BenchModel(link)
    model = with_calibrations(base.link, spec, files)
    if len(model.calibrations) < len(files):
        raise InputError(model.warnings[0])
    for message in (*base.warnings, *model.warnings):
        warnings.warn(message, stacklevel=3)
    return model.link


def _with_antenna(link: Link, antenna: Path, environment: Environment, frequency_hz: float) -> Link:
    design = load_antenna(antenna).at(frequency_hz)

    def swapped(model: Network) -> Network:
        if model.switch_count not in (0, design.switch_count):
            raise InputError(
                f"{antenna} has {design.switch_count} switches, "
                f"but the run's coders have {model.switch_count}"
            )
        if model.switch_count == 0:
            return model
        return design.pattern_model(environment=environment, switches=model.load)

    tx, rx = (tuple(map(swapped, end)) for end in (link.tx, link.rx))
    return replace(link, tx=tx, rx=rx, mutual=None)


def _voltage_error(link: Link, channel: Complexes, readings: Sequence[Reading]) -> float:
    muted = [reading.volts for reading in readings if reading.setting.muted]
    live = [reading for reading in readings if not reading.setting.muted]
    measured = np.array([reading.volts for reading in live]) - (np.mean(muted, 0) if muted else 0)
    rf_power_w = np.array([link.rf_power_w(channel, r.setting, REFERENCE_POWER_W) for r in live])
    fitted = np.array([r.voltage(p) for r, p in zip(link.rectifiers, rf_power_w.T, strict=True)]).T
    return float(np.linalg.norm(fitted - measured) / (np.linalg.norm(measured) + 1e-30))
