"""The user's own driver files, as a run keeps them. What is kept is never run."""

from collections.abc import Mapping
from typing import Any

from hil.bench import BenchSpec
from hil.runs.store.record import Attachment


def driver_hashes(spec: BenchSpec) -> dict[str, str]:
    """For the key "drivers" of a run's or a campaign's options."""
    return {name: file.sha256 for name, file in spec.driver_files.items()}


def driver_attachments(spec: BenchSpec, prefix: str = "") -> list[Attachment]:
    return [
        Attachment("driver", f"{prefix}{name}/{file.path.name}", file.source)
        for name, file in spec.driver_files.items()
    ]


def changed_drivers(options: Mapping[str, Any], spec: BenchSpec) -> list[str]:
    before = options.get("drivers", {})
    return [
        f"{file.path.name}, the driver of {name}, is not the same"
        for name, file in spec.driver_files.items()
        if before.get(name) != file.sha256
    ]
