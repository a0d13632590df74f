"""A million readings in one run: time and memory per reading, listing, and export.

python benchmarks/large_store.py        (Linux or macOS; about 1.5 GB of scratch disk)

Five rounds of readings go through the loop, and copies of them fill the gaps in between. With
`--taken 200000`, all of them go through the loop.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from instant_bench import instant_bench, random_requests

from hil.runs.session import open_session
from hil.runs.store import Store
from hil.runs.store.record import Header

MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def fill(folder, readings, rounds, taken):
    """Each round copies stored rows to grow the run, then times `taken` more through the loop."""
    requests = cycle(random_requests(1000))
    with (
        Store(folder, create=True) as store,
        open_session(instant_bench(), store, Header("manual", "manual")) as loop,
    ):
        for size in (taken + n * (readings - taken) // max(rounds - 1, 1) for n in range(rounds)):
            while (missing := size - taken - loop.readings) > 0:
                loop.readings += copy_readings(store, loop.readings, min(missing, taken))
            started = time.process_time()
            for request in islice(requests, taken):
                loop.measure(request)
            each_ms = 1e3 * (time.process_time() - started) / taken
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
            print(
                f"{loop.readings:>9,} readings: {each_ms:.3f} ms of CPU each, peak {peak_mb:.0f} MB"
            )


def copy_readings(store, first, count):
    """Store the run's first `count` readings again, numbered from `first`."""
    names = [row["name"] for row in store.database.execute("PRAGMA table_info(readings)")]
    columns = ", ".join("reading + ?1" if name == "reading" else name for name in names)
    statement = (
        f"INSERT INTO readings SELECT {columns} FROM readings WHERE run = 1 AND reading < ?2"
    )
    store.database.execute(statement, (first, count))
    return count


def copy_runs(folder, count):
    """Repeat the one run's row, as if its readings had been taken in `count` short runs."""
    with Store(folder) as store, store.database.transaction():
        row = dict(store.database.execute("SELECT * FROM runs")[0])
        for number in range(2, count + 1):
            store.database.insert("runs", **row | {"number": number, "run_id": f"copy-{number}"})


def command(folder, *words):
    """CPU seconds and peak megabytes of one `hil` command."""
    # A child starts with its parent's peak memory, so a small process stands between.
    between = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:], stdout=-3))"
    report = "import atexit, resource as r; atexit.register(lambda: print(*r.getrusage(-1)[:3])); "
    hil = [sys.executable, "-m", "hil", *words, "--store", str(folder)]
    printed = subprocess.check_output([sys.executable, "-c", report + between, *hil], text=True)
    user_s, system_s, peak = map(float, printed.split())
    return user_s + system_s, peak / MEGABYTE


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--taken", type=int, default=10_000, help="timed readings in each round")
    options = parser.parse_args()
    readings = options.readings
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small"), Path(scratch, "large")
        fill(small, 10_000, 1, 10_000)
        fill(large, readings, 5, options.taken)
        print(f"{(large / 'runs.sqlite').stat().st_size / readings:.0f} bytes a reading on disk")
        commands = {"list": ["runs", "list"]}
        for suffix in ("csv", "mat", "nc"):
            commands[suffix] = ["runs", "export", "last", "-o", f"{scratch}{os.sep}out.{suffix}"]
        commands["report"] = ["runs", "report", "last"]
        for name, words in commands.items():
            figures = ["{:.2f} s, {:.0f} MB".format(*command(f, *words)) for f in (small, large)]
            print(f"{name:7} 10,000 readings: {figures[0]:18} {readings:,}: {figures[1]}")
        copy_runs(large, runs := readings // 250)
        print(
            "list    {:,} runs: {:.2f} s, {:.0f} MB".format(runs, *command(large, "runs", "list"))
        )


if __name__ == "__main__":
    main()
