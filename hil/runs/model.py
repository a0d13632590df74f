"""The controller's model of a bench for one run, and the files that it came from."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hil.bench import BenchSpec
from hil.runs.link_file import link_from_bytes, link_to_bytes
from hil.runs.record import Attachment, RunRecord
from hil.runs.store import Store
from models.antenna import Antenna
from models.antenna_file import load_antenna, save_antenna
from models.link import Link


@dataclass(frozen=True, eq=False)
class Model:
    """`calibrations` are the files that shaped `link`; `warnings` are for the operator."""

    link: Link
    calibrations: tuple[Attachment, ...] = ()
    warnings: tuple[str, ...] = ()


def bench_model(spec: BenchSpec) -> Model:
    """The model that runs on this bench use."""
    return Model(spec.link)


def model_attachments(spec: BenchSpec, model: Model) -> Iterator[Attachment]:
    yield Attachment("link", "link.npz", link_to_bytes(model.link))
    yield from model.calibrations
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
