"""The `[instruments]` of a bench file: each one's driver, with its options checked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from drivers.options import Options, RadioOptions, TransmitterOptions
from drivers.protocols import Duty
from drivers.registry import SIMULATED, driver_file, find_driver, is_built_in
from models.errors import InputError
from models.files.python_file import PythonFile, describe_exception
from models.files.toml_file import key_error, validate

FindDriver: TypeAlias = Callable[[str, Path], tuple[type[Any], PythonFile | None]]


@dataclass(frozen=True, eq=False)
class InstrumentSpec:
    """`code` is the user's file that the driver comes from, as it was when the bench was read."""

    name: str
    driver: str
    driver_type: type[Any]
    options: Options
    code: PythonFile | None = None

    @property
    def simulated(self) -> bool:
        return self.driver == SIMULATED

    @property
    def radio(self) -> TransmitterOptions:
        """The keys of a radio, at their defaults if the driver does not take them."""
        return self.options if isinstance(self.options, TransmitterOptions) else RadioOptions()

    @property
    def clock(self) -> str:
        """The oscillator. A radio that names none runs free on its own."""
        return f"shared {self.radio.clock}" if self.radio.clock else f"own {self.name}"

    @property
    def assumed_of_radio(self) -> list[str]:
        """What another's driver leaves unsaid, so that a Pluto's value stands in for it."""
        radio, kind = self.radio, type(self.radio)
        if is_built_in(self.driver) or not issubclass(kind, RadioOptions):
            return []
        own_power = kind.model_fields["full_power"].default != RadioOptions().full_power
        inherited = {
            "gains from {:g} to {:g} dB".format(*radio.gain_range_db): (
                kind.gain_range_db is RadioOptions.gain_range_db
            ),
            f"steps of {radio.gain_step_db:g} dB": kind.gain_step_db is RadioOptions.gain_step_db,
            f"a full_power of {radio.full_power:g} dBm": (
                not own_power and "full_power" not in radio.model_fields_set
            ),
        }
        return [value for value, assumed in inherited.items() if assumed]

    def make_driver(self, duty: Duty) -> Any:
        try:
            return self.driver_type(self.options, duty)
        except Exception as error:
            if self.code is None:
                raise
            raise InputError(f"{self.name}: {describe_exception(error, self.code.path)}") from error


def load_driver(driver: str, directory: Path) -> tuple[type[Any], PythonFile | None]:
    """The class that a bench file in `directory` means by `driver`, and its file if it has one."""
    code = driver_file(driver, directory)
    return find_driver(driver, code), code


def read_instrument(
    name: str,
    table: Mapping[str, Any],
    source: str,
    directory: Path,
    find: FindDriver = load_driver,
) -> InstrumentSpec:
    key = ("instruments", name)
    if not name.isprintable() or not name.strip() or {":", ","} & set(name):
        raise key_error(source, key[:1], f"{name!r:.60} cannot be a name: use letters and digits")
    if not isinstance(table.get("driver"), str):
        raise key_error(source, (*key, "driver"), 'this key is required, as in driver = "sim"')
    driver = table["driver"].strip()
    try:
        driver_type, code = find(driver, directory)
    except InputError as error:
        raise key_error(source, (*key, "driver"), str(error)) from error
    keys = {option: value for option, value in table.items() if option != "driver"}
    try:
        options = validate(keys, driver_type.options_type, source, directory, within=key)
        _check_properties(options)
    except Exception as error:
        if isinstance(error, InputError):
            raise
        problem = describe_exception(error, code.path if code else None)
        raise key_error(source, (*key, "driver"), problem) from error
    return InstrumentSpec(name, driver, driver_type, options, code)


def _check_properties(options: Options) -> None:
    """These may be a user's code, and the locks and limits rest on them."""
    if not isinstance(options.address, str | None):
        raise TypeError(f"address must be text or None, not {options.address!r:.60}")
    if isinstance(options, TransmitterOptions):
        (lowest, highest), step = options.gain_range_db, options.gain_step_db
        if not (-math.inf < lowest <= highest < math.inf and 0 < step < math.inf):
            raise ValueError(
                "gain_range_db must be finite and ascending, and gain_step_db above 0, "
                f"not {(lowest, highest)} and {step}"
            )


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
