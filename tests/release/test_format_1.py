"""Every release must open this store. Never regenerate it: it stands for those that users have."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import hil


def query(store, statement, *values):
    with closing(sqlite3.connect(store / "runs.sqlite")) as database:
        return [row[0] for row in database.execute(statement, values)]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "hil-runs"


@pytest.fixture
def runs(store):
    store.mkdir()
    fixture = Path(__file__).with_name("format-1.sqlite.gz")
    (store / "runs.sqlite").write_bytes(gzip.decompress(fixture.read_bytes()))
    return hil.list_runs(store)


def test_its_runs_and_campaign_read_as_they_were_written(runs, store):
    assert [(run.header.kind, run.status, run.readings) for run in runs] == [
        ("run", "completed", 40),
        ("run", "interrupted", 12),
        ("run", "completed", 30),
        ("reference", "completed", 7),
        ("calibration", "completed", 191),
        ("run", "completed", 56),
    ]
    data = hil.load_run(runs[0].run_id, store)
    assert data.notes == ("Zoë's first run",)
    assert data.tx_coders[-1, 0] == "111000111110010100001100000111100101100"
    assert data.volts[-1, 0] == 0.0844814
    assert data.channel.shape == (1, 8)
    assert hil.load_run(store=store).result.tracked.duration_s == 10.043
    assert hil.campaign_status(store=store).count("done") == 1


def test_once_opened_it_has_the_tables_of_a_new_store(runs, store, small_bench, tmp_path):
    tables = []
    for folder in (store, tmp_path / "new"):
        with hil.manual_run(small_bench, store=folder):
            pass
        tables.append(query(folder, "SELECT sql FROM sqlite_master ORDER BY name"))
    assert tables[0] == tables[1]


@pytest.mark.usefixtures("unplotted")
def test_each_run_shows_and_exports_and_the_richest_report(runs, cli):
    for run in runs:
        assert cli("runs", "show", run.run_id).status == 0
        exported = cli("runs", "export", run.run_id, "-o", "run.csv", "--json")
        assert exported.json["rows"] == run.readings
    assert cli("runs", "report", "last").status == 0


@pytest.mark.usefixtures("unscored")
def test_its_interrupted_run_resumes_from_the_files_that_it_keeps(runs, store, tmp_path):
    kept = "SELECT content FROM attachments JOIN contents USING (sha256) WHERE run = ? AND role = ?"
    (antenna,) = query(store, kept, runs[1].number, "antenna")
    (tmp_path / "antenna.npz").write_bytes(antenna)
    (tmp_path / "bench.toml").write_text(runs[1].provenance.bench_text, encoding="utf-8")
    before = hil.load_run(runs[1].run_id, store)
    result = hil.resume_run(runs[1].run_id, bench=tmp_path / "bench.toml", store=store)
    assert result.gain_db > 0
    assert (hil.load_run(result.run_id, store).volts[:12] == before.volts).all()
