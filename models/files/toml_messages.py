"""Errors of tomllib and pydantic, put in the words of someone who typed the file."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from models.files.text import UNREADABLE

Key = Sequence[str | int]
RECODE = "the file is in an unknown code page: save it as UTF-8"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A did-you-mean question if one of the choices is close, or else a list of them."""
    names = {name.lower(): name for name in choices}
    close = difflib.get_close_matches(word.lower()[:100], names, n=1)
    if close:
        return f'did you mean "{names[close[0]]}"?'
    return f"choose from {', '.join(names.values())}" if names else "there are none"


def rank(error: ErrorDetails) -> tuple[int, int]:
    order = {"extra_forbidden": 0, "value_error": 1}
    return order.get(error["type"], 2), -len(error["loc"]) if error["type"] not in order else 0


def typed_key(table: Any, error: ErrorDetails) -> Iterator[str | int]:
    """The error's location without the names that pydantic adds for the members of a union."""
    for position, part in enumerate(error["loc"], 1):
        if (isinstance(table, Mapping) and part in table) or (
            isinstance(table, list) and isinstance(part, int) and part < len(table)
        ):
            table = table[part]  # type: ignore[index]
            yield part
        elif error["type"] == "missing" and position == len(error["loc"]):
            yield part


def explain(error: ErrorDetails, model: type[BaseModel]) -> str:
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


def _known_keys(model: type[BaseModel], parents: Key) -> list[str]:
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


def syntax_message(text: str, source: str, error: Exception) -> str:
    last = text.rstrip().count("\n") + 1
    message = str(error).replace("(at end of document)", f"(at line {last}, column 1)")
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    if not found:
        return f"{source}: not valid TOML: {error!s:.200}"
    problem, line = found[1], text.split("\n")[int(found[2]) - 1].strip()[:120]
    if UNREADABLE in line.partition("#")[0]:
        problem = RECODE
    elif re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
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
