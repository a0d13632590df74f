"""How the solver drove each port, which ties an exported pattern to port currents."""

import math
from dataclasses import dataclass

import numpy as np

from models.arrays import Complexes
from models.errors import InputError
from models.files.units import format_impedance, format_quantity
from models.formats.far_field import Samples


@dataclass(frozen=True)
class Excitation:
    """One port's source, with the same impedance `termination_ohm` across every other port.

    Give the incident power, the source's peak voltage or (all others open) its peak current, or
    none of them for files that state their power. A termination of 0 is a short. `matched` says
    that it was the Touchstone file's references; with neither, it is still to be found.
    """

    power_w: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None
    termination_ohm: complex | None = None
    matched: bool = False

    def __post_init__(self) -> None:
        termination = self.termination_ohm
        if [self.power_w, self.voltage_v, self.current_a].count(None) < 2:
            raise InputError("give only one of --drive-power, --drive-voltage and --drive-current")
        if self.current_a is not None and (termination is not None or self.matched):
            raise InputError("--drive-current leaves the other ports open: drop --termination")
        if self.voltage_v is not None and termination is None and not self.matched:
            raise InputError(
                "--drive-voltage needs --termination: short for ideal sources (FEKO's default), "
                "or the impedance of the sources and loads, such as 50"
            )
        if termination is not None and termination.real < 0:
            raise InputError("--termination cannot have a negative resistance")
        if termination is not None and termination.real == 0 and self.voltage_v is None:
            raise InputError("a source with no resistance has no power level: give --drive-voltage")

    def incident_w(self, samples: Samples) -> float:
        """The power behind a pattern, from its file or from `power_w`; 0 for other sources."""
        stated = samples.powers.incident_w
        if self.voltage_v is not None or self.current_a is not None:
            return 0.0
        if stated and self.power_w and not math.isclose(stated, self.power_w, rel_tol=1e-3):
            raise InputError(
                f"{samples.source}: the file or its index states a drive of "
                f"{format_quantity(stated, 'W')}, not {format_quantity(self.power_w, 'W')}: "
                "leave out --drive-power"
            )
        if level := stated or self.power_w:
            return level
        raise InputError(
            f"{samples.source}: this format does not state the drive level. Give --drive-power "
            "(usually 0.5W for CST, 1W for an HFSS modal design and 10mW for a terminal one, "
            "12.566W for GRASP, and the port's P_inc for openEMS), or "
            "--drive-voltage 1V --termination short for FEKO's default source"
        )

    def currents(self, z: Complexes, ends_ohm: Complexes, incident_w: list[float]) -> Complexes:
        """Column n holds the port currents behind pattern n, so that patterns = E_oc @ currents."""
        if self.current_a is not None:
            return self.current_a * np.eye(len(z), dtype=np.complex128)
        volts = self.voltage_v or np.sqrt(8 * ends_ohm.real * incident_w)
        return (np.linalg.pinv(z + np.diag(ends_ohm)) * volts).astype(np.complex128)

    def describe(self, ends_ohm: Complexes, incident_w: list[float]) -> str:
        if self.current_a is not None:
            return f"{format_quantity(self.current_a, 'A')} peak, other ports open"
        if self.voltage_v is not None:
            level = f"{format_quantity(self.voltage_v, 'V')} peak"
        else:
            ends = dict.fromkeys(format_quantity(f(incident_w), "W") for f in (min, max))
            level = f"{' to '.join(ends)} incident"
        return f"{level}, other ports {describe_ends(ends_ohm)}"


def describe_ends(ends_ohm: Complexes) -> str:
    if not ends_ohm.any():
        return "shorted"
    if np.any(ends_ohm != ends_ohm[0]):
        return "ended in their own references"
    end = complex(ends_ohm[0])
    return f"ended in {format_impedance(end) if end.imag else format_quantity(end.real, 'ohm', 5)}"
