"""From the antenna part's fit to its record, and to the switches' record that goes with it."""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import Any, TypeVar

import numpy as np

from calibration.antenna.links import remodelled, rewired
from calibration.antenna.load_prior import typical_port
from calibration.antenna.network_choice import FittedNetworks
from calibration.files.records import (
    AntennaEntry,
    BuildEntry,
    LoadEntry,
    Matrix,
    MutualEntry,
    NetworkEntry,
    NetworkRecord,
    StageEntry,
    SwitchRecord,
)
from drivers.wiring import End
from hil.bench import BenchSpec
from hil.bench.calibrated import closed_level
from hil.bench.calibrated_loads import port_controls, stored_rows
from hil.bench.calibrated_networks import places
from hil.calibrating.entries import impedances, relative_error
from hil.optimize.pool import best_gain_coder
from models.arrays import Complexes
from models.link import Link
from models.loads import BiasLoad, Load
from models.network import SOURCE_OHM, Network
from models.scattering import reflection

_Entry = TypeVar("_Entry", AntennaEntry, LoadEntry)
# Of the held-out readings, for the plot.
_MOST_POINTS = 2000


def network_records(
    spec: BenchSpec, switches: SwitchRecord, found: FittedNetworks, head: dict[str, Any]
) -> tuple[NetworkRecord, SwitchRecord]:
    """`switches` gave the fit its first loads. `spec` has all of its antennas active."""
    where, models = places(spec), found.link.antennas
    loads = {
        a: switches.entries(end)[i] for a, (end, i, _) in enumerate(where) if a in found.builds
    }
    builds = {a: BuildEntry.of(build) for a, build in found.builds.items()}

    def as_in_its_file(antenna: int, model: Network) -> Network:
        drives = _drives(loads[antenna], where[antenna][2])
        return rewired(model, tuple(np.argsort(drives).tolist()))

    link, count = remodelled(found.link, as_in_its_file), len(found.link.tx)
    entries = [
        NetworkEntry(
            build=builds[a],
            cable_db=20 * math.log10(found.cables[a]) if found.cables.get(a) else None,
            basis_modes=drawn.n_eff,
            z=Matrix.of(model.z),
            modes=Matrix.of(model.modes),
        )
        if models[a].switch_count
        else None
        for a, (model, drawn) in enumerate(zip(link.antennas, spec.link.antennas, strict=True))
    ]
    points = slice(None, None, math.ceil(len(found.measured) / _MOST_POINTS))
    record = NetworkRecord(
        **head,
        environment=spec.environment,
        readings=found.readings,
        details=found.details,
        error_before=relative_error(found.before, found.measured),
        error_after=relative_error(found.after, found.measured),
        stages=tuple(
            StageEntry(detail=detail, error=error, kept=detail in found.details)
            for detail, error in found.errors
            if math.isfinite(error)
        ),
        tx=tuple(entries[:count]),
        rx=tuple(entries[count:]),
        mutual=_mutual_entries(link, found.link),
        measured=tuple(found.measured[points].tolist()),
        before=tuple(found.before[points].tolist()),
        after=tuple(found.after[points].tolist()),
    )

    def corrected(entries: tuple[_Entry | None, ...], first: int) -> tuple[_Entry | None, ...]:
        return tuple(
            _corrected(entry, where[a][2], models[a].load, builds[a])
            if entry and entry is loads.get(a)
            else entry
            for a, entry in enumerate(entries, first)
        )

    def both_ends(table: Any) -> dict[str, Any]:
        return {"tx": corrected(table.tx, 0), "rx": corrected(table.rx, count)}

    others = switches.loads and switches.loads.model_copy(update=both_ends(switches.loads))
    update = {**both_ends(switches), "loads": others, "networks": record.run_id}
    return record, switches.model_copy(update=update)


def _drives(entry: AntennaEntry | LoadEntry, wired: End) -> list[int]:
    """The port that each of the bench file's pins or channels really drives."""
    if isinstance(entry, AntennaEntry):
        found = {frozenset([pin.pin]): pin.switch for pin in entry.pins}
    else:
        found = {frozenset(port.controls): port.port for port in entry.ports}
    return [found[frozenset(controls)] for controls in port_controls(wired)]


def _corrected(entry: _Entry, wired: End, load: Load, build: BuildEntry) -> _Entry:
    """With the impedances of `load`, which is in the order of the bench file's pins and levels."""
    columns = dict(zip(port_controls(wired), load.table(len(port_controls(wired))).T, strict=True))
    if isinstance(entry, AntennaEntry):
        order = 1 if closed_level(wired) == "high" else -1
        old = np.array([(pin.z_high, pin.z_low) for pin in entry.pins])
        new = np.array([columns[pin.pin,][::order] for pin in entry.pins])
        z_on, z_off = _typical((entry.z_on, entry.z_off), old, new)
        pins = tuple(
            pin.model_copy(update={"z_high": high, "z_low": low})
            for pin, (high, low) in zip(entry.pins, new.tolist(), strict=True)
        )
        return entry.model_copy(update={"z_on": z_on, "z_off": z_off, "pins": pins, "build": build})
    old = np.array([port.z for port in entry.ports])
    new, places = old.copy(), {frozenset(port.controls): k for k, port in enumerate(entry.ports)}
    for controls, z in columns.items():
        k = places[frozenset(controls)]
        if entry.biases_v and isinstance(load, BiasLoad):
            fitted = np.interp(entry.biases_v, load.biases_v, z, left=np.nan, right=np.nan)
            new[k] = np.where(np.isnan(fitted), old[k], fitted)
        else:
            new[k, stored_rows(entry.ports[k], controls)] = z
    pairs = zip(entry.ports, new, strict=True)
    ports = tuple(port.model_copy(update={"z": impedances(z)}) for port, z in pairs)
    typical = _typical(entry.typical, old, new)
    return entry.model_copy(update={"typical": typical, "ports": ports, "build": build})


def _typical(typical: Sequence[complex], old: Complexes, new: Complexes) -> tuple[complex, ...]:
    """Ports' impedances (Q, S) are in another order of the states if most are miswired."""
    apart = np.abs(np.subtract.outer(reflection(typical), reflection(typical_port(old.T))))
    return impedances(typical_port(new.T)[np.argmin(apart, axis=1)])


def _mutual_entries(link: Link, wired: Link) -> tuple[MutualEntry, ...]:
    """`wired` is the same link with its loads, for the coupling between the feeds."""
    if link.mutual is None:
        return ()
    ends = [np.r_[SOURCE_OHM, m.impedances(_resonant(m))] for m in wired.tx]
    array = wired.tx_array
    currents = np.linalg.inv(array.z + np.diag(np.concatenate(ends)))
    waves = 2 * SOURCE_OHM * currents[np.ix_(array.feeds, array.feeds)]
    # The mean of both ways is free of the ratio of the radios' gains.
    return tuple(
        MutualEntry(
            tx=(a, b),
            feeds_db=10 * math.log10(abs(waves[a, b] * waves[b, a]) + 1e-30),
            z=Matrix.of(block),
        )
        for a, b in permutations(range(len(link.tx)), 2)
        if (block := link.mutual[link.tx_ports[a], link.tx_ports[b]]).any()
    )


def _resonant(model: Network) -> str:
    return best_gain_coder(model) if model.switch_count else ""
