"""A link with calibrations taken on, and what has changed on the bench since they were made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from calibration.antenna.build import Build
from calibration.antenna.links import remodelled, rewired
from calibration.files.folder import CalibrationFile, same_frequency
from calibration.files.records import (
    AntennaEntry,
    Conditions,
    FaultEntry,
    LoadEntry,
    NetworkRecord,
    Part,
    Record,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from calibration.files.summary import fault_text
from drivers.wiring import End, Output
from hil.bench.calibrated_loads import faults_left, other_part, with_loads
from hil.bench.calibrated_networks import Place, places, same_antenna, with_networks
from hil.bench.spec import BenchSpec
from models.files.units import format_quantity
from models.link import Link
from models.network import Network
from models.switches import Switches

# This far below its 1 dB point, a transmitter still loses about 0.3 dB.
_NEAR_COMPRESSION_DB = 3.0
Note = Callable[[str], None]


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
    networks = next((file for file in used if isinstance(file.record, NetworkRecord)), None)
    switches = next((f.record for f in used if isinstance(f.record, SwitchRecord)), None)
    if networks and (switches is None or switches.networks != networks.record.run_id):
        used = tuple(file for file in used if file is not networks)
        warnings.append(
            f"{networks.name} is not used, because no calibration of the switches goes with it. "
            "To calibrate again: hil calibrate BENCH antenna"
        )
    changes = {file.record.part: list(_changes(spec, file.record.conditions)) for file in used}
    if switches is not None:
        own = _with_antennas(spec, [file.record for file in used], changes)
        link = replace(link, tx=own.tx, rx=own.rx, mutual=own.mutual)
    changed: dict[tuple[str, ...], list[CalibrationFile]] = {}
    for file in used:
        record = file.record
        if isinstance(record, SwitchRecord):
            warnings += _fault_warnings(spec, record)
        elif isinstance(record, RectifierRecord):
            link = _with_rectifiers(link, spec, record, changes[record.part].append)
        elif isinstance(record, TransmitterRecord):
            warnings += compression_warnings(spec, record)
        changed.setdefault(tuple(changes[record.part]), []).append(file)
    warnings += [outdated(alike, causes) for causes, alike in changed.items() if causes]
    return link, used, tuple(warnings)


def covers_antennas(spec: BenchSpec, file: CalibrationFile) -> bool:
    """Whether the file describes every active pixel antenna, just as the bench file now has it."""
    record = file.record
    if not isinstance(record, SwitchRecord | NetworkRecord):
        return False
    changes = {record.part: list(_changes(spec, record.conditions))}
    _with_antennas(spec, [record], changes)
    pixels = [(end, index) for end, index, wired in places(spec) if wired.antenna]
    return not changes[record.part] and all(index in record.entries(end) for end, index in pixels)


def with_switches(
    link: Link,
    spec: BenchSpec,
    record: SwitchRecord,
    note: Note,
    built: Mapping[int, Build] | None = None,
) -> Link:
    """`link`, a model of `spec`, with the record's builds, loads and order of ports.

    `built` is the build that an antenna's network has already, by its place in the link.
    """
    where = places(spec)

    def changed(antenna: int, model: Network) -> Network:
        return _with_entry(model, record, where[antenna], note, (built or {}).get(antenna))

    return remodelled(link, changed)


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
    for place, model in zip(places(spec), spec.link.antennas, strict=True):
        end, index, wired = place
        entry, left = record.entries(end).get(index), []
        if isinstance(entry, LoadEntry):
            if same_antenna(record.conditions, place):
                left = faults_left(entry, wired, model.load)
        elif entry is not None and _applies(record.conditions, place, entry):
            left = [fault_text(entry, f) for f in entry.faults if not _corrected(f, entry, wired)]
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


def _applies(made: Conditions, place: Place, entry: AntennaEntry) -> bool:
    wired = place[2]
    return wired.part.kind == "switch" and _same_pins(entry, wired) and same_antenna(made, place)


def _changes(spec: BenchSpec, made: Conditions) -> Iterator[str]:
    if not same_frequency(made.frequency_hz, spec.frequency_hz):
        then, now = (format_quantity(f, "Hz", 6) for f in (made.frequency_hz, spec.frequency_hz))
        yield f"the frequency was {then} and is now {now}"
    for place in places(spec):
        if not same_antenna(made, place):
            yield f"{place[0].upper()} {place[1]} has another antenna"


def _with_antennas(
    spec: BenchSpec, records: Sequence[Record], changes: Mapping[Part, list[str]]
) -> Link:
    """`spec.link` with the networks, and then the switches. Each part's `changes` are added to."""
    link, built = spec.link, dict[int, Build]()
    for networks in (record for record in records if isinstance(record, NetworkRecord)):
        link, built = with_networks(spec, networks, changes["antenna"].append)
    for switches in (record for record in records if isinstance(record, SwitchRecord)):
        link = with_switches(link, spec, switches, changes["switches"].append, built)
    return link


def _with_entry(
    model: Network, record: SwitchRecord, place: Place, note: Note, built: Build | None
) -> Network:
    end, index, wired = place
    entry, name = record.entries(end).get(index), f"{end.upper()} {index}"
    alike = same_antenna(record.conditions, place)
    if entry is None:
        return model
    if cause := other_part(entry, model.load):
        note(f"{name} {cause}, so its calibration is not used")
        return model
    if alike and entry.build:
        model = Build.of(entry.build.build.units - (built or Build()).units).applied(model)
    if isinstance(entry, LoadEntry):
        model, changes = with_loads(model, wired, entry, alike)
        for change in changes:
            note(f"{name} {change}")
        return model
    if _applies(record.conditions, place, entry):
        return _by_pin(model, wired, entry)
    cause = "" if _same_pins(entry, wired) else " is on other pins, and"
    note(f"{name}{cause} gets only the typical switch values")
    return model.with_load(Switches(entry.z_on, entry.z_off))


def _by_pin(model: Network, wired: End, entry: AntennaEntry) -> Network:
    """Values follow pins and levels, so they outlast a bench file's correction of either."""
    found = {pin.pin: pin for pin in entry.pins}
    pins = [found[str(pin)] for pin in wired.switches.pins]
    zero, one = np.array([(pin.z_high, pin.z_low) for pin in pins]).T
    if closed_level(wired) == "low":
        zero, one = one, zero
    model = rewired(model, tuple(pin.switch for pin in pins))
    return model.with_load(Switches(zero.copy(), one.copy()))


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
