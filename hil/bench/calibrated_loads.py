"""An antenna with its calibrated many-state loads or varactors taken on."""

import numpy as np
import scipy

from calibration.antenna.links import rewired
from calibration.antenna.load_prior import typical_port
from calibration.files.records import AntennaEntry, LoadEntry, LoadFaultEntry, PortEntry
from calibration.files.summary import load_fault_text
from drivers.wiring import End
from models.arrays import Complexes, Integers, Reals
from models.loads import BiasLoad, Load
from models.network import Network
from models.scattering import impedance, reflection

# Distances between reflection coefficients, at the state where two loads differ most. Under the
# first, the bench file is unchanged. The second is about 30 % of reactance: a lower one takes a
# corrected value for another part, and a higher one takes another part for the calibrated one.
_UNCHANGED, _SAME_PART = 0.005, 0.3


def port_controls(wired: End) -> list[tuple[str, ...]]:
    """Each port's pins, or its one channel."""
    ports = range(wired.antenna.switch_count if wired.antenna else 0)
    return [tuple(map(str, wired.controls_of(port))) for port in ports]


def same_controls(entry: LoadEntry, wired: End) -> bool:
    """In any order of the ports, and of the pins within a port."""
    now = set(map(frozenset, port_controls(wired)))
    return {frozenset(port.controls) for port in entry.ports} == now


def stored_rows(port: PortEntry, controls: tuple[str, ...]) -> Integers:
    """The row of `port.z` for each state, with its pins listed as `controls` now."""
    states, places = np.arange(len(port.z)), enumerate(map(port.controls.index, controls))
    return np.asarray(np.sum([(states >> now & 1) << then for now, then in places], axis=0))


def other_part(entry: AntennaEntry | LoadEntry, load: Load) -> str | None:
    """Why the entry says nothing about this load, if that is so."""
    then, now = "on/off switches", load.description
    if isinstance(entry, LoadEntry):
        then = "varactors" if entry.biases_v else f"loads of {len(entry.stated)} states"
    if then != now:
        return f"had {then} and now has {now}"
    if isinstance(entry, AntennaEntry):
        return None
    usual = typical_port(np.array([port.z for port in entry.ports]).T)
    if min(_distance(entry, z, load) for z in (np.array(entry.stated), usual)) > _SAME_PART:
        return f"has other {now} in the bench file"
    return None


def with_loads(
    model: Network, wired: End, entry: LoadEntry, alike: bool
) -> tuple[Network, list[str]]:
    """Also what has changed, to follow the antenna's name. `alike` says that it is the same one."""
    load, changes = model.load, []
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
        cause = "" if same_controls(entry, wired) else f"is on other {load.words.line}s, and "
        changes.append(f"{cause}gets only the typical impedances")
        typical = _on_grid(entry, np.array(entry.typical)[:, None], load)
        return model.with_load(load.with_table(typical[:, 0])), changes
    # Values follow pins and channels, so they outlast a bench file's correction of their order.
    found = {frozenset(port.controls): port for port in entry.ports}
    ports = {now: found[frozenset(now)] for now in port_controls(wired)}
    columns = [
        np.array(port.z)[slice(None) if entry.biases_v else stored_rows(port, now)]
        for now, port in ports.items()
    ]
    model = rewired(model, tuple(port.port for port in ports.values()))
    return model.with_load(
        load.with_table(_on_grid(entry, np.column_stack(columns), load))
    ), changes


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


def resampled(biases_v: Reals, z: Complexes, load: BiasLoad) -> Complexes:
    """Curves `z` (biases, Q) on the grid of `load`. Past their ends they go on as its own does.

    The log of the reflection is interpolated, which stays smooth and passive through a resonance.
    """
    inside_v = np.clip(load.biases_v, biases_v[0], biases_v[-1])
    known = _logs(z)
    curve = scipy.interpolate.PchipInterpolator(biases_v, np.stack([known.real, known.imag], -1))
    logs = curve(inside_v) @ [1, 1j]
    stated = _logs(load.table(1))[:, 0]
    beyond = stated - np.interp(inside_v, load.biases_v, stated)
    logs += beyond[:, None] * np.any(z != z[0], axis=0)
    return impedance(np.exp(np.minimum(logs.real, 0.0) + 1j * logs.imag))


def _logs(z: Complexes) -> Complexes:
    gammas = reflection(z)
    logs: Complexes = np.log(np.abs(gammas) + 1e-12) + 1j * np.unwrap(np.angle(gammas), axis=0)
    return logs
