"""RF is off before a user's code has a say in how a run ends."""

import functools
import multiprocessing
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext, suppress

import pytest

import hil
from drivers.errors import SafetyTrip
from hil.runs.store.database import StoreError
from tests.hil.bench.own_lab import wait_until
from tests.warm_python import ON_THE_WIRE, WarmPython

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")
LIT = hil.Setting((), (), (1,))


@pytest.fixture
def search(lab, store):
    return lambda strategy, **more: hil.run(
        lab.bench, strategy=strategy, budget=25, store=store, **more
    )


@pytest.mark.parametrize("reaction", ["goes on", "returns", "raises", "never measures"])
def test_a_strategy_cannot_outlive_a_signal(lab, search, store, unguarded, mocker, reaction):
    mocker.patch("hil.interrupts._UNWINDING_S", 0.0)
    seen = []

    def stubborn(trial):
        trial.measure(LIT)
        while True:
            try:
                if not seen or reaction == "never measures":
                    signal.raise_signal(signal.SIGTERM)
                trial.measure(LIT)
            except BaseException as error:
                seen.append((type(error), lab.rf))
                if reaction == "returns":
                    return
                if reaction == "raises":
                    raise ValueError from error

    with pytest.raises(KeyboardInterrupt):
        search(stubborn)
    assert (seen, lab.rf) == ([(KeyboardInterrupt, "off")], "off")
    assert hil.list_runs(store)[0].status == "interrupted"


def test_a_script_that_catches_the_signal_gets_no_more_rf(lab, store, unguarded):
    with hil.manual_run(lab.bench, store=store) as run:
        run.measure(LIT)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        assert lab.rf == "off"
        with pytest.raises(KeyboardInterrupt):
            run.measure(LIT)
        assert lab.rf == "off"


def test_a_programs_own_handler_runs_muted_and_may_let_the_run_go_on(lab, store):
    seen = []
    before = signal.signal(signal.SIGHUP, lambda *_: seen.append(lab.rf))
    try:
        with hil.manual_run(lab.bench, store=store) as run:
            run.measure(LIT)
            signal.raise_signal(signal.SIGHUP)
            time.sleep(0.15)  # in which the guardian would have heard of it
            assert (seen, run.measure(LIT).volts) == (["off"], (0.01,))
    finally:
        signal.signal(signal.SIGHUP, before)


def test_a_strategy_that_takes_the_handler_is_stopped_all_the_same(lab, search):
    def deaf(trial):
        trial.measure(LIT)
        signal.signal(signal.SIGTERM, lambda *_: None)
        signal.raise_signal(signal.SIGTERM)
        wait_until(lambda: lab.rf == "off")
        trial.measure(LIT)

    with pytest.raises(KeyboardInterrupt):
        search(deaf)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_ending_a_forked_worker_does_not_stop_the_run(lab, store):
    fork = multiprocessing.get_context("fork")
    with hil.manual_run(lab.bench, store=store) as run:
        run.measure(LIT)
        started = fork.Event()
        worker = fork.Process(target=lambda: (started.set(), time.sleep(60)))
        worker.start()
        started.wait()
        worker.terminate()
        worker.join()
        time.sleep(0.15)  # in which the guardian would have heard of it
        assert (worker.exitcode, lab.rf, run.measure(LIT).volts) == (-15, "on", (0.01,))


def test_a_signal_mutes_while_compiled_code_keeps_python_from_handling_it(lab, store):
    code = f"""
import ctypes, sys, hil
with hil.manual_run(sys.argv[1], store=sys.argv[2]) as run:
    run.measure(hil.{LIT!r})
    ctypes.PyDLL(None).system(b"kill -TERM $PPID; cat")
"""
    words = [sys.executable, "-c", code, lab.bench, store]
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    with WarmPython(words, imports=ON_THE_WIRE, text=True, **pipes) as controller:
        wait_until(lambda: store.exists() and any(run.readings for run in hil.list_runs(store)))
        wait_until(lambda: lab.rf == "off")
        assert controller.poll() is None
        assert "frozen" not in controller.communicate()[1], "which takes it 6 s to find"


@pytest.mark.parametrize("end", ["budget", "returns", "raises", "disk", "listener", "signal"])
def test_rf_is_off_before_finally_and_with(lab, search, unguarded, mocker, end):
    seen, taken = [], []

    @contextmanager
    def positioner():
        try:
            yield
        finally:
            seen.append(lab.rf)

    def body(trial):
        while len(taken) < 2 or end != "returns":
            taken.append(trial.measure(LIT))
            if end == "disk":
                mocker.patch("hil.runs.store.writer.RunWriter.add", side_effect=StoreError("full"))
            if end == "signal":
                signal.raise_signal(signal.SIGTERM)
            assert end != "raises"

    def with_finally(trial):
        try:
            body(trial)
        finally:
            seen.append(lab.rf)

    def with_with(trial):
        with positioner():
            body(trial)

    def listen(event):
        assert not (end == "listener" and taken and isinstance(event, hil.Measured))

    failures = {
        "raises": hil.InputError,
        "disk": StoreError,
        "listener": AssertionError,
        "signal": KeyboardInterrupt,
    }
    for strategy in (with_finally, with_with):
        with pytest.raises(failures[end]) if end in failures else nullcontext():
            search(strategy, on_event=listen)
        assert taken
        taken.clear()
        mocker.stopall()
        mocker.patch("hil.bench.guard.Guard.start")
    assert seen == ["off", "off"]


def test_a_block_around_one_reading_leaves_it_on_the_air_unless_it_fails(lab, search, unguarded):
    seen = []

    def read(trial, fail):
        try:
            trial.measure(LIT)
            assert not fail
        finally:
            seen.append(lab.rf)

    def with_a_power_meter(trial):
        for _ in range(2):
            with nullcontext():
                read(trial, fail=False)
            with suppress(KeyError):
                {}["cached"]
            seen.append(lab.rf)
        read(trial, fail=True)

    with pytest.raises(hil.InputError):
        search(with_a_power_meter)
    assert (seen, sys.gettrace()) == (["on"] * 4 + ["off"], None)


def decorated(strategy):
    @functools.wraps(strategy)
    def timed(trial):
        found = strategy(trial)
        return found  # noqa: RET504

    return timed


def test_rf_is_off_in_any_block_that_ends_the_strategy_and_on_after_others(lab, search, unguarded):
    seen = []

    def fits_afterwards(trial):
        trial.measure(LIT)
        try:
            raise ValueError
        finally:
            seen.append(lab.rf)

    @decorated
    def wrapped(trial):
        try:
            trial.measure(LIT)
        finally:
            seen.append(lab.rf)

    def retries(trial):
        for _ in range(3):
            try:
                return trial.measure(LIT).setting
            finally:
                seen.append(lab.rf)
        return None

    def reads_a_sensor_next(trial):
        with nullcontext():
            trial.measure(LIT)
        seen.append(lab.rf)

    for strategy in (fits_afterwards, wrapped, retries, lambda t: retries(t), reads_a_sensor_next):
        with suppress(hil.InputError):
            search(strategy)
    assert seen == ["off"] * 4 + ["on"]


@pytest.mark.parametrize("handler", ["lambda *_: print('mine')", "signal.SIG_IGN"])
@pytest.mark.parametrize("indent", ["", "    "], ids=["on loading", "in the search"])
def test_a_handler_in_a_users_file_does_not_keep_the_run_going(
    lab, cli, unguarded, handler, indent
):
    setting = f"{indent}signal.signal(signal.SIGTERM, {handler})\n"
    measure = "    trial.measure(hil.Setting((), (), (1,)))\n"
    body = measure + "    signal.raise_signal(signal.SIGTERM)\n" + measure
    head = "def search(trial):\n"
    code = head + setting + body if indent else setting + head + body
    (lab.folder / "s.py").write_text("import hil, signal\n" + code)
    ended = cli("run", lab.bench, "--strategy", "s.py:search", "--budget", 25)
    assert (ended.status, lab.rf, "mine" in ended.out) == (130, "off", "mine" in handler)


def test_a_failing_clean_up_does_not_hide_a_trip(lab, search, store, unguarded):
    def tripping(trial):
        try:
            lab.folder.joinpath("hot").touch()
            trial.measure(LIT)
        finally:
            raise ValueError("cannot park")

    lab.write('Meter.fetch = lambda _: (float("inf") if (HERE / "hot").exists() else 0.01,)')
    said = []
    with pytest.raises(SafetyTrip, match="overload"):
        search(tripping, on_event=lambda event: said.append(getattr(event, "message", "")))
    assert any("cannot park" in message for message in said)
