import pytest

import hil


@pytest.fixture
def store(tmp_path):
    return tmp_path / "hil-runs"


@pytest.fixture
def run(small_bench, store, climb):
    """`hil.run` with a quick strategy on the small bench."""

    def call(**options):
        return hil.run(small_bench, **{"strategy": "climb", "budget": 30, "store": store} | options)

    return call


@pytest.fixture
def benches(monkeypatch):
    """Every bench that a run opens, for looking at its radios."""
    from contextlib import contextmanager

    from hil.runs import session

    opened, open_bench = [], session.open_bench

    @contextmanager
    def spying(*arguments, **options):
        with open_bench(*arguments, **options) as bench:
            opened.append(bench)
            yield bench

    monkeypatch.setattr(session, "open_bench", spying)
    return opened
