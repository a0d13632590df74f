"""A share here is a local folder that the table of mounts calls one. SQLite's locks are real."""

import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath
from types import SimpleNamespace

import pytest

import hil
from hil.runs.store import Store, failures, opening, shares
from hil.runs.store.record import Header, Provenance
from hil.runs.store.writer import RunWriter

LOG, JOURNAL = b"\2\2", b"\1\1"


def mounted(monkeypatch, *lines):
    names = ("device", "mountpoint", "fstype", "opts")
    table = [SimpleNamespace(**dict(zip(names, line.split("|"), strict=True))) for line in lines]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: table)


@pytest.fixture
def share(monkeypatch, tmp_path):
    """Puts the test's folder on a file system of this kind, from now on."""
    return lambda kind: mounted(monkeypatch, "/dev/a|/|ext4|rw", f"nas:/|{tmp_path}|{kind}|rw")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(opening, "BUSY_S", 0.01)
    monkeypatch.setattr(opening, "_TURN_S", 0.01)


def begin(opened):
    return RunWriter.begin(opened.database, Header("run"), Provenance(None, "", True, {}, {}))


def add(run, count):
    setting = hil.Setting(("01",), ("",), (1j,))
    for index in range(run.readings, run.readings + count):
        run.add(hil.Measured(hil.Reading(index, 0.0, setting, (index / 8,)), "pilot", 1.0))


def volts(opened):
    return [measured.reading.volts[0] * 8 for measured in opened.readings(opened.find("last"))]


def files(store):
    return {path.name: path.read_bytes() for path in store.glob("runs.sqlite*")}


def mode(store):
    return files(store)["runs.sqlite"][18:20]


@pytest.fixture(params=["closed", "killed"])
def copied(request, tmp_path):
    """A local store of 5 readings, as it was copied. After a kill they are all in its log."""
    with Store(tmp_path / "local", create=True) as opened:
        run = begin(opened)
        add(run, 5)
        shutil.copytree(tmp_path / "local", tmp_path / "killed")
        run.end("completed", "")
    shutil.copytree(tmp_path / "local", tmp_path / "closed")
    return tmp_path / request.param


@pytest.mark.parametrize(
    ("mount", "locks"),
    [
        ("nas:/lab|/lab|nfs4|rw,local_lock=none", True),
        ("//nas/lab|/lab|cifs|rw", True),
        ("//zoe@nas/lab|/lab|smbfs|rw", True),
        ("//zoe@nas/lab|/lab|afpfs|rw", True),
        ("C:|/lab|9p|rw", True),
        ("nas:/lab|/lab|nfs|rw,nolock,local_lock=all", False),
        ("//nas/lab|/lab|cifs|rw,nobrl", False),
        ("zoe@nas:lab|/lab|fuse.sshfs|rw", False),
        ("zoe@nas:lab|/lab|macfuse|rw", False),
        ("https://nas/lab|/lab|fuse|rw", False),
        ("gvfsd-fuse|/lab|fuse.gvfsd-fuse|rw", False),
        ("/dev/b|/lab|fuseblk|rw", None),
        ("/home/.vault|/lab|fuse.gocryptfs|rw", None),
        ("nas:/lab|/lab/ben|nfs4|rw", None),
    ],
)
def test_a_share_is_known_by_the_mount_that_holds_the_folder(monkeypatch, mount, locks):
    mounted(monkeypatch, "/dev/a|/|ext4|rw", "systemd-1|/lab|autofs|rw", mount)
    found = shares.find_share(PurePosixPath("/lab/bench/hil-runs"))
    assert (found and found.locks) is locks


@pytest.mark.parametrize(
    ("folder", "locks"),
    [
        (r"\\nas\lab\hil-runs", True),
        (r"\\?\UNC\nas\lab\hil-runs", True),
        (r"z:\hil-runs", True),
        (r"\\nas@SSL\DavWWWRoot\hil-runs", False),
        (r"\\sshfs.r\zoe@nas\hil-runs", False),
        (r"C:\hil-runs", None),
        (r"\\?\C:\hil-runs", None),
    ],
)
def test_on_windows_it_is_known_by_its_path_or_drive(monkeypatch, folder, locks):
    monkeypatch.setattr(shares, "_is_remote_drive", lambda drive: drive == "Z:")
    found = shares.find_share(PureWindowsPath(folder))
    assert (found and found.locks) is locks


def test_on_a_share_a_live_run_is_read_whole_and_has_no_log(share, store):
    share("nfs4")

    def write():
        add(run, 60)
        run.end("completed", "")

    with Store(store, create=True) as opened:
        run = begin(opened)
        writer = threading.Thread(target=write)
        writer.start()
        while writer.is_alive():
            with Store(store) as reader:
                seen = volts(reader)
            assert seen == list(range(len(seen)))
        assert volts(opened) == list(range(60))
        assert opened.database.execute("PRAGMA synchronous")[0][0] == 3
        assert list(files(store)) == ["runs.sqlite"]
    share("ext4")
    with Store(store, create=True) as on_its_server:
        begin(on_its_server).end("completed", "")
    assert mode(store) == JOURNAL


@pytest.mark.parametrize("kind", ["cifs", "fuse.sshfs"])
def test_a_store_copied_to_a_share_is_read_whole_and_unchanged(copied, share, kind):
    before = files(copied)
    share(kind)
    with Store(copied) as opened:
        assert volts(opened) == list(range(5))
        assert files(copied) == before
    assert files(copied) == before


def test_its_first_write_there_gives_up_the_log_and_keeps_every_reading(copied, share):
    assert mode(copied) == LOG
    share("cifs")
    with Store(copied) as opened:
        run = RunWriter.reopen(opened.database, opened.find("last"))
        add(run, 2)
        run.end("completed", "")
    assert mode(copied) == JOURNAL
    assert not copied.joinpath("runs.sqlite-wal").exists()
    with Store(copied) as opened:
        assert volts(opened) == list(range(7))


def test_a_share_without_locks_is_not_written(copied, share, store):
    before = files(copied)
    share("fuse.sshfs")
    for attempt in (
        lambda: hil.add_note("last", "x", store=copied),
        lambda: Store(store, create=True),
    ):
        with pytest.raises(hil.InputError, match=r"share \(sshfs\) .* no file locks.* --store"):
            attempt()
    assert files(copied) == before
    assert not store.exists()


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("kind", ["cifs", "fuse.sshfs"])
def test_a_run_on_the_computer_that_holds_the_share_is_followed_and_left_alone(share, store, kind):
    Store(store, create=True).database.close()
    share(kind)
    with Store(store) as reader:
        assert reader.runs() == []
        share("ext4")
        with Store(store) as host:
            run = begin(host)
            add(run, 3)
            share(kind)
            assert volts(reader) == [0, 1, 2]
            with pytest.raises((hil.BenchFault, hil.InputError), match="network share"):
                reader.add_note(reader.find("last"), "from the office")
            add(run, 2)
            run.end("completed", "")
    with Store(store) as reader:
        assert volts(reader) == list(range(5))
    assert mode(store) == LOG


def test_a_commit_that_was_cut_short_is_undone_in_a_snapshot_too(share, store, tmp_path):
    share("nfs")
    with Store(store, create=True) as opened:
        run = begin(opened)
        add(run, 3)
        opened.database.execute("PRAGMA cache_size = 1")
        with opened.database.transaction():
            add(run, 500)
            shutil.copytree(store, tmp_path / "cut")
        run.end("completed", "")
    assert "runs.sqlite-journal" in files(tmp_path / "cut")
    for kind in ("fuse.sshfs", "nfs"):
        share(kind)
        with Store(tmp_path / "cut") as opened:
            assert volts(opened) == [0, 1, 2]


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (None, "another process keeps it locked"),
        ("PRAGMA query_only = ON", "read-only"),
        ("PRAGMA max_page_count = 1", "the disk is full"),
    ],
)
def test_a_write_that_fails_names_its_own_cause(store, statement, cause):
    with (
        Store(store, create=True) as opened,
        closing(sqlite3.connect(opened.database.path)) as other,
    ):
        if statement:
            opened.database.execute(statement)
        else:
            other.execute("BEGIN IMMEDIATE")
        with pytest.raises(hil.BenchFault, match=cause) as raised:
            opened.database.insert("contents", sha256="", content=bytes(100_000))
    assert ("space" in str(raised.value)) == ("full" in cause)


@pytest.mark.parametrize(
    ("code", "free", "cause"),
    [
        (sqlite3.SQLITE_IOERR_WRITE, 10**9, "failed to read or write it"),
        (sqlite3.SQLITE_IOERR_LOCK, 10**9, "does not lock files"),
        (sqlite3.SQLITE_CANTOPEN, 10**9, "cannot be opened"),
        (sqlite3.SQLITE_IOERR_SHMSIZE, 0, "the disk is full"),
        (sqlite3.SQLITE_CORRUPT_INDEX, 0, "is damaged"),
    ],
)
def test_so_does_an_error_of_the_system(monkeypatch, tmp_path, code, free, cause):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**10, free=free))
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = code
    with pytest.raises(failures.StoreError, match=cause), failures.explained(tmp_path / "a"):
        raise error
