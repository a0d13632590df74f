"""From a solver's network and per-port patterns to a checked `Antenna`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from models.antenna import Antenna, sphere_with_basis
from models.antenna_checks import EnergyBalance, Finding, network_findings
from models.arrays import Complexes
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError
from models.formats.excitation import Excitation, describe_ends
from models.formats.pattern_set import PatternSet, read_pattern_set
from models.formats.port_files import PortFile, files_by_port, order_doubt
from models.formats.touchstone import SParameters
from models.network import SOURCE_OHM


@dataclass(frozen=True)
class ImportOptions:
    """What the files do not say. `feed` counts from 1, as Touchstone ports do."""

    feed: int = 1
    drive: Excitation = Excitation()  # noqa: RUF009
    distance_m: float = 1.0
    in_order: bool = False
    power_share: float = DEFAULT_POWER_SHARE


@dataclass(frozen=True, eq=False)
class Imported:
    """The antenna with the evidence for it. `files` and `balance` are in Touchstone port order."""

    antenna: Antenna
    files: list[str]
    index: Path | None
    drive: str
    balance: EnergyBalance
    findings: list[Finding]


def import_antenna(
    network: SParameters,
    patterns: Sequence[Path],
    options: ImportOptions,
    on_port: Callable[[], object] = lambda: None,
) -> Imported:
    """Unreadable or mismatched files raise `InputError`; unphysical ones give fatal findings."""
    ports, z, drive = len(network.s), network.z, options.drive
    if not 1 <= options.feed <= ports:
        raise InputError(f"--feed must be from 1 to {ports}, the ports of {network.path}")
    if np.any(dead := network.reference_ohm.real <= 0):
        raise InputError(
            f"{network.path}: port {dead.argmax() + 1} has a reference impedance with no "
            "resistance, as a waveguide below cut-off has: a pixel antenna needs lumped ports"
        )
    files = files_by_port(patterns, network, in_order=options.in_order)
    read = read_pattern_set(files, network, drive, options.distance_m, on_port)
    if not read.cut.any():
        raise InputError(f"{read.names[0]}: no pattern has any field in the azimuth cut, theta 90")
    ends_ohm, balance = _termination(network, z, read, drive)
    whole = read.grid.covers_sphere
    findings = [Finding(f"{network.path}: {f.message}", f.fatal) for f in network_findings(z)]
    findings += _balance_findings(read, balance)
    findings += [Finding(message, False) for message in _remarks(read, balance)]
    findings += [Finding(message, False) for message in _assumptions(network, files, options)]

    order = [options.feed - 1, *(port for port in range(ports) if port != options.feed - 1)]
    to_open = np.linalg.pinv(drive.currents(z, ends_ohm, read.incident_w))[:, order]
    e_oc, sphere = read.cut.reshape(-1, ports) @ to_open, None
    if whole:
        fields = read.fields.reshape(-1, ports) @ to_open
        sphere = sphere_with_basis(
            read.grid.theta_deg, read.grid.phi_deg, fields, options.power_share
        )
    basis = leading_basis(e_oc, options.power_share)
    antenna = Antenna(z[np.ix_(order, order)], e_oc, basis, sphere, network.frequency_hz)
    described = drive.describe(ends_ohm, read.incident_w)
    return Imported(antenna, read.names, files[0].index, described, balance, findings)


def _termination(
    network: SParameters, z: Complexes, read: PatternSet, drive: Excitation
) -> tuple[Complexes, EnergyBalance]:
    """What ended the idle ports.

    A Touchstone file may have been renormalised after the solve. So if its references are not
    50 ohm and the user has not said, the energy balance must tell the two apart beyond doubt.
    """
    radiated = read.grid.powers_w(read.fields)
    usual = np.full(len(z), SOURCE_OHM + 0j)
    if drive.termination_ohm is not None:
        candidates = [np.full(len(z), complex(drive.termination_ohm))]
    elif drive.matched or drive.current_a or np.allclose(network.reference_ohm, usual, rtol=0.01):
        candidates = [network.reference_ohm]
    else:
        candidates = [network.reference_ohm, usual]
    tried = [
        (ends, EnergyBalance(z, drive.currents(z, ends, read.incident_w), radiated))
        for ends in candidates
    ]
    best, *others = sorted(tried, key=lambda pair: pair[1].misfit)
    if others and not (read.grid.covers_sphere and best[1].misfit < others[0][1].misfit / 3):
        raise InputError(
            f"{network.path}: the references are not 50 ohm, and the energy balance does not "
            f"show whether the patterns had the other ports {describe_ends(candidates[0])} "
            "(--termination reference) or in 50 ohm (--termination 50); check the drive level too"
        )
    return best


def _balance_findings(read: PatternSet, balance: EnergyBalance) -> list[Finding]:
    """A pattern that radiates what the solver states shows that a low efficiency is real loss."""
    whole, radiated_w = read.grid.covers_sphere, balance.radiated.diagonal().real
    level_known = all(read.incident_w) and all(stated.incident_w for stated in read.stated)
    misfits = [
        f"{name} radiates {found_w:.3g} W, but {stated.radiated_w:.3g} W is stated for it: "
        "are both from the same solve?"
        for name, stated, found_w in zip(read.names, read.stated, radiated_w, strict=True)
        if whole and stated.radiated_w and _differ(stated.radiated_w, found_w, stated.incident_w)
    ]
    level_known &= not misfits
    loss_known = level_known and all(stated.radiated_w for stated in read.stated)
    findings = balance.findings(
        read.names, whole=whole, level_known=level_known, loss_known=loss_known
    )
    return findings + [Finding(message, False) for message in misfits[:1]]


def _differ(stated_w: float, found_w: float, incident_w: float | None) -> bool:
    """By more than a solver's rounding and a coarse pattern's integration explain."""
    return abs(stated_w - found_w) > 0.1 * found_w + 0.01 * (incident_w or 0)


def _assumptions(
    network: SParameters, files: list[PortFile], options: ImportOptions
) -> Iterator[str]:
    drive = options.drive
    if network.references == "assumed":
        yield f"{network.path} states no reference impedance, so its S is taken against 50 ohm"
    if network.references == "none" and drive.termination_ohm is None and not drive.current_a:
        yield (
            f"{network.path} does not say what ended the other ports, so 50 ohm is taken: "
            "give --termination"
        )
    if not options.in_order and (doubt := order_doubt(files, network)):
        yield doubt


def _remarks(read: PatternSet, balance: EnergyBalance) -> Iterator[str]:
    if not read.grid.covers_sphere:
        yield (
            f"the patterns have {read.grid}, not the whole sphere: only the azimuth cut is kept, "
            "and the energy balance cannot confirm the drive level or the order of the files"
        )
    if read.rotated:
        yield "the patterns are in a rotated frame, and the azimuth cut is that frame's xy plane"
    accepted_w = balance.accepted.diagonal().real
    for port, stated_w in enumerate(stated.accepted_w for stated in read.stated):
        if stated_w and _differ(stated_w, accepted_w[port], read.incident_w[port]):
            yield (
                f"{read.names[port]} states {stated_w:.3g} W accepted but the network gives "
                f"{accepted_w[port]:.3g} W: are both from the same solve?"
            )
            return
