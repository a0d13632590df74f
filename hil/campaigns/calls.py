"""A step's call to the user's own function, written "positioner.py:move"."""

import ast
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from drivers.errors import BenchFault
from models.errors import InputError
from models.files.python_file import PythonFile
from models.files.toml_file import suggest

_EXAMPLE = "positioner.py:move"


class CallFailed(BenchFault):
    """The receiver's place is now unknown, so later points would carry the wrong label."""


def check_call(call: str, arguments: Mapping[str, Any], folder: Path) -> None:
    """Reads the file without running it, since importing it may already move something."""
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
        if needed not in arguments:
            raise InputError(f"{name} needs {needed!r}: add it to the step's arguments")


class Caller:
    """Imports each file once, so that it can keep a connection to its positioner."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def __call__(self, call: str, arguments: Mapping[str, Any]) -> None:
        try:
            file = PythonFile.read(call, self._folder, _EXAMPLE)
        except InputError as error:
            raise CallFailed(str(error)) from error
        try:
            if file.path not in self._modules:
                self._modules[file.path] = file.run()
            with file.beside():
                getattr(self._modules[file.path], file.name)(**arguments)
        except (Exception, SystemExit) as error:
            raise CallFailed(f"{call} raised {type(error).__name__}: {error}") from error
