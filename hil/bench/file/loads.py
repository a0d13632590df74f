"""Which table of a bench file describes each antenna's loads, and the part that it gives."""

from pathlib import Path

from hil.bench.file.schema import BenchFile, EndTable
from models.errors import InputError
from models.files.part_tables import SwitchTable, VaractorTable
from models.files.toml_file import key_error
from models.formats.load_files import files_of, switch_part, varactor_part
from models.load_part import LoadPart

Key = tuple[str | int, ...]
LoadTable = SwitchTable | VaractorTable
_DESCRIPTIONS = (("junction_capacitance", "junction_potential", "grading"), ("table",), ("files",))
_LIMITS = ("min_bias", "max_bias")


def load_table(file: BenchFile, key: Key, end: EndTable) -> tuple[Key, LoadTable]:
    """The antenna's own keys, or else the bench's; and the key to blame for a fault in them."""
    if end.varactors is not None:
        if end.varactor is None:
            return ("varactors",), file.varactors
        return (*key, "varactor"), overridden(file.varactors, end.varactor)
    if own := {
        name: getattr(end, name) for name in SwitchTable.model_fields.keys() & end.model_fields_set
    }:
        shared = {} if "states" in own else {"on": file.switches.on, "off": file.switches.off}
        return key, SwitchTable().model_copy(update=shared | own)
    return ("switches",), file.switches


def overridden(table: VaractorTable, changes: VaractorTable) -> VaractorTable:
    """A diode that is described in another way keeps only the limits."""
    given = {
        name: getattr(changes, name)
        for name in VaractorTable.model_fields.keys() & changes.model_fields_set
    }
    ways = [
        given.keys() & keys or any(getattr(table, k) is not None for k in keys)
        for keys in _DESCRIPTIONS
    ]
    if sum(map(bool, ways)) > 1:
        table = VaractorTable().model_copy(update={name: getattr(table, name) for name in _LIMITS})
    return table.model_copy(update=given)


class PartReader:
    """Reads each distinct table once. `files` are the vendors' files that the tables name."""

    def __init__(self, source: str, frequency_hz: float) -> None:
        self._source, self._frequency_hz = source, frequency_hz
        self._parts: list[tuple[LoadTable, LoadPart]] = []
        self.files: dict[Path, None] = {}

    def part(self, key: Key, table: LoadTable) -> LoadPart:
        for known, part in self._parts:
            if known == table:
                return part
        try:
            part = switch_part(table) if isinstance(table, SwitchTable) else varactor_part(table)
            part.at(self._frequency_hz)
        except InputError as error:
            raise key_error(self._source, key, str(error)) from error
        self._parts.append((table, part))
        self.files |= dict.fromkeys(files_of(table))
        return part
