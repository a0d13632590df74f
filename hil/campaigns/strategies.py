"""Users' own strategies in a campaign. Their code is read once, and run only for a point."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hil.runs.changes import require_accepted
from hil.runs.own_strategy import OwnStrategy, own_strategy
from models.errors import InputError
from models.files.python_file import names_python_file
from models.files.toml_file import suggest


def own_strategies(names: Iterable[str], folder: Path) -> dict[str, OwnStrategy]:
    """Those of `names` that are a user's, by the name that the campaign file gives them."""
    found = {name: own for name in dict.fromkeys(names) if (own := own_strategy(name, folder))}
    for name, own in found.items():
        if names_python_file(name):
            _check_defined(own)
    return found


def accepted_edits(
    strategies: Mapping[str, OwnStrategy], options: Mapping[str, Any], accepted: bool
) -> Iterator[str]:
    """Warnings about code that is no longer what a campaign of these `options` began with."""
    for name, own in strategies.items():
        changes = own.changes(options["code"][name], options.get("modules", {}).get(name, {}))
        yield from require_accepted(changes, f"the strategy {name}", accepted)


def _check_defined(own: OwnStrategy) -> None:
    """Finds a misspelt name in the dry run. Any way of binding it passes."""
    nodes, name = list(ast.walk(ast.parse(own.source))), own.name.rpartition(":")[2]
    defined = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    bound = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    if name not in (*defined, *bound) and "*" not in bound:
        raise InputError(f"{own.path} defines no {name!r}; {suggest(name, defined)}")
