"""The instruments' client libraries, imported when first needed, with the remedy if they fail."""

from importlib import import_module
from typing import Any

from drivers.errors import SetupFault
from drivers.iio_traffic import trace_libiio

_LIBIIO = (
    "install libiio 0.x (`sudo apt install libiio0`, or the 0.25 installer for Windows or macOS "
    'from Analog Devices) and run `pip install pyadi-iio "pylibiio>=0.25,<1"`; '
    "libiio 1.x does not work with these bindings"
)
_REMEDIES = {
    "iio": _LIBIIO,
    "adi": _LIBIIO,
    "pyvisa": "run `pip install pyvisa pyvisa-py`",
    "serial": 'run `pip install pyserial`, and remove any package named "serial"',
}


def load(name: str) -> Any:
    try:
        library = import_module(name)
        if name in ("iio", "adi"):
            trace_libiio(import_module("iio"))
        return library
    # A missing or mismatched libiio shows as OSError, AttributeError or TypeError.
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise SetupFault(f"the library {name} does not load ({error}): {remedy(name)}") from error


def remedy(name: str) -> str:
    return _REMEDIES.get(name, "install it")


def version(name: str) -> str:
    library = load(name)
    if name == "iio":
        return "libiio {}.{}".format(*library.version)
    return f"version {getattr(library, '__version__', 'unknown')}"
