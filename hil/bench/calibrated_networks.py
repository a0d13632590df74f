"""A link with its antennas' calibrated networks, and the coupling between them, taken on."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from calibration.antenna.build import Build
from calibration.antenna.links import remodelled, with_models
from calibration.files.folder import same_frequency
from calibration.files.records import Conditions, NetworkEntry, NetworkRecord
from drivers.wiring import End
from hil.bench.spec import BenchSpec
from models.link import Link

Place = tuple[Literal["tx", "rx"], int, End]


def places(spec: BenchSpec) -> list[Place]:
    """Each antenna of `spec.link`, transmit ones first: its end, number in the file and wiring."""
    tx: list[Place] = [("tx", m, spec.wiring.tx[m]) for m in spec.active_tx]
    return [*tx, *(("rx", n, spec.wiring.rx[n]) for n in spec.active_rx)]


def same_antenna(made: Conditions, place: Place) -> bool:
    end, index, wired = place
    now = wired.antenna and wired.antenna.fingerprint
    return made.antennas.get(end, ())[index : index + 1] == (now,)


def with_networks(
    spec: BenchSpec, record: NetworkRecord, note: Callable[[str], None]
) -> tuple[Link, dict[int, Build]]:
    """`spec.link`, still in the order of the files' ports, and the build that each antenna got."""
    where = places(spec)
    entries = {
        antenna: entry
        for antenna, place in enumerate(where)
        if (entry := record.entries(place[0]).get(place[1]))
        and same_antenna(record.conditions, place)
    }
    causes = {a: _cause(spec, record, a, entry) for a, entry in entries.items()}
    for antenna, cause in causes.items():
        if cause:
            end, index, _ = where[antenna]
            note(f"{end.upper()} {index} {cause}, and keeps only its size and connector")
    whole = {a: entry for a, entry in entries.items() if not causes[a]}
    link = remodelled(
        spec.link, lambda a, m: entries[a].build.build.applied(m) if a in entries else m
    )
    link = with_models(
        link,
        lambda a, m: (
            replace(m, z=whole[a].z.array, modes=whole[a].modes.array) if a in whole else m
        ),
    )
    mutual = np.zeros_like(link.tx_array.z) if link.mutual is None else link.mutual.copy()
    for pair in record.mutual:
        if {*pair.tx} <= {*spec.active_tx}:
            a, b = map(spec.active_tx.index, pair.tx)
            coherent = any(a in group and b in group for group in link.coherent_groups)
            if coherent and a in whole and b in whole:
                mutual[link.tx_ports[a], link.tx_ports[b]] = pair.z.array
    builds = {antenna: entry.build.build for antenna, entry in entries.items()}
    return replace(link, mutual=mutual if mutual.any() else None), builds


def _cause(spec: BenchSpec, record: NetworkRecord, antenna: int, entry: NetworkEntry) -> str | None:
    """Why the entry's z and modes no longer hold, although the antenna is the same."""
    design, model = places(spec)[antenna][2].antenna, spec.link.antennas[antenna]
    retuned = not same_frequency(record.conditions.frequency_hz, spec.frequency_hz)
    if retuned and design is not None and design.band is not None:
        return "is solved for each frequency"
    if record.environment != spec.environment:
        return f"was calibrated in the {record.environment} environment"
    if (entry.basis_modes, len(entry.z.real)) != model.modes.shape:
        return "has another basis"
    return None
