import os
from dataclasses import replace

import numpy as np
import pytest

from hil.optimize import coder_cache
from hil.optimize.coder_cache import cached_coders
from models.switches import Switches


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HIL_CACHE_DIR", str(tmp_path))
    return tmp_path / "pools"


@pytest.fixture
def searched(cut_down, folder):
    """Whether asking for some coders had to find them. They are right either way."""
    usual = cut_down(13)

    def ask(seed=0, model=usual):
        calls = []

        def find(model, seed):
            calls.append(seed)
            return model.random_states(np.random.default_rng(seed), 50)

        coders, missed = cached_coders(model, find, seed), bool(calls)
        assert coders.dtype == np.uint8 and np.array_equal(coders, find(model, seed))
        return missed

    return ask


def test_coders_are_found_once_for_each_model_recipe_and_computer(searched, cut_down, monkeypatch):
    lossy = replace(cut_down(13), switches=Switches(2 + 6j, -1300j))
    assert [searched(), searched(1), searched(model=lossy)] == [True] * 3
    assert [searched(), searched(1), searched(model=lossy)] == [False] * 3
    monkeypatch.setattr(coder_cache, "_surroundings", lambda: "another computer")
    assert searched()


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's"])
def test_a_damaged_file_is_replaced(searched, folder, damage):
    searched(1)
    (other,) = folder.iterdir()
    searched()
    (path,) = set(folder.iterdir()) - {other}
    whole = path.read_bytes()
    flipped = whole[:60] + bytes([whole[60] ^ 1]) + whole[61:]
    contents = {"empty": b"", "cut": whole[:-9], "flipped": flipped}
    path.write_bytes(contents.get(damage, other.read_bytes()))
    assert [searched(), searched()] == [True, False]


def test_a_folder_that_cannot_be_written_only_costs_time(searched, folder):
    folder.write_text("in the way")
    assert [searched(), searched()] == [True, True]


@pytest.mark.parametrize("limit", ["_MOST_FILES", "_MOST_BYTES"])
def test_the_files_used_longest_ago_make_way(searched, folder, monkeypatch, limit):
    searched(0), searched(1)
    size = max(path.stat().st_size for path in folder.iterdir())
    monkeypatch.setattr(coder_cache, limit, 2 if limit == "_MOST_FILES" else 2.5 * size)
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    assert [searched(0), searched(2), searched(0), searched(1)] == [False, True, False, True]
