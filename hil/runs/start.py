"""Beginning a search from an earlier run's result, of which the new run keeps its own copy."""

import json
from dataclasses import replace

import numpy as np

from calibration.files.folder import same_frequency
from hil.bench import BenchSpec
from hil.bench.model import fingerprints, layout
from hil.runs.arrays import final_link, whole_channel
from hil.runs.store import Store
from hil.runs.store.record import (
    Attachment,
    RunRecord,
    complexes,
    setting_from_json,
    setting_to_json,
)
from hil.runs.stored_model import file_mode_counts
from hil.strategies.plan import Start
from models.errors import InputError
from models.files.formatting import jsonable
from models.link import Link
from models.mode_counts import mode_counts, resized

FORMAT = 1
# Of our own strategies. A user's function finds the start in its `Trial`.
STARTING_STRATEGY = "adaptive"


def check_start(store: Store, run: RunRecord, spec: BenchSpec) -> None:
    """Refuse a run whose channel would mean nothing on this bench."""
    options = run.header.options
    if run.header.kind != "run":
        problem = f"it is a {run.header.kind} run, and only a search estimates the channel"
    elif not run.result:
        problem = f"it is {run.status}, and has no channel until `hil runs resume` completes it"
    elif "channel" not in store.attachment_names(run):
        problem = (
            f"its search ({run.header.strategy}: {run.reason}) left no estimate of the channel"
        )
    elif layout(link := final_link(store, run)) != layout(spec.link):
        problem = f"{spec.name} has other antennas, switches or combining"
    elif options["environment"] != spec.environment:
        problem = f"its environment was {options['environment']}, and is {spec.environment} here"
    elif file_mode_counts(run.header, link) != mode_counts(spec.link) or (
        # One file may hold an antenna at several frequencies, with a fingerprint for each.
        same_frequency(options["frequency_hz"], spec.frequency_hz)
        and options["antennas"] != fingerprints(spec)
    ):
        problem = f"its channel is in the basis patterns of other antennas than {spec.name} has"
    else:
        return
    raise InputError(f"cannot start from run {run.run_id}: {problem}")


def start_attachment(store: Store, run: RunRecord, spec: BenchSpec, link: Link) -> Attachment:
    """The end of `run`, for a search of `spec` with the model `link`."""
    check_start(store, run, spec)
    channel = whole_channel(store, run)
    assert channel is not None
    scale = 10 ** ((spec.tx_gain_db - run.header.options["tx_gain_db"]) / 20)
    try:
        setting = link.checked(replace(setting_from_json(run.result["setting"]), backoff_db=0.0))
    except InputError as error:
        raise InputError(f"cannot start from run {run.run_id}: {error}") from error
    fields = {
        "format": FORMAT,
        "setting": setting_to_json(setting),
        "channel": jsonable(scale * resized(channel, final_link(store, run), link)),
    }
    return Attachment("start", "start.json", json.dumps(fields).encode())


def stored_start(store: Store, run: RunRecord) -> Start | None:
    if not (found := store.attachments(run, "start")):
        return None
    fields = json.loads(found[0].content)
    if fields["format"] > FORMAT:
        raise InputError(
            f"the start of run {run.run_id} has format {fields['format']}, from a newer release; "
            f"this one reads up to format {FORMAT}"
        )
    channel = np.array([complexes(row) for row in fields["channel"]])
    return Start(channel, setting_from_json(fields["setting"]))
