"""The controller's model of a bench for one run, and the files that it came from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from calibration.files.folder import CalibrationFile, current_files, folder_of
from calibration.files.records import PARTS, Part, TransmitterRecord
from hil.bench.calibrated import (
    calibrated,
    covers_antennas,
    instrument_changes,
    outdated,
    same_parts,
)
from hil.bench.spec import BenchSpec
from models.link import Link
from models.passivity import passive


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

    def vouches_for(self, spec: BenchSpec, seed: int | None, part: Part = "switches") -> bool:
        """Whether that part is current, and covers every pixel antenna. `seed` is `parts_seed`."""
        return any(
            covers_antennas(spec, file) and same_parts(file.record.conditions, seed)
            for file in self.calibrations
            if file.record.part == part
        )

    def instrument_warnings(self, identities: Mapping[str, str], seed: int | None) -> list[str]:
        """What only an open bench shows to have changed since its calibrations."""
        changed: dict[tuple[str, ...], list[CalibrationFile]] = {}
        for file in self.calibrations:
            changes = instrument_changes(file.record.conditions, identities, seed)
            changed.setdefault(tuple(changes), []).append(file)
        return [outdated(files, changes) for changes, files in changed.items() if changes]


def bench_model(
    spec: BenchSpec, without: Collection[Part] = (), *, as_stated: bool = False
) -> BenchModel:
    """The model that runs on this bench use: the bench file's, with its calibrations taken on.

    Calibrated networks hold only with their switches, so they are left out with those. Values of
    switches hold for the file's own network. Until there are any, a run takes its passive form,
    unless it is wanted `as_stated`: a search would chase the gain that a solver's errors suggest.
    """
    parts = [part for part in PARTS if part not in without]
    parts = [part for part in parts if part != "antenna" or "switches" in parts]
    model = with_calibrations(spec.link, spec, current_files(folder_of(spec), spec, parts))
    if as_stated or "switches" in (*without, *(file.record.part for file in model.calibrations)):
        return model
    link = model.link
    tx, rx = (tuple(replace(one, z=passive(one.z)) for one in end) for end in (link.tx, link.rx))
    mutual = None if link.mutual is None else (link.mutual + link.mutual.T) / 2
    return replace(model, link=replace(link, tx=tx, rx=rx, mutual=mutual))


def with_calibrations(link: Link, spec: BenchSpec, files: Sequence[CalibrationFile]) -> BenchModel:
    """`link`, a model of `spec`, with the parts that these files describe replaced."""
    link, used, warnings = calibrated(link, spec, files)
    return BenchModel(link, used, warnings)


def fingerprints(spec: BenchSpec) -> dict[str, list[str | None]]:
    """Which antenna sits where; None is a fixed antenna."""
    sides = {"tx": spec.tx_antennas, "rx": spec.rx_antennas}
    return {
        side: [None if antenna is None else antenna.fingerprint for antenna in antennas]
        for side, antennas in sides.items()
    }


def layout(link: Link) -> object:
    """Equal for two links to which the same settings and readings apply."""
    counts = [[model.switch_count for model in side] for side in (link.tx, link.rx)]
    return link.combining, counts, load_kinds(link)


def load_kinds(link: Link) -> list[str] | None:
    """What a coder's values mean on each antenna; None if all are bits, as in older runs."""
    loads = [model.load for model in link.antennas]
    return None if all(load.on_off for load in loads) else [load.label for load in loads]
