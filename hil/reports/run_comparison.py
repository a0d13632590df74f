"""Stored runs side by side: one table for the terminal, the terminal UI and the page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.reports.uncertainty import gain_text, gain_uncertainty_db
from hil.runs.store import Store
from hil.runs.store.record import RunRecord, ratio_db, setting_from_json, share_of_optimum
from models.files.formatting import decibels, watts
from models.files.toml_file import toml_table
from models.files.units import format_quantity

# More cannot be told apart in a plot.
MAX_RUNS = 40
_RESULT_KEYS = ("p_dc_w", "baseline_p_dc_w", "true_p_dc_w", "optimum_p_dc_w", "prediction_error")


@dataclass(frozen=True)
class RunComparison:
    """`runs` has the same keys for each run. `warnings` say where their conditions differ."""

    runs: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]
    file: Path | None = None

    @classmethod
    def of(cls, store: Store, runs: Sequence[RunRecord]) -> "RunComparison":
        fields = tuple(_fields(store, run, runs[0]) for run in runs)
        unlike = [(run, ", ".join(_differences(store, run, runs[0]))) for run in runs[1:]]
        warnings = (
            f"run {run.run_id} differs from the first in {how}" for run, how in unlike if how
        )
        return cls(fields, tuple(warnings))

    def table(self) -> Iterator[tuple[str, ...]]:
        """A row for each property that any run has, with a column for each run."""
        for label, text in _TEXTS.items():
            cells = [text(run) or "-" for run in self.runs]
            if set(cells) != {"-"}:
                yield label, *cells


_TEXTS: Mapping[str, Callable[[Mapping[str, Any]], str | None]] = {
    "Strategy": lambda run: run["strategy"],
    "Options": lambda run: " ".join(f"{key}={value}" for key, value in run["options"].items()),
    "Code": lambda run: run["code_sha256"] and run["code_sha256"][:8],
    "DC power": lambda run: watts(run["p_dc_w"]),
    "Over the first": lambda run: decibels(run["over_first_db"]),
    "Baseline": lambda run: watts(run["baseline_p_dc_w"]),
    "Gain": lambda run: gain_text(run["gain_db"], run["gain_uncertainty_db"]),
    "Of optimum": lambda run: _percent(run["share_of_optimum"]),
    "Prediction error": lambda run: _percent(run["prediction_error"]),
    "Started from": lambda run: run["start_from"],
    "Readings": lambda run: f"{run['readings']:,}",
    "Status": lambda run: run["status"],
    "TX gain": lambda run: f"{run['tx_gain_db']:g} dB",
    "Backed off": lambda run: run["backoff_db"] and f"{run['backoff_db']:g} dB",
    "Frequency": lambda run: format_quantity(run["frequency_hz"], "Hz", 7),
    "Seed": lambda run: str(run["seed"]),
    "Bench": lambda run: "simulated" if run["simulated"] else "real",
    "Notes": lambda run: "; ".join(run["notes"]),
}


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"


def _fields(store: Store, run: RunRecord, first: RunRecord) -> dict[str, Any]:
    header, result = run.header, run.result
    return {
        "run_id": run.run_id,
        "status": run.status,
        "strategy": header.strategy or header.kind,
        "options": header.options.get("strategy_options", {}),
        "code_sha256": header.options.get("code", {}).get("sha256"),
        "start_from": header.options.get("start_from"),
        "seed": header.seed,
        "budget": header.budget,
        "readings": run.readings,
        **{key: result.get(key) for key in _RESULT_KEYS},
        "share_of_optimum": share_of_optimum(result),
        "over_first_db": ratio_db(result.get("p_dc_w") or 0, first.result.get("p_dc_w") or 0),
        "gain_db": run.gain_db,
        "gain_uncertainty_db": gain_uncertainty_db(store, run),
        "tx_gain_db": header.options["tx_gain_db"],
        "backoff_db": _backoff_db(run),
        "frequency_hz": header.options["frequency_hz"],
        "simulated": run.provenance.simulated,
        "notes": store.notes(run),
    }


def _differences(store: Store, run: RunRecord, first: RunRecord) -> Iterator[str]:
    """What else than the strategy could have changed the power."""

    def conditions(run: RunRecord) -> dict[str, object]:
        options, source = run.header.options, run.provenance
        return {
            "being real or simulated": source.simulated,
            "its transmit gain": options["tx_gain_db"],
            "its frequency": options["frequency_hz"],
            "its antennas": options["antennas"],
            "its calibration": store.attachments(run, "calibration"),
            "its bench file": toml_table(source.bench_text, "the bench"),
        }

    own, others = conditions(run), conditions(first)
    yield from (name for name in own if own[name] != others[name])
    if len({_backoff_db(run), _backoff_db(first)} - {None}) > 1:
        yield "the power to which its result was backed off"
    simulated = run.provenance.simulated and first.provenance.simulated
    if simulated and _world_seed(run) != _world_seed(first):
        yield "its simulated channel, which follows the seed"


def _backoff_db(run: RunRecord) -> float | None:
    """How far below the transmit gain its result was measured, if it has one."""
    setting = run.result.get("setting")
    return setting_from_json(setting).backoff_db if setting else None


def _world_seed(run: RunRecord) -> object:
    table: Any = toml_table(run.provenance.bench_text, "the bench")
    return table.get("simulation", {}).get("seed", run.header.world_seed)
