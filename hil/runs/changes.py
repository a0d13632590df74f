"""Noticing that a file is no longer what a run or campaign began with."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hil.bench import BenchSpec
from hil.bench.model import fingerprints
from hil.runs.driver_files import changed_drivers, driver_hashes
from models.errors import InputError
from models.files.digests import FileDigest, hashes
from models.files.toml_file import toml_table

# Changes named in the message. More would bury the advice that follows them.
_LISTED = 5


def bench_contents(spec: BenchSpec) -> dict[str, Any]:
    """What a run's or a campaign's options keep of the files behind its bench file."""
    return {
        "antennas": fingerprints(spec),
        "drivers": driver_hashes(spec),
        "files": hashes(spec.digests),
    }


def bench_changes(text: str, options: Mapping[str, Any], spec: BenchSpec) -> list[str]:
    """How `spec` differs from the bench of this `text`, whose `bench_contents` are in `options`."""
    changes = changed_keys(text, spec.text, spec.name)
    if fingerprints(spec) != options["antennas"]:
        changes.append("its antennas are not the same")
    changes += changed_drivers(options, spec)
    return changes + changed_files(options.get("files", {}), spec.digests)


def changed_files(before: Mapping[str, str], now: Mapping[str, FileDigest]) -> list[str]:
    """A file with no earlier digest passes.

    Either the text that names it has changed too, or a release that kept no digests began the work.
    """
    edited = (file for key, file in now.items() if before.get(key, file.sha256) != file.sha256)
    return list(dict.fromkeys(f"{file.name} is not the same" for file in edited))


def changed_keys(before: str, now: str, source: str) -> list[str]:
    """Each key whose value differs between two TOML texts. Comments and layout do not count."""
    return list(_differences(toml_table(before, source), toml_table(now, source), ""))


def require_accepted(changes: Sequence[str], source: str, accepted: bool) -> list[str]:
    """The warning to keep about accepted changes, if there are any."""
    if not changes:
        return []
    more = f"; and {len(changes) - _LISTED} more" if len(changes) > _LISTED else ""
    sentence = f"{source} has changed since the start: {'; '.join(changes[:_LISTED])}{more}"
    if not accepted:
        raise InputError(f"{sentence}. Undo that, start afresh, or add --accept-changes")
    return [sentence]


def _differences(before: Any, now: Any, key: str) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for name in {**before, **now}:
            yield from _differences(before.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for number, pair in enumerate(zip(before, now, strict=True)):
            yield from _differences(*pair, f"{key}[{number}]")
    elif before is None or now is None:
        yield f"{key} was {'added' if before is None else 'removed'}"
    elif before != now:
        yield f"{key} was {before!r:.60} and is now {now!r:.60}"
