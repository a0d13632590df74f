"""A user's table of power-meter readings, which gives the rectifiers an absolute scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.sweep import PowerSweep
from models.arrays import Reals
from models.errors import InputError
from models.files.csv_table import Column, read_csv_table

# Far more than a power meter's table needs, so a longer file is probably the wrong one.
MAX_ROWS = 1000
_POWER = Column("power", "dBm", ("RF power", "input power", "power meter", "P in", "P RF", "RF"))
_VOLTS = Column(
    "voltage", "V", ("DC voltage", "output voltage", "volts", "V DC", "V out", "DC"), False
)
_GAIN = Column("gain", "dB", ("TX gain", "hardware gain"), False)
_RECTIFIER = Column("rectifier", "", ("rx",), False)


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
    path: Path | str, loads_ohm: Sequence[float], fixed_path: bool
) -> dict[int, PowerReadings]:
    """The rows of each rectifier that has any.

    `fixed_path` says that the bench has nothing to set but its gain, so that a gain fixes a power.
    """
    table = read_csv_table(path, (_POWER, _VOLTS, _GAIN, _RECTIFIER))
    powers_dbm, volts = table["power"], table.columns.get("voltage")
    gains_db = table.columns.get("gain") if volts is None else None
    numbers = table.columns.get("rectifier", np.zeros(len(powers_dbm)))

    def require(good: Reals | np.ndarray, problem: str) -> None:
        if not np.all(good):
            raise InputError(f"{path}, line {table.lines[int(np.argmin(good))]}: {problem}")

    if len(powers_dbm) > MAX_ROWS:
        raise InputError(f"{path}: {len(powers_dbm)} rows are over the limit of {MAX_ROWS}")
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
    require((powers_dbm >= -90) & (powers_dbm <= 50), "the power must be from -90 to 50 dBm")
    powers_w = 10 ** (powers_dbm / 10 - 3)
    if volts is not None:
        require((volts > 0) & (volts < 1000), "the voltage must be above 0 and below 1000 V")
        dc_w = volts**2 / np.array(loads_ohm)[numbers.astype(int)]
        require(dc_w <= powers_w, "more DC power comes out than RF power goes in: check the units")
    return {
        n: PowerReadings(
            powers_w[rows],
            None if volts is None else volts[rows],
            None if gains_db is None else gains_db[rows],
        )
        for n in range(count)
        if np.any(rows := numbers == n)
    }
