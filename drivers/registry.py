"""Drivers by the name that a bench file gives them, ours and those of other packages."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar, Protocol

from drivers.options import Options
from drivers.protocols import Duty, Instrument
from models.errors import InputError
from models.files.toml_file import suggest

ENTRY_POINT_GROUP = "pixel_wpt_hil.drivers"
SIMULATED = "sim"

_BUILT_IN = {
    "pluto": "drivers.pluto:Pluto",
    "numato": "drivers.numato:Numato",
    "shift-register": "drivers.shift_register:ShiftRegister",
    "scpi": "drivers.scpi:ScpiMeter",
}


class Driver(Instrument, Protocol):
    """A class with the methods of one or more capabilities. Making one does no I/O."""

    options_type: ClassVar[type[Options]]

    def __init__(self, options: Any, duty: Duty) -> None: ...


def built_in_keys() -> set[str]:
    """Every key that one of our drivers takes."""
    return {key for name in _BUILT_IN for key in find_driver(name).options_type.model_fields}


def find_driver(name: str) -> type[Driver]:
    if name in _BUILT_IN:
        entry = EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP)
    else:
        others = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in others:
            hint = suggest(name, [SIMULATED, *_BUILT_IN, *others])
            raise InputError(f"{name!r:.60} is not a known driver; {hint}")
        entry = others[name]
    try:
        driver: type[Driver] = entry.load()
        usable = issubclass(driver.options_type, Options)
    except Exception as error:
        raise InputError(f"the driver {name!r} ({entry.value}) does not load: {error}") from error
    if not usable:
        raise InputError(f"{entry.value}.options_type must derive from drivers.options.Options")
    return driver
