"""How numerical kernels are compiled, and when a compiled one may be used again.

numba builds a kernel's callees and constants into it, but its cache watches only the kernel's own
file. So the cache's files are named after a digest of all that goes into the kernel.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,  # only a kernel passed as an argument needs one
    # A call would go to one copy of its kernel after compiling, and to another from the cache.
    # They round differently, so that the first run of an installation could not be replayed.
    "forceinline": True,
}


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL, so that a mute from another thread never waits for a search. Sums may
    be reordered for SIMD, but NaN and infinity keep their meaning.
    """
    compiled = numba.njit(**_OPTIONS)(function)

    def first_compile(signature: object) -> object:
        """Only now is every callee defined."""
        if vars(compiled).pop("compile", None):
            _cache_on_disk(compiled)
        return compiled.compile(signature)

    if is_jitted(compiled):  # It is not with NUMBA_DISABLE_JIT.
        compiled.compile = first_compile
    return cast(_Function, compiled)


def _cache_on_disk(compiled: Any) -> None:
    function, digest = compiled.py_func, _digest(compiled)
    name = function.__qualname__
    function.__qualname__ = f"{name}-{digest}"
    try:
        # With no folder to write in, the kernel is compiled in each process.
        with suppress(OSError, RuntimeError):
            compiled.enable_caching()
            _delete_outdated(Path(compiled.stats.cache_path), function, digest)
    finally:
        function.__qualname__ = name


def _digest(compiled: Any) -> str:
    recipe = "\n".join(_ingredients((_OPTIONS, compiled), (), set()))
    return hashlib.sha256(recipe.encode()).hexdigest()[:12]


def _ingredients(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """Text that changes with `value`, and with whatever the compiler reaches through it.

    It is made from what is loaded, since the files may have been edited in the meantime. `names`
    are those in the code at hand, among which are any that it takes from a module.
    """
    parts: list[Any] = []
    if is_jitted(value):
        function = value.py_func
        yield function.__name__
        if value not in seen:
            seen.add(value)
            names = tuple(_names(function.__code__))
            used = {name: function.__globals__.get(name) for name in names}
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            # A named tuple's fields are compiled to positions, and only annotations name its class.
            parts = [
                function.__code__,
                function.__defaults__,
                function.__annotations__,
                used,
                cells,
            ]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, ModuleType):
        if (value, names) not in seen:
            seen.add((value, names))
            # NumPy loads some of its names on first use, so they differ from process to process.
            own = value.__name__.partition(".")[0] != "numpy"
            parts = [value.__name__, own and {name: vars(value).get(name) for name in names}]
    elif isinstance(value, np.ndarray):
        parts = [value.dtype.str, value.shape, value.tobytes()]
    elif isinstance(value, dict):
        parts = list(value.items())
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, tuple | list):
        parts = [*value, *getattr(value, "_fields", ())]
    elif inspect.isclass(value) and hasattr(value, "_fields"):
        parts = [vars(value).get(key) for key in ("_fields", "_field_defaults", "__annotations__")]
    else:
        yield value.__name__ if inspect.isroutine(value) else repr(value)
    yield str(len(parts))
    for part in parts:
        yield from _ingredients(part, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _delete_outdated(folder: Path, function: Any, digest: str) -> None:
    """The files of this kernel's earlier forms, and of kernels that its module no longer has.

    numba names them as in "module.kernel-DIGEST-LINE.py311.1.nbc".
    """
    code, python = function.__code__, "py{}{}".format(*sys.version_info)
    for path in folder.glob(f"{Path(code.co_filename).stem}.*.{python}*.nb[ic]"):
        name, *marks = path.name.split(".")[1].split("-")
        outdated = name == function.__name__ and marks != [digest, str(code.co_firstlineno)]
        if outdated or name not in function.__globals__:
            path.unlink(missing_ok=True)
