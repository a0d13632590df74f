"""Drivers by the name that a bench file gives them, ours, other packages' and the user's."""

from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar, Protocol

from drivers.options import Options
from drivers.protocols import Duty, Instrument
from models.errors import InputError
from models.files.neighbours import Neighbours
from models.files.python_file import PythonFile, names_python_file
from models.files.toml_file import suggest

ENTRY_POINT_GROUP = "pixel_wpt_hil.drivers"
SIMULATED = "sim"

_BUILT_IN = {
    "pluto": "drivers.pluto:Pluto",
    "numato": "drivers.numato:Numato",
    "shift-register": "drivers.shift_register:ShiftRegister",
    "ad5370": "drivers.ad5370:Ad5370",
    "scpi": "drivers.scpi:ScpiMeter",
    "scpi-generator": "drivers.scpi_generator:ScpiGenerator",
}
_EXAMPLE, _MANUAL = "my_radio.py:Radio", "docs/writing-a-driver.md"


class Driver(Instrument, Protocol):
    """A class with the methods of one or more capabilities. Making one does no I/O."""

    options_type: ClassVar[type[Options]]

    def __init__(self, options: Any, duty: Duty) -> None: ...


def built_in_keys() -> set[str]:
    """Every key that one of our drivers takes."""
    return {key for name in _BUILT_IN for key in find_driver(name).options_type.model_fields}


def is_built_in(name: str) -> bool:
    return name == SIMULATED or name in _BUILT_IN


def driver_file(name: str, folder: Path) -> PythonFile | None:
    """The file that a driver's name refers to, if it refers to one. Nothing is run."""
    return PythonFile.read(name, folder, _EXAMPLE) if names_python_file(name) else None


def find_driver(name: str, code: PythonFile | None = None) -> type[Driver]:
    """`code` is the name's `driver_file`, which is run."""
    driver = _from_file(code) if code else _installed(name)
    options = getattr(driver, "options_type", None)
    if not (
        isinstance(driver, type) and isinstance(options, type) and issubclass(options, Options)
    ):
        raise InputError(
            f"{name} must be a class whose options_type derives from drivers.options.Options: "
            f"see {_MANUAL}"
        )
    if missing := " and ".join(sorted(options.__abstractmethods__)):
        raise InputError(f"{options.__name__} must define {missing}: see {_MANUAL}")
    return driver


def _from_file(code: PythonFile) -> Any:
    neighbours = Neighbours.of(code.path, code.source)
    neighbours.refresh()
    return code.load(_defined(code.path, code.source, neighbours))


@lru_cache
def _defined(path: Path, source: bytes, _: Neighbours) -> dict[str, Any]:
    """Run once until it is edited, so that the instruments of one file can share a link."""
    return PythonFile(path, "", source).defined()


def _installed(name: str) -> Any:
    if name in _BUILT_IN:
        entry = EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP)
    else:
        others = {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
        if name not in others:
            hint = suggest(name, [SIMULATED, *_BUILT_IN, *others])
            raise InputError(
                f"{name!r:.60} is not a known driver; {hint.rstrip('.')}"
                f'{"" if hint.endswith("?") else "."} Name one of your own as in "{_EXAMPLE}": '
                f"see {_MANUAL}"
            )
        entry = others[name]
    try:
        return entry.load()
    except Exception as error:
        raise InputError(f"the driver {name!r} ({entry.value}) does not load: {error}") from error
