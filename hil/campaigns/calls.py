"""A step's call to the user's own function, written "positioner.py:move"."""

import ast
import importlib.util
import sys
from collections.abc import Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from drivers.errors import BenchFault
from models.errors import InputError
from models.files.text import read_bytes
from models.files.toml_file import suggest


class CallFailed(BenchFault):
    """The receiver's place is now unknown, so later points would carry the wrong label."""


def check_call(call: str, arguments: Mapping[str, Any], folder: Path) -> None:
    """Reads the file without running it, since importing it may already move something."""
    path, name = _split(call, folder)
    if b"\0" in (source := read_bytes(path)):
        raise InputError(f"{path}: Python cannot read UTF-16 or binary files: save it as UTF-8")
    try:
        tree = ast.parse(source, str(path))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from error
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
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
        path, name = _split(call, self._folder)
        # Last on the path: the file finds its neighbours, and they hide no package.
        sys.path.append(str(path.parent))
        try:
            if path not in self._modules:
                self._modules[path] = _import(path)
            getattr(self._modules[path], name)(**arguments)
        except (Exception, SystemExit) as error:
            raise CallFailed(f"{call} raised {type(error).__name__}: {error}") from error
        finally:
            sys.path.remove(str(path.parent))


def _split(call: str, folder: Path) -> tuple[Path, str]:
    file, _, name = call.rpartition(":")
    if not file.strip().lower().endswith(".py") or not name.strip().isidentifier():
        raise InputError(f'{call!r} should be a file and a function, as in "positioner.py:move"')
    return folder / Path(file.strip().replace("\\", "/")).expanduser(), name.strip()


def _import(path: Path) -> ModuleType:
    name = f"hil_campaign_{path.stem}"
    spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(path)))
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} cannot be imported")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
