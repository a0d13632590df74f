"""The modules that a user's Python file imports from beside itself. None is run here."""

import ast
import hashlib
import importlib.util
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Self

from models.files.digests import FileDigest

PRODUCT_PACKAGES = ("calibration", "drivers", "hil", "models", "sims")
# What lies beside an installed module are other people's libraries.
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
# What was last offered under each top-level name. Like `sys.modules`, it belongs to the process.
_offered: dict[str, "Neighbours"] = {}


@dataclass(frozen=True)
class Neighbours:
    """`sources` holds each file by its path within `folder`, such as "lab/meter.py"."""

    folder: Path = Path()
    sources: dict[str, bytes] = field(default_factory=dict, repr=False, hash=False)

    @classmethod
    def of(cls, path: Path, source: bytes, installed: ModuleSpec | None = None) -> Self:
        """Those that the file imports, and those that they do.

        A file that is itself imported, as `installed`, counts among them with its whole package.
        """
        depth = len(installed.parent.split(".")) if installed and installed.parent else 0
        folder, sources = path.parents[depth], dict[str, bytes]()
        follow = folder.name not in _LIBRARY_FOLDERS
        names = [installed.name.partition(".")[0]] if installed else [*_imported(source)]
        for name in names:
            for file in (folder / f"{name}.py", *(folder / name).rglob("*.py")):
                with suppress(OSError):
                    text = sources[file.relative_to(folder).as_posix()] = file.read_bytes()
                    names += _imported(text).difference(names) if follow else ()
        return cls(folder, dict(sorted(sources.items())))

    @property
    def names(self) -> set[str]:
        """The top-level modules and packages."""
        return {key.partition("/")[0].removesuffix(".py") for key in self.sources}

    def digests(self, prefix: str = "") -> dict[str, FileDigest]:
        return {
            prefix + key: FileDigest(key, hashlib.sha256(source).hexdigest())
            for key, source in self.sources.items()
        }

    def refresh(self) -> None:
        """Have them imported again, if this process was offered other code under their names.

        Otherwise they stay, since one may hold a connection that a driver and a strategy share.
        """
        for name in self.names:
            before = _offered.get(name, self)
            edited = any(self.sources.get(key, old) != old for key, old in before.sources.items())
            if edited or before.folder != self.folder:
                before.unload()
                self.unload()
        _offered.update(dict.fromkeys(self.names, self))

    def unload(self) -> dict[str, ModuleType]:
        """Make the next import read the files. This gives the modules that it takes away."""
        for key in self.sources:
            # Python would trust these after an edit within a second that kept the file's length.
            with suppress(OSError, NotImplementedError):
                Path(importlib.util.cache_from_source(str(self.folder / key))).unlink()
        importlib.invalidate_caches()
        here = set(filter(self._is_from_here, self.names))
        loaded = [name for name in list(sys.modules) if name.partition(".")[0] in here]
        return {name: sys.modules.pop(name) for name in loaded}

    def _is_from_here(self, name: str) -> bool:
        """An installed package of the same name goes before a neighbour, and must stay."""
        module = sys.modules.get(name)
        places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
        return any(place and Path(place).parent == self.folder for place in places)


def _imported(source: bytes) -> set[str]:
    """Top-level names, but for ours and Python's. A file that does not parse says so on import."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import():
                    names += [alias.name for alias in node.names]
                case ast.ImportFrom(module=str(name), level=0):
                    names.append(name)
                case ast.Call(args=[ast.Constant(value=str(name)), *_]):
                    if ast.unparse(node.func).endswith(("import_module", "__import__")):
                        names.append(name)
    tops = {name.partition(".")[0] for name in names}
    return set(filter(str.isidentifier, tops)) - {*PRODUCT_PACKAGES, *sys.stdlib_module_names}
