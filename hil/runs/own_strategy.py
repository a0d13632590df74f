"""A user's strategy: finding its code, recording it with a run, and finding it again.

The text that a run stores is evidence, and is never executed. Resume and replay run the file that
the user named, after checking that it is still that text.
"""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import wraps
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hil.runs.changes import changed_files, require_accepted
from hil.runs.store.record import Attachment, RunRecord
from hil.strategies.registry import STRATEGIES
from models.errors import InputError
from models.files.digests import hashes
from models.files.neighbours import Neighbours
from models.files.python_file import PythonFile, describe_exception, names_python_file

if TYPE_CHECKING:
    from hil.strategies.trial import Trial

ENTRY_POINT_GROUP = "pixel_wpt_hil.strategies"
Function: TypeAlias = Callable[["Trial"], object]
# A built-in name, an entry point's, "mine.py:search", or the function itself.
Strategy: TypeAlias = str | Function


class StrategyError(InputError):
    """A user's strategy raised the exception that is this one's `__cause__`."""


@dataclass(frozen=True)
class OwnStrategy:
    """`name` is for displays. `reference` finds the code again, and is None for a callable.

    `source` is the text of the file at `path`, or a callable's own lines. `neighbours` are the
    modules that it imports from beside itself.
    """

    name: str
    reference: str | None
    path: Path | None
    source: bytes = field(repr=False)
    _load: Callable[[], Function] = field(repr=False)
    neighbours: Neighbours = field(default_factory=Neighbours)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def hashes(self) -> dict[str, str]:
        """Of its `neighbours`."""
        return hashes(self.neighbours.digests())

    def changes(self, sha256: str | None, modules: Mapping[str, str]) -> list[str]:
        """How it differs from the code that had this `sha256` and these `hashes`."""
        changes = ["its text is not the same"] * (self.sha256 != sha256)
        return changes + changed_files(modules, self.neighbours.digests())

    def header_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """What a run's header keeps of the code and of the user's `options` for it."""
        code = {"reference": self.reference, "sha256": self.sha256, "modules": self.hashes}
        return {"code": code, "strategy_options": _as_stored(options)}

    def attachment(self, prefix: str = "") -> Attachment:
        name = self.path.name if self.path else "strategy.py"
        return Attachment("strategy", prefix + name, self.source)

    def load(self) -> Function:
        """Run the user's file. The function that this gives raises `StrategyError`."""
        self.neighbours.refresh()
        function = self._load()
        try:
            inspect.signature(function).bind(None)
        except TypeError:
            raise InputError(f"{self.name} must take one argument, the trial") from None
        except ValueError:
            pass  # Some compiled functions have no signature.

        @wraps(function)
        def call(trial: "Trial") -> object:
            try:
                return function(trial)
            except (Exception, SystemExit) as error:
                raise StrategyError(describe_exception(error, self.path)) from error

        return call


def installed_strategies() -> tuple[str, ...]:
    """The names that other packages offer."""
    return tuple(sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(STRATEGIES)))


def own_strategy(strategy: Strategy, folder: Path = Path()) -> OwnStrategy | None:
    """None for a name that is no user's. This reads the code, but does not run it."""
    if callable(strategy):
        return _from_callable(strategy)
    if not isinstance(strategy, str):
        raise InputError(f'a strategy is a name, "mine.py:search" or a function, not {strategy!r}')
    if names_python_file(strategy):
        return _from_file(PythonFile.read(strategy, folder, "mine.py:search"))
    if strategy not in STRATEGIES and strategy in installed_strategies():
        return _from_entry_point(strategy)
    return None


def strategy_again(
    run: RunRecord, given: Strategy | None, accept_changes: bool
) -> tuple[OwnStrategy | None, list[str]]:
    """The code of a stored run as it is now, and the warning if a change to it was accepted."""
    code, name = run.header.options.get("code"), run.header.strategy
    if code is None:
        if given not in (None, name):
            raise InputError(f"run {run.run_id} used {name}, and cannot change its strategy")
        return None, []
    remedy = (
        f"name it with --strategy FILE.py:NAME. `hil runs show {run.run_id} --json` has its text"
    )
    if given is None and code["reference"] is None:
        raise InputError(
            f"run {run.run_id} was given the function {name}: pass it again, or {remedy}"
        )
    try:
        own = own_strategy(given or code["reference"])
    except InputError as error:
        raise InputError(f"{error}; {remedy}") if given is None else error from None
    if own is None:
        raise InputError(f"{given or name} is no installed strategy of a user's: {remedy}")
    changes = own.changes(code["sha256"], code.get("modules", {}))
    if own.name.rpartition(":")[2] != name.rpartition(":")[2]:
        changes.append(f"it was {name}")
    return own, require_accepted(changes, f"the strategy {own.name}", accept_changes)


def _from_file(file: PythonFile) -> OwnStrategy:
    file.tree()

    def load() -> Function:
        function = file.load()

        @wraps(function)
        def beside_its_file(trial: "Trial") -> object:
            with file.beside():
                return function(trial)

        return beside_its_file

    name, reference = (f"{path}:{file.name}" for path in (file.path.name, file.path))
    neighbours = Neighbours.of(file.path, file.source)
    return OwnStrategy(name, reference, file.path, file.source, load, neighbours)


def _from_entry_point(name: str) -> OwnStrategy:
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]

    def attempt(step: Callable[[], Any]) -> Any:
        try:
            return step()
        except Exception as error:
            problem = describe_exception(error, None)
            raise InputError(
                f"the strategy {name} ({entry.value}) does not load: {problem}"
            ) from error

    module = attempt(lambda: find_spec(entry.module))
    path = Path(getattr(module, "origin", None) or entry.module)
    source = attempt(path.read_bytes)
    neighbours = Neighbours.of(path, source, module)
    return OwnStrategy(name, name, path, source, lambda: attempt(entry.load), neighbours)


def _from_callable(function: Function) -> OwnStrategy:
    inner = inspect.unwrap(getattr(function, "func", function))
    inner = inner if inspect.isroutine(inner) else type(inner)
    path, source = None, ""
    # One that was typed at a prompt has no file, and perhaps no text.
    with suppress(OSError, TypeError):
        path = Path(inspect.getfile(inner)).absolute()
        source = inspect.getsource(inner)
    # The module's name keeps a function called `random` apart from our own.
    name = f"{inner.__module__}:{inner.__name__}"
    return OwnStrategy(name, None, path, source.encode(errors="replace"), lambda: function)


def _as_stored(options: Mapping[str, Any]) -> Any:
    """The first run sees the options as a resumed one will."""
    try:
        return json.loads(json.dumps(dict(options), allow_nan=False, default=lambda v: v.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "a strategy's options are stored with the run, so they must be finite numbers, text, "
            f"or lists and dictionaries of those, not {options!r:.200}"
        ) from None
