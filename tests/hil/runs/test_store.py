import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.runs.store import Store, schema, writer
from hil.runs.store.link_file import link_from_bytes, link_to_bytes
from hil.runs.store.record import Header, Provenance
from hil.runs.store.writer import RunWriter
from hil.runs.stored_model import stored_antennas
from models.rectifier import Diode, Table, Taylor
from models.switches import Switches

NOWHERE = Provenance(None, "", True, {}, {})
MEASURED = hil.Measured(
    hil.Reading(0, 0.0, hil.Setting(("01",), ("",), (1j,)), (0.1,)), "pilot", 1.0
)

reals = st.floats(allow_nan=False, allow_infinity=False)
complexes = st.lists(st.builds(complex, reals, reals), max_size=3).map(tuple)
coders = st.lists(st.text("01", max_size=70), min_size=1, max_size=3).map(tuple)
any_setting = st.builds(hil.Setting, coders, coders, complexes, complexes, reals)
any_reading = st.builds(hil.Reading, st.just(0), reals, any_setting, st.tuples(reals), complexes)


def sql(store, statement):
    with closing(sqlite3.connect(store / "runs.sqlite", isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def test_any_reading_comes_back_exactly(store):
    @settings(max_examples=30, deadline=None, derandomize=True)
    @given(any_reading, st.none() | any_setting, st.none() | reals)
    def round_trip(reading, requested, predicted):
        measured = hil.Measured(reading, "pilot", 1e-9, predicted, 0, 1.8e9, requested)
        run = RunWriter.begin(opened.database, Header("run"), NOWHERE)
        run.add(measured)
        run.end("completed", "")
        assert list(opened.readings(opened.find(run.run_id))) == [measured]

    with Store(store, create=True) as opened:
        round_trip()


def test_the_record_holds_all_that_is_needed_to_trust_a_run(run, store, small_bench):
    text = "'); DROP TABLE runs; -- Zoë"
    result = run(seed=5, notes=[text])
    with Store(store) as opened:
        record = opened.find(result.run_id)
        assert opened.notes(record) == [text]
        (antenna,) = stored_antennas(opened, record).values()
    assert antenna.fingerprint == hil.load_bench(small_bench).tx_antennas[0].fingerprint
    assert record.provenance.bench_text == small_bench.read_text()
    assert record.provenance.instruments["meter"] == "simulated meter"
    assert record.provenance.software["numpy"] == np.__version__
    assert (record.header.seed, record.reason) == (5, "budget spent")
    assert record.started_utc.endswith("Z")
    assert record.started_utc <= record.ended_utc


def test_equal_attachments_are_stored_once(run, store):
    run(), run(seed=1)
    assert sql(store, "SELECT count(*) FROM attachments") == [(4,)]
    assert sql(store, "SELECT count(*) FROM contents") == [(2,)]


def test_a_run_is_running_only_while_its_lock_is_held(store):
    with Store(store, create=True) as opened:
        run = RunWriter.begin(opened.database, Header("run"), NOWHERE)
        assert hil.list_runs(store)[0].status == "running"
        run._lock.release()
        assert hil.list_runs(store)[0].status == "interrupted"


def test_a_writer_knows_its_own_run_without_waiting_for_the_lock(store, mocker):
    with Store(store, create=True) as opened:
        run = RunWriter.begin(opened.database, Header("run"), NOWHERE)
        mocker.patch("hil.runs.store.database.FileLock", side_effect=AssertionError)
        assert opened.find("last").status == "running"
        opened.database.release(run._lock)
        assert opened.find("last").status == "interrupted"


def test_readings_at_a_meters_pace_are_each_flushed_to_disk(store, mocker):
    clock = mocker.patch.object(writer, "time").perf_counter
    flushed = []
    with Store(store, create=True) as opened:
        run = RunWriter.begin(opened.database, Header("run"), NOWHERE)
        for index, clock.return_value in enumerate([1.0, 1.001, 1.002, 1.02, 1.04]):
            run.add(replace(MEASURED, reading=replace(MEASURED.reading, index=index)))
            flushed.append(opened.database.execute("PRAGMA synchronous")[0][0] == 2)
        run.end("completed", "")
    assert flushed == [True, False, False, True, True]


def test_several_writers_can_create_and_share_a_store(store):
    def write():
        with Store(store, create=True) as opened:
            run = RunWriter.begin(opened.database, Header("run"), NOWHERE)
            for index in range(50):
                run.add(replace(MEASURED, reading=replace(MEASURED.reading, index=index)))
            run.end("completed", "")

    threads = [threading.Thread(target=write) for _ in range(4)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert [run.readings for run in hil.list_runs(store)] == [50] * 4


def test_runs_are_found_by_either_end_of_their_id(run, store):
    first, second = run().run_id, run().run_id
    with Store(store) as opened:
        assert [opened.find(w).run_id for w in (first[-6:], first[:-1], "last")] == [
            first,
            first,
            second,
        ]
        for word, message in (("2", "several"), ("%", "no run"), ("", "no run")):
            with pytest.raises(hil.InputError, match=message):
                opened.find(word)


def test_reading_a_missing_store_creates_nothing(store):
    assert hil.list_runs(store) == []
    assert not store.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("user_version = 2", "format 2, from a newer release"),
        ("application_id = 7", "another program"),
    ],
)
def test_a_newer_or_foreign_store_is_refused_untouched(run, store, change, message):
    run()
    sql(store, f"PRAGMA {change}")
    before = {path: path.read_bytes() for path in store.glob("*.*")}
    for attempt in (run, lambda: hil.list_runs(store)):
        with pytest.raises(hil.InputError, match=message):
            attempt()
    assert {path: path.read_bytes() for path in store.glob("*.*")} == before


def test_a_file_that_is_no_database_is_named(store):
    store.mkdir()
    (store / "runs.sqlite").write_text("notes about the bench\n" * 20)
    with pytest.raises(hil.InputError, match=r"runs\.sqlite is damaged or is not a store"):
        hil.list_runs(store)


def test_an_upgrade_keeps_a_copy_and_is_all_or_nothing(run, store, monkeypatch):
    run()
    released, step = schema.MIGRATIONS, "ALTER TABLE runs ADD COLUMN colour TEXT"
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, f"{step}; SELECT nothing_there"))
    with pytest.raises(hil.BenchFault):
        hil.list_runs(store)
    assert sql(store, "PRAGMA user_version") == [(len(released),)]
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, step))
    assert hil.list_runs(store)[0].readings == 30
    assert sql(store, "SELECT colour FROM runs") == [(None,)]
    assert (store / f"runs.format-{len(released)}.sqlite").exists()


def test_the_schema_page_names_every_table_and_column(store):
    Store(store, create=True).database.close()
    page = (Path(__file__).parents[3] / "docs/file-formats.md").read_text(encoding="utf-8")
    for (table,) in sql(store, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        for (name,) in [(table,), *sql(store, f"SELECT name FROM pragma_table_info('{table}')")]:
            assert f"`{name}`" in page


@pytest.mark.parametrize(
    "rectifier",
    [Diode(series_ohm=20, breakdown_v=3.8), Taylor(6), Table((1e-6, 1e-3), (1e-3, 0.3))],
)
def test_a_link_comes_back_from_its_bytes(rectifier):
    link = hil.demo_bench().link
    lossy = replace(link.tx[0], switches=Switches(np.linspace(1, 4, 39) + 6j, -1300j))
    link = replace(link, tx=(lossy, link.tx[1]), rectifiers=(rectifier,), clocks=(0, 1))
    back = link_from_bytes(link_to_bytes(link))
    assert (back.rectifiers, back.clocks) == (link.rectifiers, link.clocks)
    assert np.array_equal(back.tx[0].vector("011" * 13), lossy.vector("011" * 13))
    assert link_to_bytes(back) == link_to_bytes(link)


def test_a_newer_link_is_refused(monkeypatch):
    monkeypatch.setattr("hil.runs.store.link_file.FORMAT", 2)
    content = link_to_bytes(hil.demo_bench().link)
    monkeypatch.undo()
    with pytest.raises(hil.InputError, match="format 2"):
        link_from_bytes(content)
