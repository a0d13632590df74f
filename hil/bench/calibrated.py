"""A link with calibrations taken on, and what has changed on the bench since they were made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from calibration.antenna.switch_values import rewired
from calibration.files.folder import CalibrationFile, same_frequency
from calibration.files.records import (
    AntennaEntry,
    Conditions,
    FaultEntry,
    LoadEntry,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from calibration.files.summary import fault_text
from drivers.wiring import End, Output
from hil.bench.calibrated_loads import faults_left, load_text, with_loads
from hil.bench.spec import BenchSpec
from models.files.units import format_quantity
from models.link import Link
from models.pattern import PatternModel
from models.switches import Switches

# This far below its 1 dB point, a transmitter still loses about 0.3 dB.
_NEAR_COMPRESSION_DB = 3.0
Note = Callable[[str], None]
_End = Literal["tx", "rx"]
_ENDS: tuple[_End, _End] = ("tx", "rx")


def meter_name(output: Output) -> str:
    return output.meter + ("" if output.channel is None else f":{output.channel}")


def closed_level(end: End) -> Literal["high", "low"]:
    return "low" if end.switches.one_level else "high"


def calibrated(
    link: Link, spec: BenchSpec, files: Sequence[CalibrationFile]
) -> tuple[Link, tuple[CalibrationFile, ...], tuple[str, ...]]:
    """`link` with the files' parts replaced, the files that applied, and the warnings."""
    used = tuple(file for file in files if file.record.conditions.simulated == spec.simulated)
    warnings = []
    if unused := ", ".join(file.name for file in files if file not in used):
        then, now = ("real", "simulated") if spec.simulated else ("simulated", "real")
        warnings.append(f"a {then} bench's calibration ({unused}) is not used on this {now} one")
    changed: dict[tuple[str, ...], list[CalibrationFile]] = {}
    for file in used:
        record, changes = file.record, list(_changes(spec, file.record.conditions))
        if isinstance(record, SwitchRecord):
            tx, rx = (_with_switches(spec, record, end, changes.append) for end in _ENDS)
            link = replace(link, tx=tx, rx=rx)
            warnings += _fault_warnings(spec, record)
        elif isinstance(record, RectifierRecord):
            link = _with_rectifiers(link, spec, record, changes.append)
        elif isinstance(record, TransmitterRecord):
            warnings += compression_warnings(spec, record)
        changed.setdefault(tuple(changes), []).append(file)
    warnings += [outdated(alike, changes) for changes, alike in changed.items() if changes]
    return link, used, tuple(warnings)


def covers_antennas(spec: BenchSpec, file: CalibrationFile) -> bool:
    """Whether the file describes every active pixel antenna, just as the bench file now has it."""
    record = file.record
    if not isinstance(record, SwitchRecord):
        return False
    changes = list(_changes(spec, record.conditions))
    for end in _ENDS:
        models, entries = _with_switches(spec, record, end, changes.append), record.entries(end)
        pairs = zip(_ends(spec, end), models, strict=True)
        if any(model.switch_count and index not in entries for index, model in pairs):
            return False
    return not changes


def outdated(files: Sequence[CalibrationFile], changes: Sequence[str]) -> str:
    names, parts = [file.name for file in files], [file.record.part for file in files]
    return (
        f"the bench has changed since its calibration ({', '.join(names)}): {'; '.join(changes)}. "
        f"To calibrate again: hil calibrate BENCH {' '.join(parts)}"
    )


def instrument_changes(
    made: Conditions, identities: Mapping[str, str], world_seed: int | None
) -> list[str]:
    changes = [
        f"instrument {name} is new"
        if name not in made.instruments
        else f"instrument {name} was {made.instruments[name]!r} and is now {identity!r}"
        for name, identity in identities.items()
        if made.instruments.get(name) != identity
    ]
    if not same_parts(made, world_seed):
        changes.append(
            f"the simulated parts were those of seed {made.world_seed} and are now those of seed "
            f"{world_seed} (`seed` under [simulation] keeps them)"
        )
    return changes


def same_parts(made: Conditions, world_seed: int | None) -> bool:
    """False only where a simulation has drawn other parts since."""
    return None in (world_seed, made.world_seed) or world_seed == made.world_seed


def compression_warnings(spec: BenchSpec, record: TransmitterRecord) -> list[str]:
    knees = {
        m: c.one_db_gain_db for m, c in enumerate(record.channels) if c and m in spec.active_tx
    }
    return [
        f"TX {m} compresses by 1 dB at a gain of {knee_db:.1f} dB, and the bench runs at "
        f"{spec.tx_gain_db:g} dB: a tx_gain of {knee_db - _NEAR_COMPRESSION_DB - 0.5:.0f} dB or "
        "less keeps the weights true"
        for m, knee_db in knees.items()
        if knee_db is not None and spec.tx_gain_db > knee_db - _NEAR_COMPRESSION_DB
    ]


def _fault_warnings(spec: BenchSpec, record: SwitchRecord) -> list[str]:
    """A repair changes nothing that a run can see, so it says which faults it takes for granted."""
    texts = []
    for end in _ENDS:
        entries, models = record.entries(end), getattr(spec.link, end)
        for (index, wired), model in zip(_ends(spec, end).items(), models, strict=True):
            entry, left = entries.get(index), []
            if isinstance(entry, LoadEntry):
                if _same_antenna(record.conditions, end, index, wired):
                    left = faults_left(entry, wired, model.switches)
            elif entry is not None and _applies(record.conditions, end, index, wired, entry):
                left = [
                    fault_text(entry, f) for f in entry.faults if not _corrected(f, entry, wired)
                ]
            texts += [f"{end.upper()} {index}: {text}" for text in left]
    remedy = "After a repair: hil calibrate BENCH switches"
    return [f"the calibration steers around faults ({'; '.join(texts)}). {remedy}"] * bool(texts)


def _corrected(fault: FaultEntry, entry: AntennaEntry, wired: End) -> bool:
    """Whether the bench file has since been made to agree with the wiring."""
    if fault.kind == "inverted":
        return closed_level(wired) != entry.closed_level
    listed = [str(pin) for pin in wired.switches.pins]
    crossed = {pin.pin for pin in entry.pins if listed[pin.switch] != pin.pin}
    return fault.kind == "swapped" and crossed.isdisjoint(fault.pins)


def _same_pins(entry: AntennaEntry, wired: End) -> bool:
    return {pin.pin for pin in entry.pins} == set(map(str, wired.switches.pins))


def _applies(made: Conditions, end: _End, index: int, wired: End, entry: AntennaEntry) -> bool:
    binary = wired.part.kind == "switch"
    return binary and _same_pins(entry, wired) and _same_antenna(made, end, index, wired)


def _ends(spec: BenchSpec, end: _End) -> dict[int, End]:
    """The active antennas by their number in the bench file."""
    if end == "tx":
        return {m: spec.wiring.tx[m] for m in spec.active_tx}
    return {n: spec.wiring.rx[n] for n in spec.active_rx}


def _same_antenna(made: Conditions, end: _End, index: int, wired: End) -> bool:
    now = wired.antenna and wired.antenna.fingerprint
    return made.antennas.get(end, ())[index : index + 1] == (now,)


def _changes(spec: BenchSpec, made: Conditions) -> Iterator[str]:
    if not same_frequency(made.frequency_hz, spec.frequency_hz):
        then, now = (format_quantity(f, "Hz", 6) for f in (made.frequency_hz, spec.frequency_hz))
        yield f"the frequency was {then} and is now {now}"
    for end in _ENDS:
        for index, wired in _ends(spec, end).items():
            if not _same_antenna(made, end, index, wired):
                yield f"{end.upper()} {index} has another antenna"


def _with_switches(
    spec: BenchSpec, record: SwitchRecord, end: _End, note: Note
) -> tuple[PatternModel, ...]:
    entries, models = record.entries(end), []
    for (index, wired), model in zip(
        _ends(spec, end).items(), getattr(spec.link, end), strict=True
    ):
        entry, name = entries.get(index) if model.switch_count else None, f"{end.upper()} {index}"
        if isinstance(entry, LoadEntry):
            alike = _same_antenna(record.conditions, end, index, wired)
            model, changes = with_loads(model, wired, entry, alike)
            for change in changes:
                note(f"{name} {change}")
        elif entry is not None and (load := model.switches).kind != "switch":
            now = load_text(load.kind, load.state_count)
            note(f"{name} had on/off switches and now has {now}, so its calibration is not used")
        elif entry is not None:
            if _applies(record.conditions, end, index, wired, entry):
                model = _by_pin(model, wired, entry)
            else:
                cause = "" if _same_pins(entry, wired) else " is on other pins, and"
                note(f"{name}{cause} gets only the typical switch values")
                model = replace(model, switches=Switches(entry.z_on, entry.z_off))
        models.append(model)
    return tuple(models)


def _by_pin(model: PatternModel, wired: End, entry: AntennaEntry) -> PatternModel:
    """Values follow pins and levels, so they outlast a bench file's correction of either."""
    found = {pin.pin: pin for pin in entry.pins}
    pins = [found[str(pin)] for pin in wired.switches.pins]
    zero, one = np.array([(pin.z_high, pin.z_low) for pin in pins]).T
    if closed_level(wired) == "low":
        zero, one = one, zero
    model = rewired(model, tuple(pin.switch for pin in pins))
    return replace(model, switches=Switches(zero.copy(), one.copy()))


def _with_rectifiers(link: Link, spec: BenchSpec, record: RectifierRecord, note: Note) -> Link:
    entries, curves = dict(enumerate(record.rectifiers)), []
    numbers = spec.active_rx if link.combining == "dc" else (0,)
    for n, curve in zip(numbers, spec.link.rectifiers, strict=True):
        entry, output = entries.get(n), spec.wiring.outputs[n]
        if entry is not None:
            if entry.meter != meter_name(output):
                note(f"rectifier {n} was read by {entry.meter} and is now by {meter_name(output)}")
            same_load = entry.load_ohm == output.load_ohm
            if not same_load:
                effect = "" if entry.diode else ", so its table is not used"
                note(
                    f"rectifier {n} had a load of {format_quantity(entry.load_ohm, 'ohm')}{effect}"
                )
            if same_load or entry.diode:
                curve = entry.curve(output.load_ohm)
        curves.append(curve)
    return replace(link, rectifiers=tuple(curves))
