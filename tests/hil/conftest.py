import pytest

import hil
from tests.load_tables import FOUR_STATES, VARACTORS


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


@pytest.fixture
def loaded_bench(bench_text, tmp_path):
    """A 2 x 1 bench file of small antennas: TX 0 has four-state networks, and TX 1 varactors."""
    text = bench_text(tx="PP").replace('switches = "board:12-23"', 'varactors = "board:0-11"')
    text = text.replace('"board:0-11"', '"board:0-23"', 1)
    path = tmp_path / "loaded.toml"
    path.write_text(text + FOUR_STATES + VARACTORS)
    return path
