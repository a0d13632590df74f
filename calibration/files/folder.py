"""A bench's calibrations, kept beside its file as in `bench.calibration/switches-001.json`.

No calibration overwrites another's file. Each takes the next number, and the highest one is used.
"""

import json
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from calibration.files.records import PARTS, RECORDS, Part, Record, SwitchRecord, Version
from models.errors import InputError
from models.files.atomic import write_atomically
from models.files.text import decode, read_bytes
from models.files.toml_file import validate

# Carriers closer than this share are one frequency, as far as the parts are concerned.
_SAME_FREQUENCY = 1e-3
_NUMBERS = re.compile(r"\[[-+.,\deE\s]*\]")


@dataclass(frozen=True)
class CalibrationFile:
    name: str
    content: bytes
    record: Record


class CalibratedBench(Protocol):
    """What decides where a bench's calibrations lie, and which of them suit it."""

    @property
    def path(self) -> Path | None: ...

    @property
    def frequency_hz(self) -> float: ...

    @property
    def simulated(self) -> bool: ...


def folder_of(spec: CalibratedBench) -> Path | None:
    """None for a bench that has no file."""
    return spec.path and spec.path.with_name(f"{spec.path.stem}.calibration")


def same_frequency(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=_SAME_FREQUENCY)


def current_files(
    folder: Path | None, spec: CalibratedBench, parts: Collection[Part] = PARTS
) -> list[CalibrationFile]:
    """For each part the latest file made at the bench's frequency, or else the latest of all."""
    found = []
    for part in parts:
        if paths := _numbered(folder, part):
            try:
                latest = read_calibration(paths[max(paths)])
            except InputError as error:
                remedy = f"Delete that file, or run `hil calibrate BENCH {part}`"
                raise InputError(f"{error}. {remedy}") from error
            if latest.record.part != part:
                raise InputError(f"{paths[max(paths)]}: this is a {latest.record.part} calibration")
            found.append(_best(latest, [paths[n] for n in sorted(paths, reverse=True)[1:]], spec))
    return found


def named_files(paths: Sequence[Path], spec: CalibratedBench) -> list[CalibrationFile]:
    """The files that a user names, with the current ones of any folder among them.

    Switches and networks that were fitted together need each other, so one brings the other.
    """
    found: dict[Part, CalibrationFile] = {}
    for path in paths:
        files = current_files(path, spec) if path.is_dir() else [read_calibration(path)]
        if not files:
            raise InputError(f"{path}: this folder holds no calibration")
        if not path.is_dir() and (partner := _partner(files[0].record, path.parent)):
            found.setdefault(partner.record.part, partner)
        found |= {file.record.part: file for file in files}
    return list(found.values())


def read_calibration(path: Path) -> CalibrationFile:
    content = read_bytes(path)
    try:
        table = json.loads(decode(content, str(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: this is not a calibration ({error})") from error
    if not isinstance(table, dict):
        raise InputError(f"{path}: this is not a calibration, which is one JSON object")
    validate(table, Version, str(path))
    kind = RECORDS[validate(table, Record, str(path)).part]
    return CalibrationFile(path.name, content, validate(table, kind, str(path)))


def to_bytes(record: Record) -> bytes:
    """Indented JSON, with each list of numbers on one line."""
    text = json.dumps(record.model_dump(mode="json"), indent=1, allow_nan=False)
    lists = _NUMBERS.sub(lambda found: re.sub(r"\n *", "", found[0].replace(",\n", ", \n")), text)
    return f"{lists}\n".encode()


def save(folder: Path, record: Record) -> Path:
    path = folder / f"{record.part}-{max(_numbered(folder, record.part), default=0) + 1:03}.json"
    write_atomically(path, to_bytes(record))
    return path


def _numbered(folder: Path | None, part: Part) -> dict[int, Path]:
    paths = folder.glob(f"{part}-*.json") if folder is not None else ()
    matches = ((re.fullmatch(rf"{part}-([0-9]+)", path.stem), path) for path in paths)
    return {int(match[1]): path for match, path in matches if match}


def _partner(record: Record, folder: Path) -> CalibrationFile | None:
    def networks_run(of: Record) -> str | None:
        return of.networks if isinstance(of, SwitchRecord) else of.run_id

    if record.part in ("switches", "antenna") and networks_run(record):
        paths = _numbered(folder, "antenna" if record.part == "switches" else "switches")
        for number in sorted(paths):
            with suppress(InputError):
                file = read_calibration(paths[number])
                if networks_run(file.record) == networks_run(record):
                    return file
    return None


def _best(latest: CalibrationFile, older: Sequence[Path], spec: CalibratedBench) -> CalibrationFile:
    def suits(file: CalibrationFile) -> bool:
        made = file.record.conditions
        alike = file.record.part == latest.record.part and made.simulated == spec.simulated
        return alike and same_frequency(made.frequency_hz, spec.frequency_hz)

    if not suits(latest):
        for path in older:
            with suppress(InputError):
                if suits(file := read_calibration(path)):
                    return file
    return latest
