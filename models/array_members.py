"""The antennas of an array that was solved as one network, each as an antenna of its own."""

from collections.abc import Sequence
from itertools import accumulate, permutations

import numpy as np

from models.antenna import Antenna, AntennaBand, sphere_with_basis
from models.arrays import Complexes
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.link import Link
from models.loads import Load
from models.network import Network


def array_member(
    array: Antenna, loads: Sequence[Load], counts: Sequence[int], member: int, *, parked: bool
) -> Antenna:
    """One of the antennas, which have `counts` switches, with its own basis.

    Its neighbours are `parked`, with 50 ohm on their feeds. Or else they carry no current, which
    leaves the antenna's own block of Z, and `array_coupling` is the rest.
    """
    share = array.band.power_share if array.band else DEFAULT_POWER_SHARE
    first = sum(count + 1 for count in counts[:member])
    ports = slice(first, first + counts[member] + 1)
    held = [load.impedances(load.parked_coder(n), n) for load, n in zip(loads, counts, strict=True)]

    def at_one_frequency(whole: Antenna) -> Antenna:
        # With the unit matrix for modes, a member's modes are the currents in all ports.
        z, currents = whole.z[ports, ports], np.eye(len(whole.z), dtype=np.complex128)
        if parked:
            among = Network.array(whole.z, currents, loads, counts).member(member, held)
            z, currents = among.z, among.modes
        else:
            currents = currents[:, ports]
        e_oc, sphere = whole.e_oc @ currents, whole.sphere
        if sphere is not None:
            fields = sphere.e_oc @ currents
            sphere = sphere_with_basis(sphere.theta_deg, sphere.phi_deg, fields, share)
        pixels = None if whole.port_pixels is None else whole.port_pixels[ports]
        basis = leading_basis(e_oc, share)
        return Antenna(z.copy(), e_oc, basis, sphere, whole.frequency_hz, pixels)

    if (band := array.band) is None:
        return at_one_frequency(array)
    return AntennaBand(tuple(map(at_one_frequency, band.solved)), band.nominal_hz, share).nominal


def array_coupling(z: Complexes, link: Link) -> Complexes | None:
    """`Link.mutual`, where `z` is the network of the link's transmit pixel antennas.

    Antennas that share no clock have none, since their fields do not add.
    """
    pixels = [m for m, model in enumerate(link.tx) if model.switch_count]
    edges = list(accumulate((len(link.tx[m].z) for m in pixels), initial=0))
    rows = {m: slice(*edges[k : k + 2]) for k, m in enumerate(pixels)}
    mutual = np.zeros((link.tx_ports[-1].stop,) * 2, dtype=np.complex128)
    for group in link.coherent_groups:
        for a, b in permutations(rows.keys() & group, 2):
            mutual[link.tx_ports[a], link.tx_ports[b]] = z[rows[a], rows[b]]
    return mutual if mutual.any() else None
