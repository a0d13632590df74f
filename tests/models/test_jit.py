"""Kernels in files of their own, loaded anew for each step as another process would."""

import importlib
import sys

import numba
import pytest

from models import jit

FILES = {
    "inner": """
from typing import NamedTuple
from models.jit import kernel
GAIN = 2
OFFSET = 100
class Pair(NamedTuple):
    first: int
    second: int
@kernel
def scaled(x):
    return GAIN * x + 0
""",
    "outer": """
import inner
from inner import Pair, scaled
from models.jit import kernel
@kernel
def total(pair: Pair):
    return later(pair.first) + inner.OFFSET
@kernel
def later(x):
    return scaled(x)
""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the outer module after an edit of the inner one."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "outer.py").write_text(FILES["outer"])

    def unload():
        for name in FILES:
            sys.modules.pop(name, None)

    def again(old="", new=""):
        unload()
        (tmp_path / "inner.py").write_text(FILES["inner"].replace(old, new))
        importlib.invalidate_caches()
        return importlib.import_module("outer")

    yield again
    unload()


def test_a_kernel_is_compiled_again_when_its_callee_changes_and_only_then(load, tmp_path):
    def total(*edit):
        outer = load(*edit)
        return outer.total(outer.Pair(3, 5)), bool(outer.total.stats.cache_hits)

    assert total() == (106, False)
    files = list(tmp_path.rglob("*.nb?"))
    (tmp_path / "__pycache__" / files[0].name.replace(".", ".gone-", 1)).touch()
    assert total("GAIN = 2", "# A comment.\nOTHER = 1\nGAIN = 2") == (106, True)
    assert total("+ 0", "+ 1") == (107, False)
    assert len(list(tmp_path.rglob("*.nb?"))) == len(files)


@pytest.mark.parametrize(
    "edit",
    [
        ("GAIN = 2", "GAIN = 2.0"),
        ("OFFSET = 100", "OFFSET = 101"),
        ("first: int\n    second: int", "second: int\n    first: int"),
    ],
)
def test_constants_and_the_order_of_fields_count(load, edit):
    before = jit._digest(load().total)
    assert jit._digest(load(*edit).total) != before == jit._digest(load().total)


def test_the_compilers_options_count(load, monkeypatch):
    before = jit._digest(load().total)
    monkeypatch.setitem(jit._OPTIONS, "fastmath", False)
    assert jit._digest(load().total) != before
