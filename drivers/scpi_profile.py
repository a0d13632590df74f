"""A SCPI instrument's dialect, as data: bundled, chosen by its identity, or in the bench file."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, ClassVar, Self

from pydantic import StringConstraints

from models.files.toml_file import Section, suggest

GENERIC = "generic"

Command = Annotated[str, StringConstraints(pattern=r"^[ -~]{0,200}$")]
Filled = Annotated[Command, StringConstraints(min_length=1)]


class ScpiProfile(Section):
    """An empty command is one that the instrument lacks.

    `like` names the bundled profile that a table in a bench file amends. `makers` and `models`
    match the first two fields of the identity, in capitals and without spaces.
    """

    bundled_file: ClassVar[str]

    like: str = ""
    makers: str = ".*"
    models: str = ".*"
    errors: Command = "SYST:ERR?"
    status_query: Command = "*ESR?"
    joins_queries: bool = False

    @classmethod
    def bundled(cls) -> dict[str, Self]:
        return {name: cls(**table) for name, table in _tables(cls.bundled_file).items()}

    @classmethod
    def name_for(cls, identity: str) -> str:
        maker, model, *_ = *"".join(identity.split()).upper().split(","), ""
        return next(
            name
            for name, profile in cls.bundled().items()
            if re.fullmatch(profile.makers, maker) and re.fullmatch(profile.models, model)
        )

    @classmethod
    def completed(cls, given: object) -> object:
        """The whole table that a bench file's `profile`, a name or a table, stands for."""
        table = {"like": given} if isinstance(given, str) else given
        if not isinstance(table, dict):
            return given
        like, tables = (
            table.get("like", cls.model_fields["like"].default),
            _tables(cls.bundled_file),
        )
        if like == "" and table is given:
            return given
        name = next((name for name in tables if name.lower() == str(like).lower()), None)
        if name is None:
            raise ValueError(f"{like!r:.60} is not known; {suggest(str(like), tables)}")
        merged = {
            key: value | table[key]
            for key, value in tables[name].items()
            if isinstance(value, dict) and isinstance(table.get(key), dict)
        }
        return tables[name] | table | merged | {"like": name}


@cache
def _tables(file_name: str) -> dict[str, dict[str, Any]]:
    return tomllib.loads(files("drivers").joinpath(file_name).read_text(encoding="utf-8"))
