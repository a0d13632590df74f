import itertools
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hil
from drivers.errors import Muted
from hil.bench import Bench
from hil.runs.events import Ended, Paused, Started
from hil.runs.loop import BudgetOverrun
from hil.runs.session import open_session
from hil.runs.store import Store
from hil.runs.store.record import Header
from hil.runs.store.writer import RunWriter
from hil.strategies.plan import Request

SETTING = hil.Setting(("0" * 39, ""), ("",), (0.6, 0.8j))


def test_each_reading_is_visible_to_another_connection_before_the_next_setting(run, store, mocker):
    stored, measure = [], Bench.measure

    def looking(bench, *arguments, **options):
        stored.append(hil.list_runs(store)[0].readings)
        return measure(bench, *arguments, **options)

    mocker.patch.object(Bench, "measure", looking)
    assert run().readings == 30
    assert stored == list(range(30))


def test_events_tell_the_whole_run_and_the_ramp_counts_against_the_budget(run):
    events = []
    result = run(on_event=events.append)
    readings = [event for event in events if isinstance(event, hil.Measured)]
    assert events[0] == Started(result.run_id, "climb", 30, simulated=True)
    assert events[-1] == Ended(result.run_id, "completed", "budget spent", 30)
    assert [(m.purpose, m.step) for m in readings[:3]] == [
        ("offset", 0),
        ("ramp", None),
        ("baseline", 2),
    ]
    assert hil.Warned("climbing is a toy") in events
    assert result.warnings == ("climbing is a toy",)


def test_a_plan_cannot_pass_its_budget(small_bench, store):
    greedy = (Request(SETTING, "search") for _ in itertools.count())
    with (
        pytest.raises(BudgetOverrun),
        Store(store, create=True) as opened,
        open_session(hil.load_bench(small_bench), opened, Header("run", budget=7)) as loop,
    ):
        loop.drive(greedy)
    assert [(run.status, run.readings) for run in hil.list_runs(store)] == [("failed", 7)]


def test_a_wait_advances_the_clock_and_blas_has_one_thread(small_bench, store):
    spec, header = hil.load_bench(small_bench), Header("manual", options={"start_s": 500.0})
    with (
        threadpool_limits(2),  # The suite's own environment has one already.
        Store(store, create=True) as opened,
        open_session(spec, opened, header) as loop,
    ):
        assert loop.measure(Request(SETTING, "probe", wait_s=60.1)).time_s == pytest.approx(
            60.2, abs=0.1
        )
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}


def test_the_same_seed_gives_the_same_run(run, store):
    first, again, other = (hil.load_run(run(seed=k).run_id, store) for k in (3, 3, 4))
    assert np.array_equal(first.volts, again.volts)
    assert not np.array_equal(first.volts, other.volts)


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, "interrupted"), (ZeroDivisionError, "failed")]
)
def test_radios_are_muted_before_the_record_is_closed(
    run, store, benches, cut_at, mocker, error, status
):
    radiating, end = [], RunWriter.end

    def ending(writer, *arguments):
        radiating.append(benches[0].rf_on)
        end(writer, *arguments)

    mocker.patch.object(RunWriter, "end", ending)
    with pytest.raises(error):
        run(on_event=cut_at(9, error))
    assert radiating == [False]
    assert [(run.status, run.readings) for run in hil.list_runs(store)] == [(status, 9)]


def test_the_reading_that_trips_a_limit_is_stored(run, small_bench, store):
    small_bench.write_text(small_bench.read_text().replace('"2 V"', '"1 mV"'))
    with pytest.raises(hil.SafetyTrip):
        run(budget=200)
    data = hil.load_run(store=store)
    assert (data.record.status, data.purpose[-1]) == ("tripped", "trip")
    assert data.volts[-1, 0] > 1e-3


def test_a_full_disk_mutes_stops_and_can_be_resumed(small_bench, store, benches, climb):
    from hil.runs.search import search
    from hil.runs.store.database import StoreError

    with Store(store, create=True) as opened:

        def fill_disk(event):
            if isinstance(event, Started):
                opened.database.execute("PRAGMA max_page_count = 1")

        header = Header("run", "climb", 300)
        with pytest.raises(StoreError, match="full"):
            search(hil.load_bench(small_bench), opened, header, fill_disk, None)
    (record,) = hil.list_runs(store)
    assert not benches[0].rf_on
    assert record.status == "interrupted"
    assert 0 < record.readings < 300
    assert hil.resume_run(store=store).readings == 307


def test_a_pause_from_another_thread_mutes_and_the_cut_reading_is_taken_again(
    run, store, benches, mocker
):
    control, calls, seen = hil.Control(), itertools.count(), []
    read_volts = Bench._read_volts

    def paused_while_reading(bench):
        if next(calls) == 10:
            pauser = threading.Thread(target=control.pause)
            pauser.start()
            pauser.join()
            seen.append(bench.rf_on)
        return read_volts(bench)

    def listen(event):
        if isinstance(event, Paused):
            seen.append(event)
            threading.Timer(0.01, control.resume).start()

    mocker.patch.object(Bench, "_read_volts", paused_while_reading)
    assert run(control=control, on_event=listen).readings == 30
    assert seen == [False, Paused(True), Paused(False)]
    assert next(calls) == 31


def test_stop_ends_a_paused_run(run, store):
    control = hil.Control()

    def listen(event):
        if isinstance(event, hil.Measured) and event.step == 5:
            control.pause()
        if event == Paused(True):
            threading.Timer(0.01, control.stop).start()

    with pytest.raises(hil.Stopped):
        run(control=control, on_event=listen)
    assert [(run.status, run.readings) for run in hil.list_runs(store)] == [("stopped", 6)]


def test_the_loop_never_lifts_a_mute_that_is_not_its_own(run, benches):
    def listen(event):
        if isinstance(event, hil.Measured) and event.step == 5:
            benches[0].mute()

    with pytest.raises(Muted):
        run(on_event=listen)


def test_manual_readings_are_limited_and_logged(small_bench, store):
    with hil.manual_run(small_bench, store=store, notes="by hand") as manual:
        reading = manual.measure(hil.Setting(("1" * 39, ""), ("",), (3, 4j)))
    data = hil.load_run(manual.run_id, store)
    assert reading.setting.tx_weights == pytest.approx((0.6, 0.8j))
    assert data.p_dc_w[-1] == manual.p_dc_w(reading) == pytest.approx(reading.volts[0] ** 2 / 5000)
    assert (data.record.status, data.notes, data.result) == ("completed", ("by hand",), None)


@pytest.mark.parametrize(
    "options", [{"strategy": "best"}, {"budget": 0}, {"seed": -1}, {"track_s": float("inf")}]
)
def test_a_bad_request_touches_neither_bench_nor_store(run, store, benches, options):
    with pytest.raises(hil.InputError):
        run(**options)
    assert not benches
    assert not store.exists()
