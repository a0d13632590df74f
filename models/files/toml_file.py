"""TOML files read into pydantic models, with one message that names the file and the key."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)

from models.errors import InputError
from models.files.antenna_names import BUNDLED_NAMES, antenna_path
from models.files.text import UNREADABLE
from models.files.toml_messages import RECODE, Key, explain, rank, syntax_message, typed_key
from models.files.toml_messages import suggest as suggest
from models.files.units import parse_frequency, parse_impedance, parse_quantity

_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    """Base of every table in a user's file: frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _unit(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    text = str(path)
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{text!r} holds a backslash escape: write paths with / or in '...'")
    return _folder(info) / Path(text.replace("\\", "/")).expanduser()


def _antenna_path(path: Path, info: ValidationInfo) -> Path:
    bundled = str(path) in BUNDLED_NAMES
    return antenna_path(path, _folder(info)) if bundled else _beside_the_file(path, info)


def _folder(info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder") or Path()


def _whole(value: object) -> int:
    number = value if type(value) is int else parse_quantity(value, "")
    if number != int(number):
        raise InputError(f"{value!r} is not a whole number")
    return int(number)


Frequency = Annotated[float, BeforeValidator(parse_frequency)]  # a carrier: 1 MHz or more
Hertz = Annotated[float, _unit("Hz")]
Volts = Annotated[float, _unit("V")]
Amperes = Annotated[float, _unit("A")]
Watts = Annotated[float, _unit("W")]
Ohms = Annotated[float, _unit("ohm")]
Farads = Annotated[float, _unit("F")]
Henries = Annotated[float, _unit("H")]
Seconds = Annotated[float, _unit("s")]
Decibels = Annotated[float, _unit("dB")]
Dbm = Annotated[float, _unit("dBm")]
Degrees = Annotated[float, _unit("deg")]
Ratio = Annotated[float, _unit("")]  # 0.05, "0,05" or "5 %"
Whole = Annotated[int, BeforeValidator(_whole)]  # unlike int, it refuses true
Impedance = Annotated[
    complex,
    PlainValidator(parse_impedance),
    PlainSerializer(lambda z: [z.real, z.imag], when_used="json"),
]
RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
AntennaPath = Annotated[Path, AfterValidator(_antenna_path)]  # or a bundled antenna's name


def format_check(kind: str, readable: int) -> AfterValidator:
    """For a file's `format` key. `kind` is such as "bench file"."""

    def check(version: int) -> int:
        if version != readable:
            raise InputError(
                f"this is a {kind} of format {version}, and this release reads format "
                f"{readable}: upgrade pixel-wpt-hil"
            )
        return version

    return AfterValidator(check)


def toml_table(text: str, source: str) -> dict[str, Any]:
    """The text's top-level table, not yet validated."""
    try:
        table = tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(syntax_message(text, source, error)) from error
    if UNREADABLE in text and UNREADABLE in repr(table):
        lines = [line for line in enumerate(text.split("\n"), 1) if UNREADABLE in line[1]]
        number, _ = min(lines, key=lambda line: UNREADABLE not in line[1].partition("#")[0])
        raise InputError(f"{source}, line {number}: {RECODE}")
    return table


def validate(
    table: Mapping[str, Any],
    model: type[_Model],
    source: str,
    folder: Path | None = None,
    within: Key = (),
) -> _Model:
    """`table` as a `model`. `within` is the table's own key, such as ("instruments", "radio")."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=rank)
        key = [*within, *typed_key(table, error)]
        raise key_error(source, key, explain(error, model)) from failure


def key_error(source: str, key: Key, problem: str) -> InputError:
    """Such as "bench.toml: tx[0].radio: ...", for checks that are made after validation."""
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
    return InputError(": ".join(filter(None, (source, name.removeprefix("."), problem))))
