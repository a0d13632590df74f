"""Software time per stored reading, beside QCoDeS flushing every point.

    pip install -e ".[benchmarks]"
    python benchmarks/reading_cost.py

Both set three coders, two complex weights and a backoff on instruments that answer at once, read a
voltage, and commit. Ours is the whole loop, limits and pin maps included. They take turns.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import qcodes
from instant_bench import instant_bench, random_requests
from qcodes.dataset import Measurement, initialise_or_create_database_at, load_or_create_experiment
from qcodes.parameters import Parameter

from hil.runs.session import open_session
from hil.runs.store import Store
from hil.runs.store.record import Header

TARGET = 0.5


def clocks():
    """Wall time includes waits for the disk, and CPU time leaves out other processes."""
    return np.array([time.perf_counter(), time.process_time()])


def ours(folder, requests):
    with (
        Store(folder, create=True) as store,
        open_session(instant_bench(), store, Header("manual")) as loop,
    ):
        started = clocks()
        for request in requests:
            loop.measure(request)
        elapsed = clocks() - started
        assert store.find("last").readings >= len(requests)
    return elapsed


def ours_flushing_each(folder, requests):
    with mock.patch("hil.runs.store.writer.FLUSH_INTERVAL_S", 0.0):
        return ours(folder, requests)


def theirs(folder, requests):
    initialise_or_create_database_at(Path(folder, "qcodes.db"))
    measurement = Measurement(load_or_create_experiment("cost", "instant"))
    kinds = {"tx0": "text", "tx1": "text", "rx0": "text", "w0": "complex", "w1": "complex"}
    knobs = []
    for name, kind in (kinds | {"backoff": "numeric"}).items():
        knobs.append(Parameter(name, set_cmd=None))
        measurement.register_parameter(knobs[-1], paramtype=kind)
    meter = Parameter("volts", get_cmd=lambda: 0.0123456789)
    measurement.register_parameter(meter, setpoints=knobs)
    with contextlib.redirect_stdout(io.StringIO()), measurement.run() as saver:
        started = clocks()
        for request in requests:
            s = request.setting
            values = (*s.tx_coders, *s.rx_coders, *s.tx_weights, s.backoff_db)
            pairs = list(zip(knobs, values, strict=True))
            for knob, value in pairs:
                knob.set(value)
            saver.add_result(*pairs, (meter, meter.get()))
            saver.flush_data_to_database(block=True)
        elapsed = clocks() - started
        assert saver.points_written == len(requests)
        theirs.synchronous = saver.dataset.conn.execute("PRAGMA synchronous").fetchone()[0]
    return elapsed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--readings", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    requests = random_requests(options.readings)
    contenders = {
        "hil": ours,
        "hil, every reading flushed to disk": ours_flushing_each,
        f"QCoDeS {qcodes.__version__}": theirs,
    }
    times_ms = {name: [] for name in contenders}
    for _ in range(options.rounds):
        for name, contender in contenders.items():
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                times_ms[name].append(1e3 * contender(folder, requests) / len(requests))
    medians = np.array([np.median(times, axis=0) for times in times_ms.values()])
    for (name, times), median in zip(times_ms.items(), medians, strict=True):
        walls, share = np.array(times)[:, 0], median / medians[-1]
        print(
            f"{name:36} wall {median[0]:.3f} ms ({walls.min():.3f} to {walls.max():.3f}), "
            f"{share[0]:.2f} of QCoDeS; CPU {median[1]:.3f} ms, {share[1]:.2f} of QCoDeS"
        )
    print(f"QCoDeS ran SQLite with synchronous = {theirs.synchronous} (2 flushes every commit)")
    return bool(medians[0, 0] > TARGET * medians[-1, 0])


if __name__ == "__main__":
    sys.exit(main())
