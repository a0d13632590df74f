"""Copper wires with ports, solved by the method of moments (NEC-2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from models.antenna import Antenna, azimuth_cut, sphere_with_basis
from models.arrays import Complexes, Reals
from models.beamspace import DEFAULT_POWER_SHARE, leading_basis
from models.errors import InputError

_COPPER_S_PER_M = 5.8e7
# The far-field grid. A finer one costs time and file size for every port.
_THETA_DEG = np.arange(0.0, 181.0, 10.0)
_PHI_DEG = np.arange(0.0, 360.0, 5.0)


class Wire(NamedTuple):
    """`ends_m` has shape (2, 3)."""

    ends_m: Reals
    radius_m: float
    segments: int = 1


class Connector(NamedTuple):
    """An inductance in series with a port, and then a capacitance across its new terminals."""

    port: int
    series_h: float
    shunt_f: float


@dataclass(frozen=True, eq=False)
class Wires:
    """Each of `ports` is a wire of one segment. `metal` is all the rest."""

    ports: tuple[Wire, ...]
    metal: tuple[Wire, ...]
    connectors: tuple[Connector, ...] = ()

    def nec_model(self) -> Any:
        """A PyNEC context with the geometry and its copper loss. Port n has tag n + 1."""
        try:
            from PyNEC import nec_context
        except ImportError as error:
            raise InputError(
                'building an antenna needs the NEC-2 solver: pip install "PyNEC>=2.4"'
            ) from error
        context = nec_context()
        geometry = context.get_geometry()
        for tag, wire in enumerate(self.ports + self.metal, 1):
            geometry.wire(tag, wire.segments, *wire.ends_m.ravel(), wire.radius_m, 1.0, 1.0)
        context.geometry_complete(0)
        context.ld_card(5, 0, 0, 0, _COPPER_S_PER_M, 0.0, 0.0)
        return context

    def solve(
        self,
        at_hz: float,
        power_share: float = DEFAULT_POWER_SHARE,
        on_port: Callable[[], object] = lambda: None,
        *,
        sphere: bool = True,
    ) -> Antenna:
        """Drive each port with 1 V, the others shorted: the currents are Y, the fields E_oc Y.

        Without the `sphere` there is only the azimuth cut, in a small part of the time.
        """
        context, count = self.nec_model(), len(self.ports)
        theta_deg = _THETA_DEG if sphere else np.array([90.0])
        context.fr_card(0, 1, at_hz / 1e6, 0.0)
        currents, fields = [], []
        for port in range(count):
            context.ex_card(0, port + 1, 1, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            fields.append(_far_field(context, port, theta_deg))
            currents.append(context.get_structure_currents(port).get_current()[:count])
            on_port()
        z = np.linalg.inv(np.transpose(currents)).astype(np.complex128)
        e_oc = np.transpose(fields) @ z
        for connector in self.connectors:
            z, e_oc = _behind(connector, z, e_oc, 2 * np.pi * at_hz)
        # Single precision is far finer than the solver, and halves the compressed file.
        e_oc = e_oc.astype(np.complex64).astype(np.complex128)
        rows = e_oc.reshape(2, len(theta_deg), len(_PHI_DEG), -1)
        cut = azimuth_cut(theta_deg, rows).reshape(-1, count)
        whole = sphere_with_basis(theta_deg, _PHI_DEG, e_oc, power_share) if sphere else None
        return Antenna(z, cut, leading_basis(cut, power_share), whole, at_hz)


def side_by_side(antennas: Sequence[Wires], spacing_m: float) -> Wires:
    """A row along y, centred on the origin. Each antenna's ports follow those of the last."""
    ports: list[Wire] = []
    metal: list[Wire] = []
    connectors: list[Connector] = []
    for place, antenna in enumerate(antennas):
        shift_m = np.array([0.0, (place - (len(antennas) - 1) / 2) * spacing_m, 0.0])
        connectors += [c._replace(port=c.port + len(ports)) for c in antenna.connectors]
        ports += [wire._replace(ends_m=wire.ends_m + shift_m) for wire in antenna.ports]
        metal += [wire._replace(ends_m=wire.ends_m + shift_m) for wire in antenna.metal]
    return Wires(tuple(ports), tuple(metal), tuple(connectors))


def _behind(
    connector: Connector, z: Complexes, e_oc: Complexes, omega: float
) -> tuple[Complexes, Complexes]:
    """Z and E_oc at the connector's terminals, whose current is the wire's and the capacitor's."""
    port, shunt_s, z = connector.port, 1j * omega * connector.shunt_f, z.copy()
    z[port, port] += 1j * omega * connector.series_h
    diverted = shunt_s * z[port] / (1 + shunt_s * z[port, port])
    return z - np.outer(z[:, port], diverted), e_oc - np.outer(e_oc[:, port], diverted)


def _far_field(context: Any, index: int, theta_deg: Reals) -> Complexes:
    shape, steps = (len(_PHI_DEG), len(theta_deg)), (_THETA_DEG[1], _PHI_DEG[1])
    context.rp_card(0, shape[1], shape[0], 0, 0, 0, 0, theta_deg[0], 0, *steps, 0, 0)
    pattern = context.get_radiation_pattern(index)
    parts = pattern.get_e_theta(), pattern.get_e_phi()
    return np.concatenate([part.reshape(shape).T.ravel() for part in parts])
