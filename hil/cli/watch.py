"""A run on the terminal: its progress bar while it goes, and its summary afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hil.cli import output
from hil.cli.options import DEFAULT_STORE
from hil.runs.events import Ended, Event, Listener, Measured, Started, Warned
from models.files.formatting import watts
from models.files.units import format_duration

if TYPE_CHECKING:
    from hil.runs.result import Result


@contextmanager
def watching(store: Path, *, resumable: bool = True) -> Iterator[Listener]:
    """A listener that shows progress and warnings, and says how to resume a run cut short."""
    best_w = 0.0
    with output.progress_bar() as bar:
        task = bar.add_task("starting", total=None)

        def listen(event: Event) -> None:
            nonlocal best_w
            match event:
                case Started():
                    bar.reset(task, total=event.budget, completed=event.readings)
                    if bar.disable:
                        output.note(f"run {event.run_id} started")
                case Measured(tracking=True):
                    now = f"{watts(event.p_dc_w):>8} at {format_duration(event.reading.time_s)}"
                    # Tracking has no budget, so the bar only pulses.
                    bar.tasks[0].total = None
                    bar.update(task, advance=1, description=f"tracking  now  {now}")
                case Measured(step=int(step)):
                    best_w = max(best_w, event.p_dc_w)
                    label = f"{event.purpose:<9} best {watts(best_w):>8}"
                    bar.update(task, completed=step + 1, description=label)
                case Warned():
                    output.warn(event.message)
                case Ended() if event.status != "completed":
                    output.note(
                        f"run {event.run_id} {event.status}; {event.readings} readings are stored"
                    )
                    if resumable and event.status != "tripped":
                        output.note(f"to go on: hil runs resume {event.run_id}{store_flag(store)}")

        yield listen


def store_flag(store: Path) -> str:
    return "" if store == DEFAULT_STORE else f" --store {output.quoted(store)}"


def print_result(result: "Result", store: Path, as_json: bool) -> None:
    from hil.reports.describe import result_fields

    if as_json:
        output.print_json(result_json(result))
        return
    bench = "a simulated bench" if result.simulated else "the bench"
    output.say(f"Run {result.run_id}: {result.strategy} on {bench}", "bold")
    output.print_fields(
        [
            *result_fields(result),
            ("Next", f"hil runs report {result.run_id}{store_flag(store)}"),
        ]
    )


def result_json(result: "Result") -> dict[str, object]:
    from hil.runs.result import LOAD_KEYS

    fields: dict[str, object] = {
        "run_id": result.run_id,
        "status": "completed",
        "strategy": result.strategy,
        "seed": result.seed,
        "simulated": result.simulated,
        "readings": result.readings,
        "p_dc_w": result.p_dc_w,
        "baseline_p_dc_w": result.baseline_p_dc_w,
        "gain_db": result.gain_db,
        "prediction_error": result.prediction_error,
        "tx_coders": result.setting.tx_coders,
        "rx_coders": result.setting.rx_coders,
        "tx_weights": result.setting.tx_weights,
        "backoff_db": result.setting.backoff_db,
        "baseline": result.baseline,
        "reason": result.reason,
        "warnings": result.warnings,
    }
    optional = {
        "rx_weights": result.setting.rx_weights or None,
        "true_p_dc_w": result.true_p_dc_w,
        "optimum_p_dc_w": result.optimum_p_dc_w,
        "share_of_optimum": result.share_of_optimum,
        "channel_file": result.channel_file,
        "channel_moved": result.channel_moved,
        "tracked": result.tracked,
        **{key: getattr(result, key) for key in LOAD_KEYS},
    }
    return fields | {key: value for key, value in optional.items() if value is not None}
