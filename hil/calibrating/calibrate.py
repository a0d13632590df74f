"""Calibrating a bench with its own instruments."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from calibration.antenna.links import with_models
from calibration.files.folder import folder_of, save, to_bytes
from calibration.files.records import PARTS, Conditions, NetworkRecord, Part, Record
from calibration.files.summary import findings
from calibration.rectifier.power_meter import PowerReadings, read_power_meter
from drivers.errors import BenchFault
from hil.bench import BenchSpec, load_bench
from hil.bench.assembly.twins import parts_seed
from hil.bench.calibrated_networks import with_networks
from hil.bench.model import BenchModel, bench_model, fingerprints
from hil.calibrating.bases import with_weak_modes
from hil.calibrating.plans.budget import Allowance, allowance
from hil.calibrating.procedure import Procedure
from hil.runs.control import Control
from hil.runs.events import Listener, ignore
from hil.runs.loop import Loop
from hil.runs.search import check_seed
from hil.runs.session import open_session
from hil.runs.store import DEFAULT_STORE, PathLike, Store
from hil.runs.store.database import StoreError
from hil.runs.store.record import Attachment, Header
from models.errors import InputError
from models.files.atomic import require_writable, write_atomically
from models.files.part_tables import SwitchTable
from models.files.toml_file import suggest, validate
from models.formats.load_files import switch_part
from models.formats.two_terminal import part_impedances
from models.switches import Switches

# Any number of its own will do: it keeps these draws apart from others of the same seed.
_STREAM = 7003


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found. Its mappings are by part, and lack any that was too weak to measure.

    `results` holds each file's content, and `findings` the same as labelled lines. A bench with no
    file has no `files` or `plots`; its results are kept with the run alone. `left_out` says why a
    default part was not tried.
    """

    run_id: str
    simulated: bool
    readings: int
    results: Mapping[str, Mapping[str, Any]]
    files: Mapping[str, Path]
    plots: Mapping[str, Path]
    findings: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    left_out: Mapping[str, str] = field(default_factory=dict)


def calibrate(
    bench: BenchSpec | PathLike,
    parts: str | Iterable[str] = (),
    *,
    budget: int | None = None,
    power_meter: PathLike | None = None,
    switch_on: PathLike | None = None,
    switch_off: PathLike | None = None,
    fixture_delay: float | str | None = None,
    seed: int = 0,
    store: PathLike = DEFAULT_STORE,
    on_event: Listener = ignore,
    control: Control | None = None,
) -> Calibration:
    """Calibrate "switches", "rectifier", "transmitter" or "antenna"; all that apply by default.

    The results go into a folder beside the bench file, where later runs find them. `budget` is the
    readings of the whole calibration, of which the antenna part takes what the others leave.
    `power_meter` is a CSV of RF powers and their voltages. `switch_on` and `switch_off` are a
    vendor's Touchstone files, for the fit to start from. `fixture_delay`, in seconds or as "30 ps",
    is that of the line between each of their ports and the part. The radios are muted when this
    returns or raises.
    """
    spec = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
    spec = spec.derive(tx=range(len(spec.wiring.tx)), rx=range(len(spec.wiring.rx)))
    check_seed(seed)
    chosen, allowed = plan_parts(spec, [parts] if isinstance(parts, str) else parts, budget, seed)
    left_out = {"antenna": allowed.no_antenna} if allowed.no_antenna else {}
    metered = _metered(spec, chosen, power_meter)
    model = _starting_model(spec, chosen, seed)
    delay_s = validate({"fixture_delay": fixture_delay}, SwitchTable, "").fixture_delay
    if switch_on is not None or switch_off is not None:
        model = _from_vendor(spec, chosen, model, (switch_on, switch_off), delay_s)
    elif delay_s is not None:
        raise InputError(
            "--fixture-delay is for the files of --switch-on and --switch-off. For those that the "
            "bench file names, put fixture_delay beside them"
        )
    if (folder := folder_of(spec)) is not None:
        require_writable(folder / "probe")
    inputs = {"power_meter": power_meter, "switch_on": switch_on, "switch_off": switch_off}
    options: dict[str, Any] = {"parts": chosen}
    options |= {name: str(path) for name, path in inputs.items() if path}
    options |= {"budget": budget} if budget else {}
    options |= {} if delay_s is None else {"fixture_delay_s": delay_s}
    header = Header("calibration", "calibrate", None, seed, options)
    records: dict[Part, Record] = {}
    files: dict[str, Path] = {}
    with (
        Store(store, create=True) as opened,
        open_session(spec, opened, header, model=model, on_event=on_event, control=control) as loop,
    ):
        rng, known = np.random.default_rng([seed, _STREAM]), [f.record for f in model.calibrations]
        procedure = Procedure(loop, _conditions(loop, seed), rng, allowed, known)
        for record in procedure.records(chosen, metered):
            records[record.part] = record
            if path := _keep(loop, folder, record, files.get(record.part)):
                files[record.part] = path
        if not records:
            cause = "".join(f", because {warning}" for warning in loop.warnings[-1:])
            raise BenchFault(f"nothing was calibrated{cause}. `hil doctor` checks the wiring")
        records = {part: records[part] for part in PARTS if part in records}
        lines = tuple(line for record in records.values() for line in findings(record))
        lines += tuple((part.capitalize(), f"left out: {why}") for part, why in left_out.items())
        loop.result = {"files": files, "findings": lines}
        loop.reason = "calibrated " + ", ".join(records)
    return Calibration(
        loop.writer.run_id,
        spec.simulated,
        loop.readings,
        {part: record.model_dump(mode="json") for part, record in records.items()},
        files,
        {part: path.with_suffix(".png") for part, path in files.items()},
        lines,
        tuple(loop.warnings),
        left_out,
    )


def plan_parts(
    spec: BenchSpec, names: Iterable[str], budget: int | None, seed: int
) -> tuple[list[Part], Allowance]:
    """The parts that will be measured, and their readings. No instrument is touched."""
    named = [name.strip().lower() for name in names]
    for name in named:
        if name not in PARTS:
            raise InputError(f"there is no calibration {name!r:.40}; {suggest(name, PARTS)}")
    if budget is not None and (
        type(budget) is bool or not isinstance(budget, Integral) or budget < 1
    ):
        raise InputError(f"the budget is a whole number of readings above 0, not {budget!r:.40}")
    chosen = set(named or PARTS)
    if not any(spec.tx_antennas + spec.rx_antennas):
        if "switches" in named or "antenna" in named:
            nothing = "switches" if "switches" in named else "pixel antenna"
            raise InputError(f"{spec.name} has only fixed antennas, so no {nothing} to calibrate")
        chosen -= {"switches", "antenna"}
    if "antenna" in chosen and "switches" not in chosen:
        current = bench_model(spec, without=[part for part in PARTS if part in chosen])
        chosen |= set() if current.vouches_for(spec, parts_seed(spec, seed)) else {"switches"}
    parts = [part for part in PARTS if part in chosen]
    allowed = allowance(
        spec.link, with_weak_modes(spec), parts, budget and int(budget), bool(named)
    )
    return [part for part in parts if part != "antenna" or not allowed.no_antenna], allowed


def _starting_model(spec: BenchSpec, parts: list[Part], seed: int) -> BenchModel:
    """New switches are fitted on the calibrated networks only if those are in use, and all hold."""
    model = bench_model(spec, without=parts)
    if "switches" not in parts or "antenna" in parts:
        return model
    # A damaged file of the switches is about to be replaced.
    with suppress(InputError):
        in_use = bench_model(spec, without=["rectifier", "transmitter"])
        for file in in_use.calibrations:
            holds = in_use.vouches_for(spec, parts_seed(spec, seed), "antenna")
            if holds and isinstance(file.record, NetworkRecord):
                link = with_networks(spec, file.record, lambda _: None)[0]
                link = replace(link, rectifiers=model.link.rectifiers)
                return BenchModel(link, (*model.calibrations, file), model.warnings)
    return model


def _metered(spec: BenchSpec, parts: list[Part], path: PathLike | None) -> dict[int, PowerReadings]:
    if path is None:
        return {}
    if "rectifier" not in parts:
        raise InputError("power-meter readings belong to the calibration of the rectifier")
    wiring = spec.wiring
    fixed = (
        len(wiring.tx) == 1
        and not any(wiring.pins())
        and not any(spec.tx_antennas + spec.rx_antennas)
    )
    loads_ohm = [output.load_ohm for output in wiring.outputs]
    return read_power_meter(Path(path), loads_ohm, fixed, spec.frequency_hz)


def _from_vendor(
    spec: BenchSpec,
    parts: list[Part],
    model: BenchModel,
    paths: tuple[PathLike | None, PathLike | None],
    delay_s: float | None,
) -> BenchModel:
    if "switches" not in parts:
        raise InputError("a vendor's switch files belong to the calibration of the switches")
    if not (binary := [m for m in model.link.antennas if m.switch_count and m.load.on_off]):
        raise InputError(
            "--switch-on and --switch-off describe on/off switches, and this bench has none: name "
            "a vendor's files under `states` or [varactors] in the bench file"
        )
    given = switch_part(spec.file.switches, "keep").at(spec.frequency_hz).table(1)[:, 0]
    if len(given) > 2:
        given = binary[0].load.table(1)[:, 0]
    sources = [complex(z) if p is None else Path(p) for p, z in zip(paths, given, strict=True)]
    ohms, warnings = part_impedances(sources, spec.frequency_hz, delay_s)
    z_on, z_off = map(complex, ohms)
    if not np.all(np.abs(z_on) < np.abs(z_off)):
        raise InputError(
            f"the switch would have {z_on:.1f} ohm when on and {z_off:.1f} ohm when off: "
            "are the two files the wrong way round?"
        )
    link = with_models(
        model.link, lambda _, m: m.with_load(Switches(z_on, z_off)) if m in binary else m
    )
    return replace(model, link=link, warnings=(*model.warnings, *warnings))


def _conditions(loop: Loop, seed: int) -> Conditions:
    spec = loop.bench.spec
    return Conditions.model_validate(
        {
            "frequency_hz": spec.frequency_hz,
            "tx_gain_db": spec.tx_gain_db,
            "simulated": spec.simulated,
            "world_seed": parts_seed(spec, seed),
            "instruments": loop.bench.identities,
            "antennas": fingerprints(spec),
        }
    )


def _keep(loop: Loop, folder: Path | None, record: Record, own: Path | None) -> Path | None:
    """With the run first, so that a folder that fails loses nothing.

    `own` is the file that this calibration wrote for the part before, which is replaced.
    """
    loop.writer.attach(Attachment("calibrated", f"{record.part}.json", to_bytes(record)))
    if folder is None:
        return None
    from calibration.files.plots import plot_png

    try:
        if own is not None:
            write_atomically(own, to_bytes(record))
        path = own or save(folder, record)
        write_atomically(path.with_suffix(".png"), plot_png(record))
    except OSError as error:
        raise StoreError(f"cannot write to {folder}: {error.strerror}") from error
    return path
