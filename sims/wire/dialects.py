"""How each imitated meter differs. Kept apart from the driver's profiles, so as to test them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

_TRIGGERING = {"TRIG:SOUR": "IMM", "TRIG:COUN": "1", "SAMP:COUN": "1", "DISP": "1"}
# The two families of DC voltage ranges, in volts.
_DECADES = (0.1, 1.0, 10.0, 100.0, 1000.0)
_TWOS = (0.2, 2.0, 20.0, 200.0, 1000.0)
_SCANNING = {f"FORM:READ:{field}": "0" for field in ("CHAN", "TIME", "UNIT")} | {
    "CALC:SCAL:STAT": "0",
    "TRIG:COUN": "1",
}
_TERMINALS = ("ROUT:TERM?", "FRON", "REAR")
_MATHS_2000 = {"VOLT:REF:STAT": "0", "CALC:STAT": "0", "UNIT:VOLT": "V"}
_MATHS_6500 = {"VOLT:REL:STAT": "0", "CALC:VOLT:MATH:STAT": "0", "VOLT:UNIT": "VOLT"}


@dataclass(frozen=True)
class Dialect:
    """Headers are in short form, without SENS and DC.

    `nplcs` are the steps, or the two ends if `any_nplc`. `settings` are further headers that it
    stores, with their values at power-up; `maths` are those that alter a reading. `terminals` is
    a query, with its answers for front and rear. One that is not `standard` has OWON's commands.
    """

    identity: str
    nplcs: tuple[float, ...] = (0.02, 0.2, 1, 10, 100)
    any_nplc: bool = False
    first_nplc: float = 10
    ranges: tuple[float, ...] = _DECADES
    autozero: str = ""
    settings: Mapping[str, str] = field(default_factory=lambda: _TRIGGERING)
    configures: bool = True
    no_error: str = '+0,"No error"'
    number: str = "{:+.8E}"
    length_header: bool = False
    serial_end: str = "\r\n"
    needs_remote: bool = False
    scanner: bool = False
    maths: tuple[str, ...] = ()
    terminals: tuple[str, ...] = ()
    dc_volts: str = "VOLT"
    autorange_words: tuple[str, ...] = ("AUT", "DEF")
    refuses_lock_timeouts: bool = False
    standard: bool = True
    overload: str = "{}9.90000000E+37"


_HP = Dialect(
    "HEWLETT-PACKARD,34401A,0,11-5-2",
    autozero="ZERO:AUTO",
    settings={**_TRIGGERING, "INP:IMP:AUTO": "0", "CALC:STAT": "0"},
    needs_remote=True,
    maths=("CALC:STAT",),
    terminals=_TERMINALS,
    autorange_words=("DEF",),  # its guide lists no AUTO
)
_TRUEVOLT = Dialect(
    "Keysight Technologies,34461A,SIMULATED,A.02.14-02.40-02.14-00.49-03-01",
    autozero="VOLT:ZERO:AUTO",
    settings={**_TRIGGERING, "VOLT:IMP:AUTO": "0", "VOLT:NULL:STAT": "0", "CALC:SCAL:STAT": "0"},
    maths=("VOLT:NULL:STAT", "CALC:SCAL:STAT"),
    terminals=_TERMINALS,
)
_SCANNER = Dialect(
    "HEWLETT-PACKARD,34970A,0,13-2-2",
    nplcs=(0.02, 0.2, 1, 2, 10, 20, 100, 200),
    first_nplc=1,
    ranges=(*_DECADES[:4], 300.0),
    autozero="ZERO:AUTO",
    settings={"TRIG:SOUR": "IMM", "INP:IMP:AUTO": "0", **_SCANNING},
    scanner=True,
    maths=("CALC:SCAL:STAT",),
)
_RIGOL = Dialect(
    "Rigol Technologies,DM3058,SIMULATED,01.01.00.02.02.00",
    ranges=_TWOS,
    autozero="ZERO:AUTO",
    settings={
        **_HP.settings,
        "CMDS": "RIGOL",
        "MEAS:VOLT:IMPE": "10M",
        "RATE:VOLT": "S",
        "CALC:FUNC": "NONE",
        "TRIG:AUTO:HOLD": "0",
    },
    maths=("CALC:STAT", "CALC:FUNC"),
    no_error='0,"No error"',
    number="{:.6e}",
)

DIALECTS = {
    "34401A": _HP,
    "34410A": replace(
        _TRUEVOLT,
        identity="Agilent Technologies,34410A,SIMULATED,2.35-2.35-0.09-46-09",
        settings={**_TRIGGERING, "VOLT:IMP:AUTO": "0", "VOLT:NULL:STAT": "0", "CALC:STAT": "0"},
        maths=("VOLT:NULL:STAT", "CALC:STAT"),
    ),
    "34461A": _TRUEVOLT,
    "34465A": replace(
        _TRUEVOLT,
        identity=_TRUEVOLT.identity.replace("34461A", "34465A"),
        nplcs=(0.02, 0.06, 0.2, 1, 10, 100),
    ),
    "2000": Dialect(
        "KEITHLEY INSTRUMENTS INC.,MODEL 2000,SIMULATED,A17  /A02  ",
        nplcs=(0.01, 10),
        any_nplc=True,
        first_nplc=1,
        autozero="SYST:AZER:STAT",
        settings={
            **_TRIGGERING,
            "INIT:CONT": "1",
            "FORM:DATA": "ASC",
            "FORM:ELEM": "READ,UNIT,CHAN",
            "VOLT:AVER:STAT": "1",
            **_MATHS_2000,
        },
        maths=tuple(_MATHS_2000),
        terminals=("SYST:FRSW?", "1", "0"),
        dc_volts="VOLT:DC",
        no_error='0,"No error"',
        serial_end="\r",
    ),
    "DMM6500": Dialect(
        "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIMULATED,1.7.12b",
        nplcs=(0.0005, 12),
        any_nplc=True,
        first_nplc=1,
        autozero="VOLT:AZER",
        settings={
            "*LANG": "SCPI",
            "VOLT:INP": "MOHM10",
            "VOLT:AVER:STAT": "0",
            "COUN": "1",
            **_MATHS_6500,
        },
        maths=tuple(_MATHS_6500),
        terminals=_TERMINALS,
        dc_volts="VOLT:DC",
        configures=False,
        no_error='0,"No error;0;0 0"',
        number="{:.6E}",
    ),
    "SDM3055": Dialect(
        "Siglent Technologies,SDM3055,SIMULATED,1.01.01.22R1",
        nplcs=(0.3, 1, 10),
        ranges=_TWOS,
        settings={**_TRIGGERING, "VOLT:IMP": "10M", "VOLT:NULL:STAT": "0", "CALC:SCAL:STAT": "0"},
        maths=_TRUEVOLT.maths,
    ),
    "DM3058": _RIGOL,
    "DM3068": replace(
        _RIGOL,
        identity=_RIGOL.identity.replace("DM3058", "DM3068"),
        nplcs=(0.006, 0.02, 0.06, 0.2, 1, 2, 10, 100),
        length_header=True,
        refuses_lock_timeouts=True,
    ),
    "XDM1041": Dialect(
        "OWON,XDM1041,SIMULATED,V3.7.2,2",
        ranges=(0.05, 0.5, 5.0, 50.0, 500.0, 1000.0),
        settings={"RATE": "S"},
        number="{:.6E}",
        standard=False,
        overload="1E+9",
    ),
    "34970A": _SCANNER,
    "DAQ970A": replace(
        _SCANNER,
        identity="Keysight Technologies,DAQ970A,SIMULATED,A.02.04-00.16-11.29-00.02-02-01",
        autozero="VOLT:ZERO:AUTO",
        settings={"TRIG:SOUR": "IMM", "VOLT:IMP:AUTO": "0", **_SCANNING},
    ),
    "generic": Dialect("Simulated,DMM,0,1.0", number="{:.7f}"),
}
