"""A million readings in one run: time and memory per reading, listing, and export.

python benchmarks/large_store.py        (Linux or macOS; about 1.5 GB of scratch disk)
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

from hil.runs.record import Header
from hil.runs.session import open_session
from hil.runs.store import Store

MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def fill(folder, readings, parts):
    requests = cycle(random_requests(1000))
    with (
        Store(folder, create=True) as store,
        open_session(instant_bench(), store, Header("manual", "manual")) as loop,
    ):
        for _ in range(parts):
            started = time.process_time()
            for request in islice(requests, readings // parts):
                loop.measure(request)
            each_ms = 1e3 * (time.process_time() - started) / (readings // parts)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
            print(
                f"{loop.readings:>9,} readings: {each_ms:.3f} ms of CPU each, peak {peak_mb:.0f} MB"
            )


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
    readings = parser.parse_args().readings
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small"), Path(scratch, "large")
        fill(small, 10_000, 1)
        fill(large, readings, 10)
        print(f"{(large / 'runs.sqlite').stat().st_size / readings:.0f} bytes a reading on disk")
        commands = {"list": ["runs", "list"], "report": ["runs", "report", "last"]}
        for suffix in ("csv", "mat", "nc"):
            commands[suffix] = ["runs", "export", "last", "-o", f"{scratch}{os.sep}out.{suffix}"]
        for name, words in commands.items():
            figures = ["{:.2f} s, {:.0f} MB".format(*command(f, *words)) for f in (small, large)]
            print(f"{name:7} 10,000 readings: {figures[0]:18} {readings:,}: {figures[1]}")
        copy_runs(large, runs := readings // 250)
        print(
            "list    {:,} runs: {:.2f} s, {:.0f} MB".format(runs, *command(large, "runs", "list"))
        )


if __name__ == "__main__":
    main()
