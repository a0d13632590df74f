"""The strategies of a comparison, with all the code that a worker needs to run them."""

import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hil.runs.own_strategy import OwnStrategy, Strategy, own_strategy
from models.errors import InputError
from models.files.neighbours import Neighbours
from models.files.python_file import names_python_file

# More cannot be told apart in a plot.
MAX_STRATEGIES = 20


@dataclass(frozen=True, eq=False)
class ComparedStrategy:
    """`options` are its runs' `Header.options`.

    `identity` changes with anything that could change its runs.
    """

    label: str
    own: OwnStrategy | None
    options: Mapping[str, Any]
    identity: object

    @property
    def is_function(self) -> bool:
        return self.own is not None and self.own.reference is None

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Offer the modules beside its file, as copies if this machine's files are not the same.

        Each run imports them anew, so that its answer does not depend on what ran before it.
        """
        own = self.own
        beside = own.neighbours if own and names_python_file(own.reference or "") else Neighbours()
        with tempfile.TemporaryDirectory() as copies:
            if not all(_holds(beside.folder / key, text) for key, text in beside.sources.items()):
                for key, text in beside.sources.items():
                    Path(copies, key).parent.mkdir(parents=True, exist_ok=True)
                    Path(copies, key).write_bytes(text)
            beside.refresh()
            earlier = beside.unload()
            sys.path.append(copies)
            try:
                yield
            finally:
                sys.path.remove(copies)
                beside.unload()
                replace(beside, folder=Path(copies)).unload()
                sys.modules.update(earlier)


def read_strategies(
    strategies: Sequence[Strategy], options: Mapping[str, Any]
) -> list[ComparedStrategy]:
    """This reads the users' files, but does not run them."""
    if not 1 <= len(strategies) <= MAX_STRATEGIES:
        raise InputError(
            f"name from 1 to {MAX_STRATEGIES} strategies, as in "
            "--strategy adaptive --strategy mine.py:search"
        )
    compared: list[ComparedStrategy] = []
    for position, strategy in enumerate(strategies):
        own = own_strategy(strategy)
        label = strategy if isinstance(strategy, str) else own.name if own else ""
        if strategy in strategies[:position]:
            raise InputError(f"the strategy {label} is named twice")
        if any(one.label == label for one in compared):
            label += f" #{position + 1}"
        compared.append(_compared(label, own, options))
    if options and not any(one.own for one in compared):
        raise InputError("options are for a strategy of your own, and the built-in ones take none")
    return compared


def _compared(label: str, own: OwnStrategy | None, options: Mapping[str, Any]) -> ComparedStrategy:
    if own is None:
        return ComparedStrategy(label, None, {}, label)
    kept = own.header_options(options)
    if own.reference is None:
        # A function's text says nothing of the variables that it uses, so no answer is reused.
        return ComparedStrategy(label, own, kept, secrets.token_hex())
    return ComparedStrategy(
        label, own, kept, (own.name, own.sha256, own.hashes, kept["strategy_options"])
    )


def _holds(path: Path, source: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == source
    return False
