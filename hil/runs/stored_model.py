"""A bench's model as the files that are kept with a run, so that the run needs no others."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from hil.bench import BenchSpec, parse_bench
from hil.bench.file.loads import Key
from hil.bench.file.wiring import TX_ARRAY
from hil.bench.model import BenchModel
from hil.runs.store import Store
from hil.runs.store.link_file import link_from_bytes, link_to_bytes
from hil.runs.store.record import Attachment, Header, RunRecord
from hil.runs.variant import variant
from models.antenna import Antenna
from models.files.antenna_file import load_antenna, save_antenna
from models.link import Link
from models.mode_counts import mode_counts


def model_attachments(spec: BenchSpec, model: BenchModel) -> Iterator[Attachment]:
    yield Attachment("link", "link.npz", link_to_bytes(model.link))
    for file in model.calibrations:
        yield Attachment("calibration", file.name, file.content)
    antennas = {a.fingerprint: a for a in (*spec.tx_antennas, *spec.rx_antennas) if a is not None}
    for fingerprint, antenna in antennas.items():
        whole = antenna.band.nominal if antenna.band else antenna
        yield Attachment("antenna", f"{fingerprint}.npz", _antenna_file(whole))
    if spec.tx_array is not None:
        yield Attachment("array", "tx.npz", _antenna_file(spec.tx_array))


# Compressing an antenna takes longer than a short run, and a campaign's runs share their antennas.
@lru_cache(maxsize=4)
def _antenna_file(antenna: Antenna) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "antenna.npz")
        save_antenna(antenna, path)
        return path.read_bytes()


def stored_link(store: Store, run: RunRecord) -> Link:
    return link_from_bytes(store.attachments(run, "link")[0].content)


def file_mode_counts(header: Header, link: Link) -> list[int]:
    """Each antenna's N_eff by its file. `link`, the run's, has no more if the header is silent."""
    return list(header.options.get("modes") or mode_counts(link))


def stored_bench(store: Store, run: RunRecord) -> BenchSpec:
    """The run's bench as a model, from the store alone. It cannot be opened."""
    options, copies = run.header.options, stored_antennas(store, run)
    antennas: dict[Key, Antenna] = {}
    for side, used in options["antennas"].items():
        active = options.get("derive", {}).get(side) or range(len(used))
        antennas |= {(side, n): copies[f] for n, f in zip(active, used, strict=True) if f}
    if array := stored_antennas(store, run, "array").get("tx"):
        antennas[TX_ARRAY] = array
    text, directory = run.provenance.bench_text, options["directory"]
    spec = parse_bench(text, directory, "the run's bench", run_code=False, antennas=antennas)
    return replace(variant(spec, options), tx_gain_db=options["tx_gain_db"])


def stored_antennas(store: Store, run: RunRecord, role: str = "antenna") -> dict[str, Antenna]:
    """The run's antennas by fingerprint, or its "array", at its frequency."""
    antennas = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "antenna.npz")
        for attachment in store.attachments(run, role):
            path.write_bytes(attachment.content)
            antenna = load_antenna(path, verbatim=True).at(run.header.options["frequency_hz"])
            antennas[attachment.name.removesuffix(".npz")] = antenna
    return antennas
