"""From the antenna part's fit to its record, and to the switches' record that goes with it."""

import math
from dataclasses import replace
from itertools import permutations
from typing import Any, TypeVar

import numpy as np

from calibration.antenna.build import Build, shunted
from calibration.antenna.joint_fit import remodelled
from calibration.antenna.network_values import FittedNetworks
from calibration.antenna.switch_values import rewired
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
from hil.bench import BenchSpec
from hil.bench.calibrated_loads import port_controls
from hil.bench.calibrated_networks import Place, places
from hil.optimize.pool import best_gain_coder
from models.link import Link
from models.pattern import SOURCE_OHM, PatternModel

_Entry = TypeVar("_Entry", AntennaEntry, LoadEntry)
# Of the held-out readings, for the plot.
_MOST_POINTS = 2000


def network_records(
    spec: BenchSpec, switches: SwitchRecord, found: FittedNetworks, head: dict[str, Any]
) -> tuple[NetworkRecord, SwitchRecord]:
    """`switches` gave the fit its loads. `spec` has all of its antennas active.

    What the networks took up at all ports alike moves into the loads, which leaves the model as it
    is and makes the switches' values the best known.
    """
    where, models = places(spec), (*found.link.tx, *found.link.rx)
    loads = {
        a: switches.entries(end)[i] for a, (end, i, _) in enumerate(where) if a in found.builds
    }
    shifts = {a: _passive(entry, *found.load_shifts[a]) for a, entry in loads.items()}
    builds = {
        a: BuildEntry.of(Build.of(found.builds[a].units + _given_build(entry).units))
        for a, entry in loads.items()
    }

    def as_in_its_file(antenna: int, model: PatternModel) -> PatternModel:
        (series, across), pixels = shifts[antenna], np.ones(len(model.z), np.complex128)
        pixels[0] = 0
        model = shunted(model, -across * pixels)
        model = replace(model, z=model.z - np.diag(series * pixels))
        return rewired(model, tuple(np.argsort(_drives(loads[antenna], where[antenna])).tolist()))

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
        for a, (model, drawn) in enumerate(
            zip((*link.tx, *link.rx), (*spec.link.tx, *spec.link.rx), strict=True)
        )
    ]
    points = slice(None, None, math.ceil(len(found.measured) / _MOST_POINTS))
    record = NetworkRecord(
        **head,
        environment=spec.environment,
        readings=found.readings,
        details=found.details,
        error_before=found.error(found.before),
        error_after=found.error(found.after),
        stages=tuple(
            StageEntry(detail=detail, error=error, kept=detail in found.details)
            for detail, error in found.errors
            if detail is not None and math.isfinite(error)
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
            _corrected(entry, *shifts[a], builds[a]) if entry and entry is loads.get(a) else entry
            for a, entry in enumerate(entries, first)
        )

    def both_ends(table: Any) -> dict[str, Any]:
        return {"tx": corrected(table.tx, 0), "rx": corrected(table.rx, count)}

    others = switches.loads and switches.loads.model_copy(update=both_ends(switches.loads))
    update = {**both_ends(switches), "loads": others, "networks": record.run_id}
    return record, switches.model_copy(update=update)


def _given_build(entry: AntennaEntry | LoadEntry) -> Build:
    return entry.build.build if isinstance(entry, AntennaEntry) and entry.build else Build()


def _drives(entry: AntennaEntry | LoadEntry, place: Place) -> list[int]:
    """The port that each of the bench file's pins or channels really drives."""
    if isinstance(entry, AntennaEntry):
        found = {frozenset([pin.pin]): pin.switch for pin in entry.pins}
    else:
        found = {frozenset(port.controls): port.port for port in entry.ports}
    return [found[frozenset(controls)] for controls in port_controls(place[2])]


def _passive(
    entry: AntennaEntry | LoadEntry, series: complex, across: complex
) -> tuple[complex, complex]:
    """As much of a shift as leaves every load with a loss. The network keeps the rest."""
    if isinstance(entry, AntennaEntry):
        z = np.array([(pin.z_high, pin.z_low) for pin in entry.pins])
    else:
        z = np.array([port.z for port in entry.ports])
    y = 1 / np.where(z == 0, 1e-9, z)
    across = complex(max(across.real, -y.real.min()), across.imag)
    return complex(max(series.real, -(1 / (y + across)).real.min()), series.imag), across


def _corrected(entry: _Entry, series: complex, across: complex, build: BuildEntry) -> _Entry:
    def shifted(z: complex) -> complex:
        z = series + z / (1 + across * z)
        return complex(max(z.real, 0.0), z.imag)

    update: dict[str, Any]
    if isinstance(entry, AntennaEntry):
        pins = tuple(
            pin.model_copy(update={"z_high": shifted(pin.z_high), "z_low": shifted(pin.z_low)})
            for pin in entry.pins
        )
        update = {"z_on": shifted(entry.z_on), "z_off": shifted(entry.z_off), "pins": pins}
        return entry.model_copy(update=update | {"build": build})
    ports = tuple(p.model_copy(update={"z": tuple(map(shifted, p.z))}) for p in entry.ports)
    return entry.model_copy(update={"typical": tuple(map(shifted, entry.typical)), "ports": ports})


def _mutual_entries(link: Link, wired: Link) -> tuple[MutualEntry, ...]:
    """`wired` is the same link with its loads, for the coupling between the feeds."""
    if link.mutual is None:
        return ()
    ends = [
        np.r_[SOURCE_OHM, m.switches.impedances(_resonant(m), m.switch_count)] for m in wired.tx
    ]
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


def _resonant(model: PatternModel) -> str:
    return best_gain_coder(model) if model.switch_count else ""
