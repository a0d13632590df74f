"""The doctor's checks in one zip file, with all that a bug report needs."""

import io
import json
import logging
import time
import zipfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from hil.bench import BenchSpec, load_bench
from hil.doctor.check import Check
from hil.doctor.examination import examine
from hil.log import line, listening
from hil.runs.control import Control
from hil.runs.events import ignore
from hil.runs.session import software
from hil.runs.store import PathLike
from models.errors import InputError
from models.files.atomic import write_atomically
from models.files.text import MEGABYTE, read_text

FORMAT = 1


def write_bundle(
    bench: BenchSpec | PathLike,
    path: PathLike,
    *,
    transmit: bool = True,
    seed: int = 0,
    on_check: Callable[[Check], None] = ignore,
    control: Control | None = None,
) -> list[Check]:
    """Check the bench as `hil doctor` does, and write the findings and the traffic to a zip file.

    The file is written however the checks end, even if the bench file is refused.
    """
    path = Path(path)
    if path.suffix.lower() != ".zip" or path.is_dir():
        raise InputError(f"{path}: a bundle is a file whose name ends in .zip")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    text = bench.text if isinstance(bench, BenchSpec) else read_text(Path(bench), MEGABYTE)
    checks: list[Check] = []
    lines: list[str] = []
    drivers: dict[str, bytes] = {}
    error = None
    try:
        with listening(logging.DEBUG, lambda record: lines.append(f"{line(record)}\n")):
            spec = bench if isinstance(bench, BenchSpec) else load_bench(Path(bench))
            drivers = {
                f"drivers/{code.sha256[:8]}/{code.path.name}": code.source
                for code in spec.driver_files.values()
            }
            for check in examine(spec, transmit=transmit, seed=seed, control=control):
                checks.append(check)
                on_check(check)
    except BaseException as cause:
        error = f"{type(cause).__name__}: {cause}"
        raise
    finally:
        report = _report(checks) | {"transmit": transmit, "seed": seed, "error": error}
        files = {"report.json": json.dumps(report, indent=2), "log.txt": "".join(lines)}
        write_atomically(path, _zipped({**files, "bench.toml": text, **drivers}))
    return checks


def _report(checks: list[Check]) -> dict[str, object]:
    def found(name: str) -> dict[str, str]:
        return {c.subject: c.detail for c in checks if c.name == name and c.status == "ok"}

    return {
        "format": FORMAT,
        "versions": software() | found("library"),
        "identities": found("identity"),
        "checks": [asdict(check) for check in checks],
    }


def _zipped(files: dict[str, str | bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            entry = zipfile.ZipInfo(name, time.localtime()[:6])
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED)
    return content.getvalue()
