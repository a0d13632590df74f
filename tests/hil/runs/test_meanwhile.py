"""Work that a plan names for the time while the instruments settle and integrate."""

import sys
import threading
from contextlib import contextmanager
from dataclasses import replace

import numba
import numpy as np
import pytest

import hil
from hil.bench import BenchSpec, parse_bench
from hil.bench.guard import Guard
from hil.runs.session import open_session
from hil.runs.store import Store
from hil.runs.store.record import Header
from hil.strategies import registry
from hil.strategies.found import Found
from hil.strategies.plan import Request

SETTING = hil.Setting(("",), ("",), (1 + 0j,))
# Only a test that fails waits this long.
PATIENCE_S = 20


@pytest.fixture
def real_time(monkeypatch):
    """The twins are taken for instruments on the wall clock."""
    monkeypatch.setattr(BenchSpec, "all_twins", False)


@pytest.fixture
def session(bench_text, store):
    @contextmanager
    def opened(path=None, **options):
        spec = hil.load_bench(path) if path else parse_bench(bench_text(tx="F"))
        with (
            Store(store, create=True) as kept,
            open_session(spec, kept, Header("manual"), **options) as loop,
        ):
            yield loop

    return opened


@pytest.mark.usefixtures("real_time")
def test_it_runs_once_beside_the_ramp_and_ends_before_the_answer(session):
    stored, done, events, interval_s = threading.Event(), [], [], sys.getswitchinterval()

    def listen(event):
        events.append((event, threading.get_ident()))
        if isinstance(event, hil.Measured) and event.purpose == "search":
            stored.set()

    def work():
        loop.warn("from the work")
        done.append(stored.wait(PATIENCE_S))

    with session(on_event=listen) as loop:
        loop.measure(Request(SETTING, "search", meanwhile=work))
        assert done == [True] and loop.readings > 1
        assert events[-1] == (hil.Warned("from the work"), threading.get_ident())
    assert sys.getswitchinterval() == interval_s
    assert "meanwhile" not in [thread.name for thread in threading.enumerate()]


def test_a_virtual_clock_leaves_it_to_the_plan(session):
    with session() as loop:
        loop.measure(Request(SETTING, "search", meanwhile=pytest.fail))
        assert "meanwhile" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.usefixtures("real_time")
def test_its_error_comes_after_the_reading_is_stored(session, store):
    with pytest.raises(ZeroDivisionError), session() as loop:
        loop.measure(Request(SETTING, "search", meanwhile=lambda: 1 / 0))
    with Store(store) as opened:
        run = opened.find("last")
        assert (run.status, opened.count(run, "search"), loop.bench.rf_on) == ("failed", 1, False)


@pytest.mark.usefixtures("real_time")
def test_ctrl_c_mutes_without_waiting_for_it(session, cut_at, monkeypatch):
    closed, radiating = threading.Event(), []

    def work():
        closed.wait(PATIENCE_S)
        radiating.append(loop.bench.rf_on)

    monkeypatch.setattr(Guard, "dismiss", lambda *_, **__: closed.set())
    with pytest.raises(KeyboardInterrupt), session(on_event=cut_at(1)) as loop:
        loop.measure(Request(SETTING, "search", meanwhile=work))
    assert radiating == [False]


def test_a_retake_does_not_repeat_it_and_compiling_mutes_afterwards(session, serve, bench_text):
    served, calls = serve(bench_text(tx="F")), []
    with session(served.path) as loop:
        usual = loop.measure(Request(SETTING, "search"))
        served.inject("meter", "garbage")
        retaken = loop.measure(Request(SETTING, "search", meanwhile=lambda: calls.append(1)))
        assert calls == [1] and "reconnecting" in loop.warnings[-1] and served.rf_on
        compiled = loop.measure(Request(SETTING, "search", meanwhile=numba.njit(lambda: None)))
        assert not served.rf_on
    assert [*retaken.volts, *compiled.volts] == pytest.approx(usual.volts * 2, rel=0.01)


@pytest.mark.usefixtures("real_time", "unscored")
def test_a_run_that_backs_off_resumes_and_replays_with_it(
    bench_text, tmp_path, store, cut_at, monkeypatch
):
    threads = []

    def ahead(ledger):
        """Each setting is chosen during the reading before it, from what the ledger then holds."""
        settings = [ledger.baseline.setting]

        def choose():
            threads.append(threading.current_thread().name)
            weights = np.exp(1j * ledger.task.rng.normal(size=2) * ledger.remaining) / 2**0.5
            settings.append(replace(settings[0], tx_weights=tuple(weights.tolist())))

        while ledger.remaining > 6:
            yield from ledger.take(Request(settings[-1], "search", meanwhile=choose))
        return Found()

    monkeypatch.setitem(registry._SEARCHES, "ahead", ahead)
    bench = tmp_path / "bench.toml"
    bench.write_text("settling_time = 0\n" + bench_text("settling_time = 0", tx="FF", limit_v=0.1))
    with pytest.raises(KeyboardInterrupt):
        hil.run(bench, strategy="ahead", budget=40, store=store, on_event=cut_at(22))
    assert set(threads) == {"meanwhile"}
    result = hil.resume_run(store=store)
    assert threads[-1] == "meanwhile" and "MainThread" in threads
    assert any("backed off" in warning for warning in result.warnings)
    assert hil.replay_run(store=store).reproduced
