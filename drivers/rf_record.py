"""A file for each radio that may be transmitting. It outlives whatever fails to mute the radio."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from drivers.locks import shared_path, this_process, write_shared

_FORMAT, _SUFFIX = 1, ".rf"


@dataclass(frozen=True)
class RfRecord:
    """`place` is the radio's bench file and name. It stands in where `address` is not known."""

    address: str | None
    place: str

    @property
    def key(self) -> str:
        return self.address or self.place

    def write(self) -> None:
        self.clear()
        fields = {"format": _FORMAT, "place": self.place, "holder": this_process()}
        write_shared(self._path, json.dumps(fields))

    def clear(self) -> None:
        """The radio is confirmed silent."""
        for path in self._found():
            with suppress(OSError):
                path.unlink()

    def holder(self) -> str | None:
        """The process that last opened the radio, unless it is known to have silenced it."""
        return next(iter(self._found().values()), None)

    @property
    def _path(self) -> Path:
        return shared_path(self.key, _SUFFIX, lasting=True)

    def _found(self) -> dict[Path, str]:
        own, found = self._path, {}
        for path in own.parent.glob(f"*{_SUFFIX}"):
            with suppress(OSError, ValueError, KeyError, TypeError):
                fields = json.loads(path.read_bytes())
                if path == own or fields["place"] == self.place:
                    found[path] = str(fields["holder"])[:400]
        return found


def radio_place(bench: Path | None, name: str) -> str:
    return f"{name} of {bench.resolve() if bench else 'a bench with no file'}"
