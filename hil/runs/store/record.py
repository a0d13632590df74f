"""What the store keeps about a run, and a reading's form as a table row."""

import json
import math
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from hil.runs.events import Measured, Status
from models.errors import InputError
from models.setting import Reading, Setting


def whole_number(value: Any, name: str) -> int:
    """Python's own integer. SQLite would store one of NumPy's as its bytes."""
    if isinstance(value, Integral):
        return int(value)
    if not isinstance(value, Real) or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r:.40}")
    return int(float(value))


@dataclass(frozen=True)
class Header:
    """What a run was asked to do.

    `kind` is "run" for a search, or "measure", "calibration", "reference" or "manual".
    `options` holds the rest of what is needed to repeat it. A budget of None sets no limit.
    """

    kind: str
    strategy: str = ""
    budget: int | None = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    campaign_id: str | None = None
    point: int | None = None

    def __post_init__(self) -> None:
        vars(self)["seed"] = whole_number(self.seed, "the seed")
        if self.budget is not None:
            vars(self)["budget"] = whole_number(self.budget, "the budget")

    @property
    def world_seed(self) -> int:
        """Seeds a simulated bench. A campaign's runs share it, as they would share a room."""
        return int(self.options.get("world_seed", self.seed))


@dataclass(frozen=True)
class Attachment:
    """A file kept with a run. docs/file-formats.md lists the roles."""

    role: str
    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Provenance:
    """Where and with what a run was measured."""

    bench_path: str | None
    bench_text: str
    simulated: bool
    instruments: Mapping[str, str]
    software: Mapping[str, str]


@dataclass(frozen=True)
class LogEntry:
    """Kinds: note (the operator's), warning, resume, end."""

    utc: str
    kind: str
    text: str


@dataclass(frozen=True)
class RunRecord:
    """A run without its readings. `number` is its key in the store's tables."""

    number: int
    run_id: str
    header: Header
    provenance: Provenance
    status: Status
    reason: str
    started_utc: str
    ended_utc: str | None
    readings: int
    result: Mapping[str, Any]

    @property
    def gain_db(self) -> float | None:
        return ratio_db(self.result.get("p_dc_w", 0), self.result.get("baseline_p_dc_w", 0))

    @property
    def tracked_p_dc_w(self) -> float | None:
        """The mean power while tracking, if the run tracked."""
        mean_w: float | None = self.result.get("tracked", {}).get("mean_p_dc_w")
        return mean_w


def ratio_db(power_w: float, reference_w: float) -> float | None:
    """None if either power was too weak to measure."""
    return 10 * math.log10(power_w / reference_w) if min(power_w, reference_w) > 0 else None


def share_of_optimum(result: Mapping[str, Any]) -> float | None:
    """The true power over the optimum. Runs of release 0.1.0 hold only the measured power."""
    true_w, optimum_w = result.get("true_p_dc_w"), result.get("optimum_p_dc_w")
    power_w = result.get("p_dc_w") if true_w is None else true_w
    return power_w / optimum_w if power_w is not None and optimum_w else None


def _stored_number(cell: Any) -> Any:
    """Release 0.1.0 kept a NumPy integer as its bytes, and a fraction as it was given."""
    if isinstance(cell, bytes):
        return int.from_bytes(cell, "little")
    return None if cell is None else int(cell)


def record_from_row(row: sqlite3.Row) -> RunRecord:
    return RunRecord(
        number=row["number"],
        run_id=row["run_id"],
        header=Header(
            row["kind"],
            row["strategy"],
            _stored_number(row["budget"]),
            _stored_number(row["seed"]),
            json.loads(row["options"]),
            row["campaign_id"],
            row["point"],
        ),
        provenance=Provenance(
            row["bench_path"],
            row["bench_text"],
            bool(row["simulated"]),
            json.loads(row["instruments"]),
            json.loads(row["software"]),
        ),
        status=row["status"],
        reason=row["reason"],
        started_utc=row["started_utc"],
        ended_utc=row["ended_utc"],
        readings=row["readings"],
        result=json.loads(row["result"] or "{}"),
    )


def reading_to_row(run: int, measured: Measured) -> tuple[object, ...]:
    reading, setting = measured.reading, measured.reading.setting
    return (
        run,
        reading.index,
        measured.step,
        measured.purpose,
        measured.unix_time_s,
        float(reading.time_s),
        json.dumps(setting.tx_coders),
        json.dumps(setting.rx_coders),
        json.dumps(_pairs(setting.tx_weights)),
        json.dumps(_pairs(setting.rx_weights)),
        float(setting.backoff_db),
        json.dumps([float(volt) for volt in reading.volts]),
        json.dumps(_pairs(reading.phasors)),
        measured.p_dc_w,
        None if measured.predicted_p_dc_w is None else float(measured.predicted_p_dc_w),
        measured.requested and json.dumps(setting_to_json(measured.requested)),
    )


def reading_from_row(row: sqlite3.Row) -> Measured:
    setting = Setting(
        tuple(json.loads(row["tx_coders"])),
        tuple(json.loads(row["rx_coders"])),
        complexes(json.loads(row["tx_weights"])),
        complexes(json.loads(row["rx_weights"])),
        row["backoff_db"],
    )
    volts, phasors = tuple(json.loads(row["volts"])), complexes(json.loads(row["phasors"]))
    p_dc_w = math.nan if row["p_dc_w"] is None else row["p_dc_w"]
    return Measured(
        Reading(row["reading"], row["time_s"], setting, volts, phasors, p_dc_w),
        row["purpose"],
        p_dc_w,
        row["predicted_p_dc_w"],
        row["step"],
        row["unix_time_s"],
        row["requested"] and setting_from_json(json.loads(row["requested"])),
    )


def setting_to_json(setting: Setting) -> dict[str, Any]:
    """Weights become [re, im] even where they were given as real numbers."""
    return {
        "tx_coders": setting.tx_coders,
        "rx_coders": setting.rx_coders,
        "tx_weights": _pairs(setting.tx_weights),
        "rx_weights": _pairs(setting.rx_weights),
        "backoff_db": float(setting.backoff_db),
    }


def setting_from_json(fields: Mapping[str, Any]) -> Setting:
    return Setting(
        tuple(fields["tx_coders"]),
        tuple(fields["rx_coders"]),
        complexes(fields["tx_weights"]),
        complexes(fields.get("rx_weights", ())),
        fields.get("backoff_db", 0.0),
    )


def complexes(pairs: Iterable[Iterable[float]]) -> tuple[complex, ...]:
    return tuple(complex(*pair) for pair in pairs)


def _pairs(values: Iterable[complex]) -> list[tuple[float, float]]:
    return [(float(value.real), float(value.imag)) for value in values]
