"""An antenna with its calibrated many-state loads or varactors taken on."""

from dataclasses import replace

import numpy as np

from calibration.antenna.load_guess import with_impedances
from calibration.antenna.load_values import resampled
from calibration.antenna.switch_values import rewired
from calibration.files.records import LoadEntry, LoadFaultEntry
from calibration.files.summary import load_fault_text
from drivers.wiring import End
from models.arrays import Complexes
from models.loads import BiasLoad, Load
from models.pattern import PatternModel
from models.scattering import reflection

# Distances between reflection coefficients, at the state where two loads differ most. Under the
# first, the bench file is unchanged. The second is about 30 % of reactance: a lower one takes a
# corrected value for another part, and a higher one takes another part for the calibrated one.
_UNCHANGED, _SAME_PART = 0.005, 0.3


def load_text(kind: str, states: int) -> str:
    return {"switch": "on/off switches", "bias": "varactors"}.get(kind, f"loads of {states} states")


def port_controls(wired: End) -> list[tuple[str, ...]]:
    """Each port's pins, or its one channel."""
    ports = range(wired.antenna.switch_count if wired.antenna else 0)
    return [tuple(map(str, wired.controls_of(port))) for port in ports]


def same_controls(entry: LoadEntry, wired: End) -> bool:
    """In any order of the ports, and of the pins within a port."""
    now = set(map(frozenset, port_controls(wired)))
    return {frozenset(port.controls) for port in entry.ports} == now


def other_part(entry: LoadEntry, load: Load) -> str | None:
    """Why the entry says nothing about this load, if that is so."""
    then, now = load_text(entry.kind, len(entry.stated)), load_text(load.kind, load.state_count)
    if then != now:
        return f"had {then} and now has {now}"
    found = np.array([port.z for port in entry.ports])
    usual = np.median(found.real, axis=0) + 1j * np.median(found.imag, axis=0)
    if min(_distance(entry, z, load) for z in (np.array(entry.stated), usual)) > _SAME_PART:
        return f"has other {now} in the bench file"
    return None


def with_loads(
    model: PatternModel, wired: End, entry: LoadEntry, alike: bool
) -> tuple[PatternModel, list[str]]:
    """Also what has changed, to follow the antenna's name. `alike` says that it is the same one."""
    load, changes = model.switches, []
    if cause := other_part(entry, load):
        return model, [f"{cause}, so its calibration is not used"]
    if _distance(entry, np.array(entry.stated), load) > _UNCHANGED:
        changes.append("has other impedances in the bench file, and keeps the calibrated ones")
    if entry.biases_v and isinstance(load, BiasLoad):
        (low_v, *_, high_v), (lowest_v, highest_v) = entry.biases_v, load.biases_v[[0, -1]]
        if lowest_v < low_v or highest_v > high_v:
            changes.append(
                f"was calibrated from {low_v:g} to {high_v:g} V and now takes {lowest_v:g} to "
                f"{highest_v:g} V, so the rest of its curve is the bench file's"
            )
    if not (alike and same_controls(entry, wired)):
        controls = "channels" if entry.biases_v else "pins"
        cause = "" if same_controls(entry, wired) else f"is on other {controls}, and "
        changes.append(f"{cause}gets only the typical impedances")
        typical = _on_grid(entry, np.array(entry.typical)[:, None], load)
        return replace(model, switches=with_impedances(load, typical[:, 0])), changes
    # Values follow pins and channels, so they outlast a bench file's correction of their order.
    found = {frozenset(port.controls): port for port in entry.ports}
    drives, columns = [], []
    for controls_now in port_controls(wired):
        port = found[frozenset(controls_now)]
        states = np.arange(len(port.z))
        if not entry.biases_v:
            places = enumerate(map(port.controls.index, controls_now))
            states = np.sum([(states >> now & 1) << then for now, then in places], axis=0)
        drives.append(port.port)
        columns.append(np.array(port.z)[states])
    z = _on_grid(entry, np.column_stack(columns), load)
    return replace(rewired(model, tuple(drives)), switches=with_impedances(load, z)), changes


def faults_left(entry: LoadEntry, wired: End, load: Load) -> list[str]:
    """The faults that a run steers around, less those that the bench file has since taken in."""
    if other_part(entry, load) or not same_controls(entry, wired):
        return []
    listed, restated = port_controls(wired), _distance(entry, np.array(entry.stated), load)

    def corrected(fault: LoadFaultEntry) -> bool:
        ports = [entry.ports[q] for q in fault.ports]
        if fault.kind == "swapped":
            return all(listed[p.port] != entry.ports[p.port].controls for p in ports)
        return fault.kind == "inverted" and len(ports) > 2 and restated > _SAME_PART

    return [load_fault_text(entry, fault) for fault in entry.faults if not corrected(fault)]


def _on_grid(entry: LoadEntry, z: Complexes, load: Load) -> Complexes:
    if entry.biases_v and isinstance(load, BiasLoad):
        return resampled(np.array(entry.biases_v), z, load)
    return z


def _distance(entry: LoadEntry, z: Complexes, load: Load) -> float:
    """Of one port's impedances from the load's, over the biases that both have."""
    now = load.table(1)[:, 0]
    if entry.biases_v and isinstance(load, BiasLoad):
        biases_v = np.array(entry.biases_v)
        shared = (biases_v >= load.biases_v[0]) & (biases_v <= load.biases_v[-1])
        z, now = z[shared], load.at(biases_v[shared, None])[:, 0]
    return float(np.max(np.abs(reflection(z) - reflection(now)))) if len(z) else np.inf
