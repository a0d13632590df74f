"""The controller's model of a bench for one run, and the files that it came from."""

import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from calibration.files.folder import CalibrationFile, current_files, folder_of
from calibration.files.records import PARTS, Part, TransmitterRecord
from hil.bench import BenchSpec
from hil.bench.calibrated import calibrated, instrument_changes, outdated
from hil.runs.store import Store
from hil.runs.store.link_file import link_from_bytes, link_to_bytes
from hil.runs.store.record import Attachment, RunRecord
from models.antenna import Antenna
from models.files.antenna_file import load_antenna, save_antenna
from models.link import Link


@dataclass(frozen=True, eq=False)
class BenchModel:
    """`calibrations` are the files that shaped `link`; `warnings` are for the operator."""

    link: Link
    calibrations: tuple[CalibrationFile, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def settling_s(self) -> float:
        """The least wait before a reading, as the transmitter's calibration found it."""
        records = [file.record for file in self.calibrations]
        timed = [r.settling for r in records if isinstance(r, TransmitterRecord) and r.settling]
        return timed[0].settling_s if timed else 0.0

    def instrument_warnings(self, identities: Mapping[str, str], seed: int | None) -> list[str]:
        """What only an open bench shows to have changed since its calibrations."""
        changed: dict[tuple[str, ...], list[CalibrationFile]] = {}
        for file in self.calibrations:
            changes = instrument_changes(file.record.conditions, identities, seed)
            changed.setdefault(tuple(changes), []).append(file)
        return [outdated(files, changes) for changes, files in changed.items() if changes]


def bench_model(spec: BenchSpec, without: Collection[Part] = ()) -> BenchModel:
    """The model that runs on this bench use: the bench file's, with its calibrations taken on."""
    parts = [part for part in PARTS if part not in without]
    return with_calibrations(spec.link, spec, current_files(folder_of(spec), spec, parts))


def with_calibrations(link: Link, spec: BenchSpec, files: Sequence[CalibrationFile]) -> BenchModel:
    """`link`, a model of `spec`, with the parts that these files describe replaced."""
    link, used, warnings = calibrated(link, spec, files)
    return BenchModel(link, used, warnings)


def world_seed(spec: BenchSpec, run_seed: int) -> int | None:
    """The seed that a simulation in this process draws its parts from, if it draws any."""
    scenario = spec.blueprint.scenario
    drawn = scenario.parts == "unknown" or scenario.switches.spread
    if not drawn or not any(spec.instruments[name].simulated for name in spec.duties):
        return None
    return run_seed if scenario.seed is None else scenario.seed


def model_attachments(spec: BenchSpec, model: BenchModel) -> Iterator[Attachment]:
    yield Attachment("link", "link.npz", link_to_bytes(model.link))
    for file in model.calibrations:
        yield Attachment("calibration", file.name, file.content)
    antennas = {a.fingerprint: a for a in (*spec.tx_antennas, *spec.rx_antennas) if a is not None}
    with tempfile.TemporaryDirectory() as folder:
        for fingerprint, antenna in antennas.items():
            path = Path(folder, f"{fingerprint}.npz")
            save_antenna(antenna, path)
            yield Attachment("antenna", path.name, path.read_bytes())


def fingerprints(spec: BenchSpec) -> dict[str, list[str | None]]:
    """Which antenna sits where; None is a fixed antenna."""
    sides = {"tx": spec.tx_antennas, "rx": spec.rx_antennas}
    return {
        side: [None if antenna is None else antenna.fingerprint for antenna in antennas]
        for side, antennas in sides.items()
    }


def layout(link: Link) -> object:
    """Equal for two links to which the same settings and readings apply."""
    return link.combining, [[model.switch_count for model in side] for side in (link.tx, link.rx)]


def stored_link(store: Store, run: RunRecord) -> Link:
    return link_from_bytes(store.attachments(run, "link")[0].content)


def stored_antennas(store: Store, run: RunRecord) -> dict[str, Antenna]:
    """The run's antennas by fingerprint."""
    antennas = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "antenna.npz")
        for attachment in store.attachments(run, "antenna"):
            path.write_bytes(attachment.content)
            antennas[attachment.name.removesuffix(".npz")] = load_antenna(path)
    return antennas
