"""Which table of a bench file describes each antenna's loads, and the part that it gives."""

from pathlib import Path

from hil.bench.file.schema import BenchFile, EndTable
from models.errors import InputError
from models.files.part_tables import SwitchTable, VaractorTable
from models.files.toml_file import key_error
from models.formats.load_files import Doubts, files_of, switch_part, varactor_part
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
    if SwitchTable.model_fields.keys() & end.model_fields_set:
        return key, overridden_switches(file.switches, end)
    return ("switches",), file.switches


def overridden_switches(table: SwitchTable, changes: SwitchTable) -> SwitchTable:
    """`states` replace `on` and `off`, and the reverse. Other files keep the fixture's delay."""
    given = {
        name: getattr(changes, name)
        for name in SwitchTable.model_fields.keys() & changes.model_fields_set
    }
    if "states" in given:
        table = SwitchTable(fixture_delay=table.fixture_delay if files_of(changes) else None)
    elif given.keys() & {"on", "off"}:
        table = table.model_copy(update={"states": None, "fixture_delay": None})
    return table.model_copy(update=given)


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
    """Reads each distinct table once. `files` are the vendors' files that the tables name.

    `lenient` is for a bench that has already run, whose files must not be refused now.
    """

    def __init__(self, source: str, frequency_hz: float, *, lenient: bool = False) -> None:
        self._source, self._frequency_hz = source, frequency_hz
        self._doubts: Doubts = "forgive" if lenient else "keep"
        self._parts: list[tuple[LoadTable, LoadPart]] = []
        self.files: dict[Path, None] = {}

    def part(self, key: Key, table: LoadTable) -> LoadPart:
        for known, part in self._parts:
            if known == table:
                return part
        try:
            if isinstance(table, SwitchTable):
                part = switch_part(table, self._doubts)
            else:
                part = varactor_part(table, self._doubts)
            part.at(self._frequency_hz)
        except InputError as error:
            raise key_error(self._source, key, str(error)) from error
        self._parts.append((table, part))
        self.files |= dict.fromkeys(files_of(table))
        return part
