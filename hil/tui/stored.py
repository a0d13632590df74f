"""Reading earlier runs for the screen. What takes a store belongs on another thread."""

from hil.reports.describe import finding_fields, provenance_fields, result_fields
from hil.runs.result import stored_result
from hil.runs.store import Store
from hil.runs.store.record import RunRecord, setting_from_json
from hil.tui.job_runner import JobRunner
from hil.tui.trace import Trace
from models.errors import InputError
from models.files.formatting import decibels, watts


def run_row(run: RunRecord) -> tuple[str, ...]:
    return (
        run.run_id,
        run.status,
        run.header.strategy,
        str(run.readings),
        watts(run.result.get("p_dc_w")),
        decibels(run.gain_db),
        "sim" if run.provenance.simulated else "real",
    )


def matching_runs(store: Store, words: str, most: int) -> list[RunRecord]:
    """The latest runs first, of those whose row and notes hold every one of the words."""
    if not (wanted := words.casefold().split()):
        return store.runs(most)[::-1]
    found = []
    for run in reversed(store.runs()):
        text = " ".join([*run_row(run), run.header.campaign_id or "", *store.notes(run)]).casefold()
        if all(word in text for word in wanted):
            found.append(run)
        if len(found) == most:
            break
    return found


def details(store: Store, run: RunRecord) -> list[tuple[str, str]]:
    """What `hil runs show` prints, with the notes and warnings first."""
    result = stored_result(store, run)
    return [
        *((entry.kind.capitalize(), entry.text) for entry in store.log(run) if entry.kind != "end"),
        *([("Readings", f"{run.readings:,}")] if result is None else result_fields(result)),
        *finding_fields(run),
        *provenance_fields(run, store.attachment_names(run)),
    ]


async def load_best(runner: JobRunner, run: RunRecord) -> bool:
    """Load a search's final setting, or else that of the run's strongest reading."""

    def load() -> bool:
        if "setting" in run.result:
            runner.manual_setting.load(run, setting_from_json(run.result["setting"]))
            return True
        with Store(runner.store) as store:
            if (best := Trace.of(store.readings(run)).best) is None:
                raise InputError(f"run {run.run_id} measured no power, so it has no best setting")
        runner.manual_setting.load(run, best)
        return True

    if loaded := bool(await runner.attempt(load)):
        runner.live.say(f"Loaded the best setting of run {run.run_id}.")
    return loaded
