"""How each imitated generator differs. Apart from the driver's profiles, so as to test them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

# The values that a setting takes. It has the first at power-up.
_OFF, _ON = ("0", "1"), ("1", "0")
_SWEEP_STATES = ("OFF", "FREQ", "LEV")
_UNITS = ("DBM", "DBUV")


@dataclass(frozen=True)
class GeneratorDialect:
    """Headers are in short form, without the nodes that may be left out.

    `modes` are the settings that are not numbers, and `extras` the numbers beside frequency, level
    and phase. `aliases` are further spellings. A query in `silent` gets neither reply nor error.
    """

    identity: str
    modes: Mapping[str, tuple[str, ...]]
    extras: tuple[str, ...] = ()
    level: str = "POW"
    levels_dbm: tuple[float, float] = (-110.0, 20.0)
    highest_hz: float = 6e9
    phases_deg: tuple[float, float] = (-360.0, 360.0)
    phase_unit: str = "DEG"
    aliases: Mapping[str, str] = field(default_factory=dict)
    silent: tuple[str, ...] = ()
    frequency_in_ghz: bool = False


# From a public driver that was accepted on a DSG830.
_RIGOL = GeneratorDialect(
    "Rigol Technologies,DSG830,SIMULATED,00.01.01",
    {"SWE": _SWEEP_STATES, "MOD": _OFF, "PULM": _OFF, "UNIT:POW": _UNITS},
    level="LEV",
    highest_hz=3e9,
    frequency_in_ghz=True,
)

GENERATORS = {
    # From the reference in the maker's RsSmbv package, 5.30.49.
    "SMBV100B": GeneratorDialect(
        "Rohde&Schwarz,SMBV100B,SIMULATED,5.30.047",
        {
            "FREQ:MODE": ("CW", "SWE", "LIST"),
            "POW:MODE": ("CW", "SWE"),
            "MOD": _OFF,
            "UNIT:POW": _UNITS,
            "OUTP:AMOD": ("AUTO", "FIX"),
            "POW:ALC": ("AUTO", "1", "0"),
            "POW:SPC": _OFF,
            "CORR": _OFF,
        },
        extras=("FREQ:OFFS", "FREQ:MULT", "POW:OFFS", "POW:LIM"),
        levels_dbm=(-145.0, 30.0),
        phases_deg=(-36000.0, 36000.0),
    ),
    # From the ESG's command reference.
    "E4438C": GeneratorDialect(
        "Agilent Technologies, E4438C, SIMULATED, C.05.83",
        {
            "FREQ:MODE": ("CW", "LIST"),
            "POW:MODE": ("FIX", "LIST"),
            "OUTP:MOD": _OFF,
            "UNIT:POW": _UNITS,
            "FREQ:REF": _OFF,
            "POW:REF": _OFF,
            "POW:ATT:AUTO": _ON,
            "POW:ALC": _ON,
            "CORR": _OFF,
        },
        extras=("FREQ:OFFS", "FREQ:MULT", "POW:OFFS"),
        levels_dbm=(-136.0, 20.0),
        phases_deg=(-180.0, 179.0),
        phase_unit="RAD",
    ),
    "DSG830": _RIGOL,
    # From two public drivers, and one user's report of the silence.
    "SSG3032X": GeneratorDialect(
        "Siglent Technologies,SSG3032X,SIMULATED,3.1.21",
        {"SWE": _SWEEP_STATES, "MOD": _OFF, "UNIT:POW": _UNITS, "POW:SPC": _OFF, "CORR:FLAT": _OFF},
        extras=("FREQ:OFFS", "POW:OFFS"),
        highest_hz=3.2e9,
        aliases={"OUTP:MOD": "MOD"},
        silent=("OUTP:MOD?",),
    ),
    "generic": replace(_RIGOL, identity="Simulated,Generator,0,1.0", highest_hz=6e9),
}
