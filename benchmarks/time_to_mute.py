"""How long a served radio goes on transmitting after its controller is told to end, or killed.

    python benchmarks/time_to_mute.py [--trials 20]

The controller takes readings without pause, so a signal lands at any point of one. The time runs
from sending the signal until the server sees the radio fully attenuated, without samples and with
its oscillator off. Linux and macOS only.
"""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.wire_bench import wire_bench
from hil.bench import parse_bench
from hil.bench.serve.server import serve_bench

CONTROLLER = """
import sys
import numpy as np
import hil
from benchmarks.wire_bench import random_setting

spec, rng = hil.load_bench(sys.argv[1]), np.random.default_rng(0)
with hil.manual_run(spec, store=sys.argv[2]) as run:
    while True:
        print(run.measure(random_setting(spec, rng)).index, flush=True)
"""


def time_to_mute_s(served, store, number, rng):
    words = [sys.executable, "-c", CONTROLLER, served.path, store]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, cwd=Path(__file__).parents[1], **streams) as controller:
        assert controller.stdout.readline(), "the controller did not start"
        time.sleep(rng.uniform(0.1, 0.3))
        assert not served.silent
        began_s = time.perf_counter()
        controller.send_signal(number)
        while not served.silent:
            assert time.perf_counter() - began_s < 60, "the radio was never muted"
            time.sleep(0.001)
        return time.perf_counter() - began_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20)
    trials, rng = range(parser.parse_args().trials), np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as scratch,
        serve_bench(parse_bench(wire_bench("2x1")), Path(scratch, "served.toml")) as served,
    ):
        for number in (signal.SIGKILL, signal.SIGTERM):
            times_ms = [1e3 * time_to_mute_s(served, scratch, number, rng) for _ in trials]
            print(
                f"{number.name}: median {np.median(times_ms):.0f} ms, "
                f"longest {max(times_ms):.0f} ms of {len(times_ms)}",
                flush=True,
            )
