"""A step's call to the user's own function, written "positioner.py:move"."""

import ast
import inspect
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from drivers.errors import BenchFault
from hil.campaigns.columns import Cell, returned_cells
from hil.interrupts import on_own_stack
from models.errors import InputError
from models.files.python_file import PythonFile
from models.files.toml_file import suggest

_EXAMPLE = "positioner.py:move"
# What a step's `read` may ask for. A power sensor needs the frequency for its own correction.
READ_ARGUMENTS = ("frequency_hz", "tx_gain_db")


class CallFailed(BenchFault):
    """The receiver's place is now unknown, so later points would carry the wrong label."""


def check_call(
    call: str, arguments: Collection[str], folder: Path, offered: Collection[str] = ()
) -> None:
    """Reads the file without running it, since importing it may already move something.

    The function must take all of `arguments`, and may take any of `offered`.
    """
    file = PythonFile.read(call, folder, _EXAMPLE)
    path, name = file.path, file.name
    functions = {node.name: node for node in file.tree().body if isinstance(node, ast.FunctionDef)}
    if name not in functions:
        raise InputError(f"{path} defines no function {name!r}; {suggest(name, functions)}")
    if functions[name].decorator_list:
        return
    signature = functions[name].args
    positional = [argument.arg for argument in signature.args]
    keywords = dict(zip((a.arg for a in signature.kwonlyargs), signature.kw_defaults, strict=True))
    for given in arguments:
        if signature.kwarg is None and given not in (known := [*positional, *keywords]):
            raise InputError(f"{name} takes no argument {given!r}; {suggest(given, known)}")
    required = positional[: len(positional) - len(signature.defaults)]
    for needed in (*required, *(key for key, default in keywords.items() if default is None)):
        if offered and needed not in offered:
            raise InputError(f"{name} needs {needed!r}, but can be given only {', '.join(offered)}")
        if needed not in (*arguments, *offered):
            raise InputError(f"{name} needs {needed!r}: add it to the step's arguments")


class Caller:
    """Imports each file once, so that it can keep a connection to its positioner."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def __call__(
        self, call: str, arguments: Mapping[str, Any], offered: Mapping[str, Any] | None = None
    ) -> dict[str, Cell]:
        """What the function returns, as columns. It gets those of `offered` that it names."""
        try:
            file = PythonFile.read(call, self._folder, _EXAMPLE)
        except InputError as error:
            raise CallFailed(str(error)) from error
        try:
            if file.path not in self._modules:
                self._modules[file.path] = file.run()
            with file.beside():
                function = getattr(self._modules[file.path], file.name)
                named = inspect.signature(function).parameters if offered else ()
                wanted = {key: value for key, value in (offered or {}).items() if key in named}
                returned = on_own_stack(partial(function, **arguments, **wanted))
        except (Exception, SystemExit) as error:
            raise CallFailed(f"{call} raised {type(error).__name__}: {error}") from error
        try:
            with file.beside():  # A generator's code runs only now.
                return returned_cells(file.name, returned)
        except (Exception, SystemExit) as error:
            raise CallFailed(f"what {call} returned cannot be kept: {error}") from error
