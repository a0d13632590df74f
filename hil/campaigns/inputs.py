"""What a campaign reads besides its own text, and what of that has changed when it resumes."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from calibration.files.folder import folder_of
from hil.bench import BenchSpec
from hil.campaigns.campaign import Campaign
from hil.campaigns.schema import CampaignFile
from hil.campaigns.stored import StoredCampaign
from hil.runs.changes import (
    bench_changes,
    bench_contents,
    changed_files,
    changed_keys,
    require_accepted,
)
from hil.runs.replay import software_changes
from models.errors import InputError
from models.files.digests import FileDigest, file_digests, hashes
from models.files.neighbours import Neighbours
from models.files.python_file import PythonFile
from models.files.text import MEGABYTE, read_text


def input_contents(plan: Campaign) -> dict[str, Any]:
    """For the campaign's options."""
    steps = range(len(plan.file.step))
    files = _settings_tables(plan.file, steps) | _read_at_points(plan.file, steps, plan.path.parent)
    return {
        **bench_contents(plan.bench),
        "code": {name: own.sha256 for name, own in plan.strategies.items()},
        "modules": {name: own.hashes for name, own in plan.strategies.items()},
        "step_files": hashes(files),
        "calibrations": hashes(_calibrations(plan.bench)),
    }


def accepted_changes(
    stored: StoredCampaign, file: CampaignFile, spec: BenchSpec, steps: range, accepted: bool
) -> Iterator[str]:
    """The warnings to give, if it may go on. `steps` are those that have work left."""
    if spec.simulated != stored.simulated:
        raise InputError("one campaign cannot mix simulated and real readings: start a new one")
    changes = bench_changes(stored.bench_text, stored.options, spec)
    yield from require_accepted([*changes, *_recalibrated(stored, spec)], spec.name, accepted)
    name, before = str(stored.path), stored.options.get("step_files", {})
    changes = changed_files(before, _settings_tables(file, steps))
    if stored.path.exists():
        changes += changed_keys(stored.text, read_text(stored.path, MEGABYTE), name)
    for sentence in require_accepted(changes, name, accepted):
        yield f"{sentence}. The campaign goes on as it was first written"
    changes = changed_files(before, _read_at_points(file, steps, stored.path.parent))
    yield from require_accepted(changes, f"a file that {name} names", accepted)
    if run_id := stored.latest_run_id():
        yield from software_changes(stored.store.find(run_id))


def _settings_tables(file: CampaignFile, steps: range) -> dict[str, FileDigest]:
    """Their rows were copied into the points."""
    return file_digests({f"step[{n}].settings": file.sweep_of(n).settings for n in steps})


def _read_at_points(file: CampaignFile, steps: range, folder: Path) -> dict[str, FileDigest]:
    """Codebooks and code. Edited modules are also made to load again, so that the digests hold."""
    found = file_digests({f"step[{n}].codebook": file.sweep_of(n).codebook for n in steps})
    calls = {getattr(file.step[n], key) for n in steps for key in ("call", "read")}
    for call in sorted(filter(None, calls)):
        with suppress(InputError):  # The call itself will say what is wrong.
            code = PythonFile.read(call, folder, "")
            neighbours = Neighbours.of(code.path, code.source)
            neighbours.refresh()
            found[call] = FileDigest(code.path.name, code.sha256)
            found |= neighbours.digests(f"{call}/")
    return found


def _calibrations(spec: BenchSpec) -> dict[str, FileDigest]:
    """All of them, since each frequency of a sweep may choose another."""
    folder = folder_of(spec)
    return file_digests({path.name: path for path in folder.glob("*-*.json")} if folder else {})


def _recalibrated(stored: StoredCampaign, spec: BenchSpec) -> list[str]:
    """A run keeps the model that it began with, but each later point reads the folder again."""
    if (before := stored.options.get("calibrations")) is None:
        return []
    now, store = hashes(_calibrations(spec)), stored.store
    own = {
        hashlib.sha256(made.content).hexdigest()
        for run in store.campaign_runs(stored.campaign_id)
        for made in store.attachments(run, "calibrated")
    }
    return [
        f"the calibration {name} is "
        + ("gone" if name not in now else "not the same" if name in before else "new")
        for name in sorted({*before, *now})
        if before.get(name) != now.get(name) and now.get(name) not in own
    ]
