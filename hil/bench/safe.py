"""Muting a bench by hand, whatever state it or its file is in."""

import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.errors import RfStateUnknown
from drivers.locks import request_stop
from drivers.protocols import Duty, Transmitter
from drivers.registry import SIMULATED
from drivers.rf_record import RfRecord, radio_place
from hil.bench.connected import ConnectedInstrument, silence_all
from hil.bench.file.instruments import InstrumentSpec, load_driver, read_instrument
from models.errors import InputError
from models.files.python_file import named_file
from models.files.text import MEGABYTE, read_text
from models.files.toml_file import toml_table

# Time for a controller to let go, even one that has just frozen. Longer delays the news that a
# radio is not muted.
_RETRY_FOR_S = 4.0


def make_safe(path: Path | str) -> list[str]:
    """Silence every real radio that the file declares, and return their names.

    It takes no lock and reads nothing but `[instruments]`, so neither a running controller nor a
    missing antenna file stands in its way. A controller that holds one of the radios stops.
    """
    path = Path(path)
    try:
        tables = _instrument_tables(path)
        records = {name: RfRecord(None, radio_place(path, name)) for name in tables}
        in_use = {name: record for name, record in records.items() if record.holder()}
    finally:
        request_stop(path)  # a run mutes with the drivers that it loaded, whatever is here now
    radios, unreadable = _radios(tables, path)
    try:
        _silence_with_retries(radios)
    finally:
        for radio in radios:
            radio.close()
    for record in filter(None, (radio.rf_record for radio in radios)):
        record.clear()
    muted = [radio.name for radio in radios]
    muted += [name for name in unreadable if name in in_use and _muted_by_holder(in_use[name])]
    if problems := [problem for name, problem in unreadable.items() if name not in muted]:
        others = f" ({', '.join(muted)} muted)" if muted else ""
        raise RfStateUnknown(f"RF state unknown{others}: {'; '.join(problems)}")
    for problem in unreadable.values():
        warnings.warn(f"{problem}. The run that held it has muted it instead", stacklevel=1)
    return muted


def _radios(
    tables: Mapping[str, dict[str, Any]], path: Path
) -> tuple[list[ConnectedInstrument], dict[str, str]]:
    """The radios, and what is wrong with each table that may be one. Their runs must stop."""
    radios, unreadable = [], {}
    for name, table in tables.items():
        try:
            instrument = _read_leniently(name, table, path)
            if issubclass(instrument.driver_type, Transmitter):
                if address := instrument.options.address:
                    request_stop(address)
                radios.append(ConnectedInstrument.real(instrument, Duty(name, 0.0), path))
        except InputError as error:
            if _may_transmit(driver := table.get("driver"), path):
                unreadable[name] = str(error)
                if file := named_file(str(driver), path.absolute().parent):
                    request_stop(file)
    return radios, unreadable


def _muted_by_holder(record: RfRecord) -> bool:
    give_up_s = time.monotonic() + _RETRY_FOR_S
    while record.holder() and time.monotonic() < give_up_s:
        time.sleep(_RETRY_FOR_S / 100)
    return not record.holder()


def _instrument_tables(path: Path | str) -> dict[str, dict[str, Any]]:
    section = toml_table(read_text(path, MEGABYTE), str(path)).get("instruments")
    entries = section.items() if isinstance(section, dict) else ()
    if tables := {name: table for name, table in entries if isinstance(table, dict)}:
        return tables
    raise InputError(f"{path} has no [instruments.NAME] tables, so nothing was muted")


def _read_leniently(name: str, table: dict[str, Any], path: Path) -> InstrumentSpec:
    """Leaves out each key that is wrong, so long as the required ones say where the radio is."""

    def read(keys: Sequence[str]) -> InstrumentSpec:
        chosen = {key: table[key] for key in keys if key in table}
        return read_instrument(name, chosen, str(path), path.absolute().parent)

    try:
        return read(list(table))
    except InputError:
        if not _may_transmit(table.get("driver"), path):
            raise
        with suppress(InputError):
            driver, _ = load_driver(str(table.get("driver")).strip(), path.absolute().parent)
            fields = driver.options_type.model_fields
            if "full_power" in fields:  # required of some radios, though muting has no use for it
                table = {**table, "full_power": 0}
            if keys := [key for key, field in fields.items() if field.is_required()]:
                keys.append("driver")
                for key in table:
                    with suppress(InputError):
                        read([*keys, key])
                        keys.append(key)
                return read(keys)
        raise


def _silence_with_retries(radios: Sequence[ConnectedInstrument]) -> None:
    """A radio on USB takes one client at a time, and is free once its controller sees the stop."""
    give_up_s = time.monotonic() + _RETRY_FOR_S
    while True:
        try:
            return silence_all(radios, fully=True)
        except RfStateUnknown:
            if time.monotonic() > give_up_s:
                raise
        time.sleep(_RETRY_FOR_S / 10)


def _may_transmit(driver: object, bench: Path) -> bool:
    try:
        return issubclass(load_driver(str(driver).strip(), bench.absolute().parent)[0], Transmitter)
    except InputError:
        return str(driver).strip() != SIMULATED
