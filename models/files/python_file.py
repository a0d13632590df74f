"""Users' own Python files, which they name as in "mine.py:search". Nothing else is ever run."""

import ast
import hashlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from models.errors import InputError
from models.files.text import read_bytes
from models.files.toml_file import suggest

# The innermost calls say where it failed; more of a deep recursion would only bury the message.
_MOST_FRAMES = 6


def names_python_file(reference: str) -> bool:
    """Whether `reference` is meant as a file of code, even if it lacks the name within it."""
    return any(text.strip().lower().endswith(".py") for text in reference.rsplit(":", 1))


def named_file(reference: str, folder: Path) -> Path | None:
    """The file in "mine.py:search", whether or not it is there."""
    file = reference.rpartition(":")[0].strip().replace("\\", "/")
    return (folder / Path(file).expanduser()).absolute() if file.lower().endswith(".py") else None


@dataclass(frozen=True)
class PythonFile:
    """A file's bytes, read once so that what is checked, stored and run is the same.

    `name` is the function or class that was asked for.
    """

    path: Path
    name: str
    source: bytes = field(repr=False)

    @classmethod
    def read(cls, reference: str, folder: Path, example: str) -> Self:
        """Runs nothing. A relative path is taken from `folder`; `example` is for the error."""
        path, name = named_file(reference, folder), reference.rpartition(":")[2].strip()
        if path is None or not name.isidentifier():
            raise InputError(f'{reference!r} should be a file and a name in it, as in "{example}"')
        if b"\0" in (source := read_bytes(path)):
            raise InputError(f"{path}: Python cannot read UTF-16 or binary files: save it as UTF-8")
        return cls(path, name, source)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def tree(self) -> ast.Module:
        """For checks that must not run the file, since that may already move something."""
        try:
            return ast.parse(self.source, str(self.path))
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}") from error

    def run(self) -> ModuleType:
        """A new module each time, so that nothing carries over. Its exceptions are not caught."""
        code = compile(self.tree(), str(self.path), "exec", dont_inherit=True)
        module = ModuleType(f"hil_user_{self.path.stem}")
        module.__file__ = str(self.path)
        # Dataclasses look their module up by name.
        sys.modules[module.__name__] = module
        with self.beside():
            exec(code, vars(module))
        return module

    def defined(self) -> dict[str, Any]:
        """Run the file and give all of its names. Any failure is an `InputError`."""
        self.tree()
        try:
            return vars(self.run())
        except (Exception, SystemExit) as error:
            raise InputError(describe_exception(error, self.path)) from error

    def load(self, defined: dict[str, Any] | None = None) -> Any:
        """What the file calls `name`. It is run, unless what it `defined` is at hand."""
        names = defined or self.defined()
        if not callable(names.get(self.name)):
            own = [n for n, v in names.items() if getattr(v, "__module__", "") == names["__name__"]]
            raise InputError(f"{self.path} defines no {self.name!r}; {suggest(self.name, own)}")
        return names[self.name]

    @contextmanager
    def beside(self) -> Iterator[None]:
        """Let the file import its neighbours. They come last, and so hide no package."""
        sys.path.append(folder := str(self.path.parent))
        try:
            yield
        finally:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def describe_exception(error: BaseException, path: Path | None, call: str = "") -> str:
    """The exception, and the lines of `path` and of the files beside it that led to it.

    If it passed through none of them, as when a function takes other arguments, `call` is named.
    """
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if path and Path(f.filename).absolute().parent == path.parent]
    what = f"{type(error).__name__}: {error}".removesuffix(": ")
    if call and not own:
        return f"{call} raised {what}"
    if not (shown := (own or frames[-1:])[-_MOST_FRAMES:]):
        return what
    places = [f"{frame.filename}, line {frame.lineno}" for frame in shown]
    calls = (f"  {at}, in {f.name}: {f.line}" for at, f in zip(places, shown, strict=True))
    lines = [f"    {shown[0].line}"] if len(shown) == 1 else calls
    return "\n".join([f"{places[-1]}: {what}", *lines]).rstrip()
