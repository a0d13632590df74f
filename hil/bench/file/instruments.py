"""The `[instruments]` of a bench file: each one's driver, with its options checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from drivers.options import Options, RadioOptions
from drivers.registry import SIMULATED, find_driver
from models.errors import InputError
from models.files.toml_file import key_error, validate

FindDriver: TypeAlias = Callable[[str], type[Any]]


@dataclass(frozen=True, eq=False)
class InstrumentSpec:
    name: str
    driver: str
    driver_type: type[Any]
    options: Options

    @property
    def simulated(self) -> bool:
        return self.driver == SIMULATED

    @property
    def radio(self) -> RadioOptions:
        """The keys of a radio, at their defaults if the driver does not take them."""
        return self.options if isinstance(self.options, RadioOptions) else RadioOptions()

    @property
    def clock(self) -> str:
        """The oscillator. A radio that names none runs free on its own."""
        return f"shared {self.radio.clock}" if self.radio.clock else f"own {self.name}"


def read_instrument(
    name: str,
    table: Mapping[str, Any],
    source: str,
    directory: Path,
    find: FindDriver = find_driver,
) -> InstrumentSpec:
    key = ("instruments", name)
    if not name.isprintable() or not name.strip() or {":", ","} & set(name):
        raise key_error(source, key[:1], f"{name!r:.60} cannot be a name: use letters and digits")
    if not isinstance(table.get("driver"), str):
        raise key_error(source, (*key, "driver"), 'this key is required, as in driver = "sim"')
    driver = table["driver"].strip()
    try:
        driver_type = find(driver)
    except InputError as error:
        raise key_error(source, (*key, "driver"), str(error)) from error
    keys = {option: value for option, value in table.items() if option != "driver"}
    options = validate(keys, driver_type.options_type, source, directory, within=key)
    return InstrumentSpec(name, driver, driver_type, options)


def read_instruments(
    tables: Mapping[str, Mapping[str, Any]], source: str, directory: Path, find: FindDriver
) -> dict[str, InstrumentSpec]:
    instruments = {
        name: read_instrument(name, t, source, directory, find) for name, t in tables.items()
    }
    holders: dict[str, str] = {}
    for name, instrument in instruments.items():
        address = instrument.options.address
        if address and holders.setdefault(address, name) != name:
            problem = f"{address} is already the address of {holders[address]}: declare it once"
            raise key_error(source, ("instruments", name), problem)
    return instruments
