"""The store's tables, and the steps that bring an older store up to date.

A released step never changes. To alter the format, append a step and describe it in
docs/file-formats.md.
"""

import sqlite3
from pathlib import Path

from models.errors import InputError

APPLICATION_ID = 0x50574854  # "PWHT"

_FORMAT_1 = """
CREATE TABLE campaigns (
    number INTEGER PRIMARY KEY,
    campaign_id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    path TEXT NOT NULL,
    text TEXT NOT NULL,
    bench_text TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    options TEXT NOT NULL,
    status TEXT NOT NULL,
    reason TEXT NOT NULL DEFAULT '',
    started_utc TEXT NOT NULL,
    ended_utc TEXT
);
CREATE TABLE points (
    campaign INTEGER NOT NULL REFERENCES campaigns,
    position INTEGER NOT NULL,
    step INTEGER NOT NULL,
    kind TEXT NOT NULL,
    label TEXT NOT NULL,
    parameters TEXT NOT NULL,
    readings INTEGER NOT NULL,
    status TEXT NOT NULL DEFAULT 'pending',
    attempts INTEGER NOT NULL DEFAULT 0,
    reason TEXT NOT NULL DEFAULT '',
    duration_s REAL,
    PRIMARY KEY (campaign, position)
) WITHOUT ROWID;
CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    run_id TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,
    strategy TEXT NOT NULL,
    budget INTEGER,
    seed INTEGER NOT NULL,
    options TEXT NOT NULL,
    bench_path TEXT,
    bench_text TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    instruments TEXT NOT NULL,
    software TEXT NOT NULL,
    campaign_id TEXT REFERENCES campaigns (campaign_id),
    point INTEGER,
    status TEXT NOT NULL,
    reason TEXT NOT NULL DEFAULT '',
    started_utc TEXT NOT NULL,
    ended_utc TEXT,
    result TEXT
);
CREATE INDEX runs_of_campaign ON runs (campaign_id, point);
CREATE TABLE readings (
    run INTEGER NOT NULL REFERENCES runs,
    reading INTEGER NOT NULL,
    step INTEGER,
    purpose TEXT NOT NULL,
    unix_time_s REAL NOT NULL,
    time_s REAL NOT NULL,
    tx_coders TEXT NOT NULL,
    rx_coders TEXT NOT NULL,
    tx_weights TEXT NOT NULL,
    rx_weights TEXT NOT NULL,
    backoff_db REAL NOT NULL,
    volts TEXT NOT NULL,
    phasors TEXT NOT NULL,
    p_dc_w REAL,
    predicted_p_dc_w REAL,
    requested TEXT,
    PRIMARY KEY (run, reading)
) WITHOUT ROWID;
CREATE TABLE log (
    run INTEGER NOT NULL REFERENCES runs,
    utc TEXT NOT NULL,
    kind TEXT NOT NULL,
    text TEXT NOT NULL
);
CREATE INDEX log_of_run ON log (run);
CREATE TABLE contents (
    sha256 TEXT PRIMARY KEY,
    content BLOB NOT NULL
);
CREATE TABLE attachments (
    run INTEGER NOT NULL REFERENCES runs,
    role TEXT NOT NULL,
    name TEXT NOT NULL,
    sha256 TEXT NOT NULL REFERENCES contents,
    PRIMARY KEY (run, role, name)
) WITHOUT ROWID
"""

# Step n takes a store from format n to format n + 1; an empty file is format 0.
MIGRATIONS: tuple[str, ...] = (_FORMAT_1,)


def stored_format(database: sqlite3.Connection, path: Path) -> int:
    """The file's format number. Another program's file or a newer format is refused."""
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise InputError(f"{path} is another program's database: choose another --store")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has store format {version}, from a newer release; this one reads up to "
            f"format {len(MIGRATIONS)}. Upgrade pixel-wpt-hil or choose another --store"
        )
    return int(version)


def upgrade(database: sqlite3.Connection, path: Path) -> None:
    """Apply the missing steps, all or none, after copying a store that holds anything."""
    version = stored_format(database, path)
    if version == len(MIGRATIONS):
        return
    if version:
        copy = sqlite3.connect(path.with_suffix(f".format-{version}.sqlite"))
        try:
            database.backup(copy)
        finally:
            copy.close()
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in MIGRATIONS[version:]:
            for statement in step.split(";"):
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
