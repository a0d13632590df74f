"""A user's table of power-meter readings, which gives the rectifiers an absolute scale."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration.rectifier.meter_table import LOWEST_CARRIER_HZ, read_meter_table
from calibration.sweep import PowerSweep
from models.arrays import Reals
from models.errors import InputError, ValidityWarning
from models.files.csv_table import CsvTable
from models.files.units import format_quantity, parse_quantity

# Far more than a power meter's table needs, so a longer file is probably the wrong one.
MAX_ROWS = 1000
# Relative: as for a calibration file, and a resistor's tolerance.
_SAME_FREQUENCY, _SAME_LOAD = 1e-3, 0.05
# Relative. A counter's readings of one carrier differ by less, and a sweep's steps by more.
_FREQUENCY_JITTER = 2e-5
_NAMED_FREQUENCY = re.compile(r"(?<![\d.])\d{1,11}(?:[.,]\d{1,9})?[ _,;\t]?[kMG]?Hz", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class PowerReadings:
    """RF power at one rectifier's input, with either the voltage or the gain that went with it."""

    powers_w: Reals
    volts: Reals | None
    gains_db: Reals | None

    def points(self, sweep: PowerSweep, tx_gain_db: float) -> tuple[Reals, Reals]:
        """Powers and their voltages. A gain's voltage is the sweep's, if the sweep covers it."""
        if self.gains_db is None:
            return self.powers_w, np.asarray(self.volts)
        order = np.argsort(sweep.levels)
        swept_db = tx_gain_db + 10 * np.log10(sweep.levels[order])
        inside = (swept_db[0] - 1e-6 <= self.gains_db) & (self.gains_db <= swept_db[-1] + 1e-6)
        log_volts = np.interp(self.gains_db[inside], swept_db, np.log(sweep.volts[order]))
        return self.powers_w[inside], np.exp(log_volts)


def read_power_meter(
    path: Path | str, loads_ohm: Sequence[float], fixed_path: bool, frequency_hz: float
) -> dict[int, PowerReadings]:
    """The rows of each rectifier that has any, at the bench's frequency and loads.

    `fixed_path` says that the bench has nothing to set but its gain, so that a gain fixes a power.
    """
    table = read_meter_table(path, fixed_path)
    powers_dbm, volts = table["power"], table.columns.get("voltage")
    gains_db = table.columns.get("gain") if volts is None else None
    numbers = table.columns.get("rectifier", np.zeros(len(powers_dbm)))
    used = _at_frequency(path, table, frequency_hz)

    def require(good: Reals | np.ndarray, problem: str) -> None:
        if np.any(bad := used & np.logical_not(good)):
            raise InputError(f"{path}, line {table.lines[int(np.argmax(bad))]}: {problem}")

    if used.sum() > MAX_ROWS:
        raise InputError(f"{path}: {used.sum()} rows are over the limit of {MAX_ROWS}")
    if volts is None and not (gains_db is not None and fixed_path):
        raise InputError(
            f'{path}: give the DC voltage that goes with each power, in a column headed "voltage '
            '(V)". A "gain (dB)" column serves only with one transmitter and fixed antennas'
        )
    count = len(loads_ohm)
    if count > 1 and "rectifier" not in table.columns:
        raise InputError(
            f'{path}: the bench has {count} rectifiers: add a column "rectifier", 0 to {count - 1}'
        )
    require(np.isin(numbers, range(count)), f"rectifiers are numbered from 0 to {count - 1}")
    row_loads_ohm = np.array(loads_ohm)[np.where(used, numbers, 0).astype(int)]
    if "load" in table.columns:
        used = _at_load(path, table["load"], row_loads_ohm, numbers, used)
    require((powers_dbm >= -90) & (powers_dbm <= 50), "the power must be from -90 to 50 dBm")
    powers_w = 10 ** (np.where(used, powers_dbm, 0) / 10 - 3)
    if volts is not None:
        require((volts > 0) & (volts < 1000), "the voltage must be above 0 and below 1000 V")
        dc_w = np.where(used, volts, 0) ** 2 / row_loads_ohm
        require(dc_w <= powers_w, "more DC power comes out than RF power goes in: check the units")
    table.warn_of_others(
        path, "The rows are taken as one curve for each rectifier, with the power at its input"
    )
    return {
        n: PowerReadings(
            powers_w[rows],
            None if volts is None else volts[rows],
            None if gains_db is None else gains_db[rows],
        )
        for n in range(count)
        if np.any(rows := used & (numbers == n))
    }


def _at_frequency(path: Path | str, table: CsvTable, bench_hz: float) -> NDArray[np.bool_]:
    """The rows at the bench's frequency, by their column or else by the comments above them."""
    if "frequency" in table.columns:
        stated_hz = table["frequency"]
        # A bare 2400 or 2.4: the units are too far apart for a wrong one to fit the bench.
        if 0 < stated_hz.max() < 1e6:
            stated_hz = stated_hz * 1e3 ** round(np.log10(bench_hz / stated_hz.max()) / 3)
    else:
        _refuse_other_frequency_column(path, table)
        stated_hz = _remarked_frequencies(table)
        if len(np.unique(stated_hz)) == 1:
            # A lone title may name only the band, or the sensor's range.
            if stated_hz[0] and abs(stated_hz[0] / bench_hz - 1) > _SAME_FREQUENCY:
                said, bench = _listed(stated_hz, "Hz"), _listed([bench_hz], "Hz")
                _warn(f"{path}: a title says {said}, but the rows are used at the bench's {bench}")
            return np.ones(len(stated_hz), dtype=np.bool_)
    nearest_hz = stated_hz[np.argmin(np.abs(stated_hz - bench_hz))]
    if abs(nearest_hz / bench_hz - 1) > _SAME_FREQUENCY:
        raise InputError(
            f"{path}: the rows are at {_listed(stated_hz[stated_hz != 0], 'Hz')}, and none says "
            f"that it is at the bench's frequency, {_listed([bench_hz], 'Hz')}"
        )
    rows: NDArray[np.bool_] = np.abs(stated_hz - nearest_hz) <= _FREQUENCY_JITTER * bench_hz
    return rows


def _remarked_frequencies(table: CsvTable) -> Reals:
    """For each row, the last frequency that a title or comment above it names, or else 0."""
    lines, hertz = [0], [0.0]
    for line, remark in table.remarks.items():
        if len(named := _NAMED_FREQUENCY.findall(remark[:1000])) == 1:
            with suppress(InputError):
                value = parse_quantity(re.sub(r"[_,;\t](?=\D)", " ", named[0].lower()), "Hz")
                if value > LOWEST_CARRIER_HZ:
                    lines.append(line)
                    hertz.append(value)
    return np.array(hertz)[np.searchsorted(lines, table.lines) - 1]


def _refuse_other_frequency_column(path: Path | str, table: CsvTable) -> None:
    for heading, cells in table.other.items():
        headed = re.search(r"(?i)fr[eé][qck]|(?<![a-z])[kmg]?hz", heading)
        values = set(filter(None, cells))
        if len(values) > 1 and (headed or all(map(_NAMED_FREQUENCY.fullmatch, values))):
            raise InputError(
                f"{path}: the column {heading!r:.60} seems to hold several frequencies "
                f'({", ".join(sorted(values)[:6]):.100}). Head it as in "frequency (MHz)", so '
                "that only the rows at the bench's are used, or else delete it"
            )


def _at_load(
    path: Path | str, stated_ohm: Reals, bench_ohm: Reals, numbers: Reals, used: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Those of the `used` rows whose load is their rectifier's in the bench file."""
    misfit, kept = np.abs(stated_ohm / bench_ohm - 1), np.zeros_like(used)
    for number in np.unique(numbers[used]):
        rows = used & (numbers == number)
        if misfit[rows].min() > _SAME_LOAD:
            raise InputError(
                f"{path}: the rows have a load of {_listed(stated_ohm[rows], 'ohm')}, but "
                f"rectifier {number:g} has {_listed(bench_ohm[rows], 'ohm')} in the bench file"
            )
        kept |= rows & (misfit == misfit[rows].min())
    return kept


def _listed(values: Sequence[float] | Reals, unit: str) -> str:
    texts = [format_quantity(value, unit, 6) for value in np.unique(values)[:9]]
    return ", ".join(texts[:8]) + " and more" * (len(texts) > 8)


def _warn(message: str) -> None:
    warnings.warn(message, ValidityWarning, stacklevel=3)
