"""The strategies of a comparison, with all the code that a worker needs to run them."""

import ast
import hashlib
import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.runs.own_strategy import OwnStrategy, Strategy, own_strategy
from models.errors import InputError
from models.files.text import read_bytes

# More cannot be told apart in a plot.
MAX_STRATEGIES = 20


@dataclass(frozen=True, eq=False)
class Entrant:
    """`options` are its runs' `Header.options`. It imports `modules` from its own folder.

    `identity` changes with anything that could change its runs.
    """

    label: str
    own: OwnStrategy | None
    options: Mapping[str, Any]
    modules: Mapping[str, bytes]
    identity: object

    @property
    def is_function(self) -> bool:
        return self.own is not None and self.own.reference is None

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Offer `modules` for import, from copies if this machine's files are not the same."""
        folder = self.own.path.parent if self.own and self.own.path else Path()
        before = set(sys.modules)
        with tempfile.TemporaryDirectory() as copies:
            if not all(_holds(folder / name, source) for name, source in self.modules.items()):
                for name, source in self.modules.items():
                    Path(copies, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(copies, name).write_bytes(source)
            sys.path.append(copies)
            try:
                yield
            finally:
                sys.path.remove(copies)
                # A worker outlives this run, and the next may have other code under these names.
                tops = {Path(name).parts[0].removesuffix(".py") for name in self.modules}
                for name in set(sys.modules) - before:
                    if name.partition(".")[0] in tops:
                        sys.modules.pop(name, None)


def read_entrants(strategies: Sequence[Strategy], options: Mapping[str, Any]) -> list[Entrant]:
    """This reads the users' files, but does not run them."""
    if not 1 <= len(strategies) <= MAX_STRATEGIES:
        raise InputError(
            f"name from 1 to {MAX_STRATEGIES} strategies, as in "
            "--strategy adaptive --strategy mine.py:search"
        )
    entrants: list[Entrant] = []
    for position, strategy in enumerate(strategies):
        own = own_strategy(strategy)
        label = strategy if isinstance(strategy, str) else own.name if own else ""
        if strategy in strategies[:position]:
            raise InputError(f"the strategy {label} is named twice")
        if any(entrant.label == label for entrant in entrants):
            label += f" #{position + 1}"
        entrants.append(_entrant(label, own, options))
    if options and not any(entrant.own for entrant in entrants):
        raise InputError("options are for a strategy of your own, and the built-in ones take none")
    return entrants


def _entrant(label: str, own: OwnStrategy | None, options: Mapping[str, Any]) -> Entrant:
    if own is None:
        return Entrant(label, None, {}, {}, label)
    kept = own.header_options(options)
    if own.reference is None:
        # A function's text says nothing of the variables that it uses, so no answer is reused.
        return Entrant(label, own, kept, {}, secrets.token_hex())
    modules: dict[str, bytes] = {}
    if own.path is not None:
        _gather(own.source, own.path.parent, modules)
    digests = {name: hashlib.sha256(source).hexdigest() for name, source in modules.items()}
    identity = own.name, own.sha256, digests, kept["strategy_options"]
    return Entrant(label, own, kept, modules, identity)


def _gather(source: bytes, folder: Path, modules: dict[str, bytes]) -> None:
    """Add the modules and packages in `folder` that `source` imports, and those that they do."""
    for name in _imported(source):
        package = folder / name
        for path in [folder / f"{name}.py", *sorted(package.rglob("*.py"))]:
            key = path.relative_to(folder).as_posix()
            if key not in modules and path.is_file():
                modules[key] = read_bytes(path)
                _gather(modules[key], folder, modules)


def _imported(source: bytes) -> set[str]:
    """Top-level names, but for ours. A file that does not parse says so when it is imported."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                names.append(node.module)
    return {name.partition(".")[0] for name in names} - {"hil"}


def _holds(path: Path, source: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == source
    return False
