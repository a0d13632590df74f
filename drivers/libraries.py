"""The instruments' client libraries, imported when first needed, with the remedy if they fail."""

from importlib import import_module
from typing import Any

from drivers.errors import SetupFault

_LIBIIO = (
    "install libiio 0.x (`sudo apt install libiio0`, or the 0.25 installer for Windows or macOS "
    'from Analog Devices) and `pip install pyadi-iio "pylibiio>=0.25,<1"`; '
    "libiio 1.x does not work with these bindings"
)
_REMEDIES = {
    "iio": _LIBIIO,
    "adi": _LIBIIO,
    "pyvisa": "`pip install pyvisa pyvisa-py`",
    "serial": '`pip install pyserial`, and remove any package named "serial"',
}


def load(name: str) -> Any:
    try:
        return import_module(name)
    # A missing or mismatched libiio shows as OSError, AttributeError or TypeError.
    except (ImportError, OSError, AttributeError, TypeError) as error:
        remedy = _REMEDIES.get(name, "install it")
        raise SetupFault(f"the library {name} does not load ({error}): {remedy}") from error
