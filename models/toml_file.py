"""TOML files read into pydantic models, with one message that names the file and the key."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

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
from pydantic_core import ErrorDetails

from models.errors import InputError
from models.text import MEGABYTE, read_text
from models.units import parse_frequency, parse_impedance, parse_quantity

_Model = TypeVar("_Model", bound=BaseModel)
_Key = Sequence[str | int]


class Section(BaseModel):
    """Base of every table in a user's file: frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _unit(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    text = str(path)
    if not text.isprintable() and re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{text!r} holds a backslash escape: write paths with / or in '...'")
    folder: Path = (info.context or {}).get("folder") or Path()
    return folder / Path(text.replace("\\", "/")).expanduser()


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
Seconds = Annotated[float, _unit("s")]
Metres = Annotated[float, _unit("m")]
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


def read_toml(path: Path | str, model: type[_Model]) -> _Model:
    """The file as a `model`. Its `RelativePath` fields are taken from the file's folder."""
    return parse_toml(read_text(path, MEGABYTE), model, str(path), Path(path).absolute().parent)


def parse_toml(text: str, model: type[_Model], source: str, folder: Path | None = None) -> _Model:
    """`read_toml` for text; `source` names it in errors."""
    return validate(toml_table(text, source), model, source, folder)


def toml_table(text: str, source: str) -> dict[str, Any]:
    """The text's top-level table, not yet validated."""
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(_syntax_message(text, source, error)) from error


def validate(
    table: Mapping[str, Any],
    model: type[_Model],
    source: str,
    folder: Path | None = None,
    within: _Key = (),
) -> _Model:
    """`table` as a `model`. `within` is the table's own key, such as ("instruments", "radio")."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=_rank)
        key = [*within, *_typed_key(table, error)]
        raise key_error(source, key, _explain(error, model)) from failure


def key_error(source: str, key: _Key, problem: str) -> InputError:
    """Such as "bench.toml: tx[0].radio: ...", for checks that are made after validation."""
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
    return InputError(": ".join(filter(None, (source, name.removeprefix("."), problem))))


def suggest(word: str, choices: Iterable[str]) -> str:
    """A did-you-mean question if one of the choices is close, or else a list of them."""
    names = {name.lower(): name for name in choices}
    close = difflib.get_close_matches(word.lower()[:100], names, n=1)
    if close:
        return f'did you mean "{names[close[0]]}"?'
    return f"choose from {', '.join(names.values())}" if names else "there are none"


def _rank(error: ErrorDetails) -> tuple[int, int]:
    order = {"extra_forbidden": 0, "value_error": 1}
    return order.get(error["type"], 2), -len(error["loc"]) if error["type"] not in order else 0


def _typed_key(table: Any, error: ErrorDetails) -> Iterator[str | int]:
    """The error's location without the names that pydantic adds for the members of a union."""
    for position, part in enumerate(error["loc"], 1):
        if (isinstance(table, Mapping) and part in table) or (
            isinstance(table, list) and isinstance(part, int) and part < len(table)
        ):
            table = table[part]  # type: ignore[index]
            yield part
        elif error["type"] == "missing" and position == len(error["loc"]):
            yield part


def _explain(error: ErrorDetails, model: type[BaseModel]) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind == "extra_forbidden":
        *parents, name = error["loc"]
        return f"unknown key; {suggest(str(name), _known_keys(model, parents))}"
    if kind == "missing":
        return "this key is required"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is required"
    if kind in ("literal_error", "union_tag_invalid"):
        expected = context.get("expected") or context["expected_tags"]
        word, choices = context.get("tag", given), re.findall("'([^']*)'", expected)
        hint = suggest(str(word), choices) if choices else f"choose from {expected}"
        return f"{word!r:.60} is not known; {hint}"
    if kind in ("list_type", "tuple_type") and isinstance(given, Mapping):
        return f"write this table's name in double brackets, [[{error['loc'][-1]}]]"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"should be a table with its name in single brackets, not {given!r:.60}"
    message = re.sub("^(Input|Tuple|List|String|Value) | after validation", "", error["msg"])
    return message if kind in ("too_short", "too_long") else f"{message}, not {given!r:.60}"


def _known_keys(model: type[BaseModel], parents: _Key) -> list[str]:
    models = [model]
    for part in parents:
        if fields := [fields[part] for fields in map(_fields, models) if part in fields]:
            models = [inner for field in fields for inner in _models_in(field)]
        elif tagged := list(filter(partial(_has_tag, tag=part), models)):
            models = tagged
    return list(dict.fromkeys(name for found in models for name in _fields(found)))


def _fields(model: type[BaseModel]) -> dict[Any, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _has_tag(model: type[BaseModel], tag: str | int) -> bool:
    return any(tag in get_args(annotation) for annotation in _fields(model).values())


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for inner in get_args(annotation) for model in _models_in(inner)]


def _syntax_message(text: str, source: str, error: Exception) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    if not found:
        return f"{source}: not valid TOML: {error!s:.200}"
    problem, line = found[1], text.split("\n")[int(found[2]) - 1].strip()[:120]
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        problem = "use straight quotes (\"), not a word processor's curly ones"
    elif re.search("[\u00a0\u202f\u200b\u3000]", line):
        problem = "the line holds a no-break or zero-width space: type it again"
    elif "\\" in line:
        problem = "a backslash starts an escape: write paths with / or in single quotes"
    elif "overwrite" in problem or "twice" in problem:
        problem = "this key or table is given twice"
    elif bare := re.fullmatch(r"([\w.-]+)\s*=\s*([^\"'\[{#\s][^\"'#]*?)\s*(#.*)?", line):
        truth = bare[2].lower() in ("true", "false")
        problem = f"write {bare[1]} = " + (bare[2].lower() if truth else f'"{bare[2]}"')
    return f"{source}, line {found[2]}: {line!r} is not valid TOML: {problem}"
