"""How long the space bar of `hil tui` takes to mute a served radio.

    python benchmarks/tui_mute.py [--trials 30] [CASE ...]

The UI runs in its own process on a 160 x 50 pseudo-terminal, with the real drivers. The time runs
from writing the key to the terminal until the server has been told to attenuate every channel of
every radio fully. Keys land at random moments. Linux only.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.bench_runs import bench_text
from benchmarks.tui_terminal import Terminal, wait_until
from benchmarks.wire_bench import wire_bench
from hil.bench import parse_bench
from hil.bench.serve.server import serve_bench
from sims.wire.iiod import Iiod


class Stopwatch:
    """Notes when each transmit channel was last told to attenuate fully."""

    def __init__(self, served):
        self._muted_s = {}
        for name, device in served.devices.items():
            if isinstance(device, Iiod):
                self._tap(name, device.chip, served.spec.duties[name].tx_channels)

    def _tap(self, radio, chip, channels):
        write = chip.write
        self._muted_s |= {(radio, f"OUTPUT voltage{channel}"): 0.0 for channel in channels}

        def tapped(key, text):
            write(key, text)
            wired = (radio, key[1]) in self._muted_s and key[2] == "hardwaregain"
            if wired and float(text.strip("\0")) <= -89:
                self._muted_s[radio, key[1]] = time.perf_counter()

        chip.write = tapped

    def space_ms(self, terminal):
        began_s = time.perf_counter()
        terminal.type(" ")
        wait_until(lambda: min(self._muted_s.values()) > began_s, "the mute")
        return 1e3 * (max(self._muted_s.values()) - began_s)


def hung_meter(terminal, served, rng):
    """Manual control, with a meter that has stopped answering."""
    terminal.type("3")
    terminal.wait_for("Meter")
    terminal.type("r")
    while True:
        wait_until(lambda: served.rf_on, "RF")
        fault = served.inject("meter", "hang")
        wait_until(lambda fault=fault: fault.struck, "the hang")
        time.sleep(rng.uniform(0.1, 0.5))
        assert served.rf_on
        yield
        served.heal()
        terminal.wait_for("PAUSED")
        terminal.type("p")


def searching(terminal, served, rng):
    """The adaptive strategy, started again whenever it ends."""
    terminal.type("r")
    wait_until(lambda: served.rf_on, "RF")
    while True:
        time.sleep(rng.uniform(0.2, 1.5))
        if "Done:" in terminal.text:
            terminal.type("r")
            wait_until(lambda: served.rf_on, "RF")
            continue
        yield
        time.sleep(0.2)
        terminal.type("p")


def stalled(terminal, served, rng):
    """A terminal that takes no more output, as over a congested SSH link."""
    terminal.type("3")
    terminal.wait_for("Meter")
    terminal.type("r")
    while True:
        wait_until(lambda: served.rf_on, "RF")
        terminal.stall_screen()
        assert served.rf_on
        yield
        terminal.release_screen()
        terminal.wait_for("PAUSED")
        terminal.type("p")


# The bench, and what the UI is doing.
CASES = {
    "hung-meter": (wire_bench("2x1"), hung_meter),
    "search-2x1": (wire_bench("2x1"), searching),
    "search-4x4": (bench_text(4, 4), searching),
    "stalled-terminal": (wire_bench("2x1"), stalled),
}


def measure(case, trials):
    text, moments = CASES[case]
    with (
        tempfile.TemporaryDirectory() as scratch,
        serve_bench(parse_bench(text), Path(scratch, "served.toml"), fast=True) as served,
    ):
        stopwatch = Stopwatch(served)
        with Terminal(served.path, "--store", scratch) as terminal:
            terminal.wait_for("idle")
            due = zip(range(trials), moments(terminal, served, np.random.default_rng(0)))  # noqa: B905
            return [stopwatch.space_ms(terminal) for _ in due], served.readings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=30)
    arguments = parser.parse_args()
    for case in arguments.cases or CASES:
        times_ms, readings = measure(case, arguments.trials)
        print(
            f"{case}: median {np.median(times_ms):.0f} ms, longest {max(times_ms):.0f} ms of "
            f"{len(times_ms)}, over {readings} readings; load average {os.getloadavg()[0]:.1f}",
            flush=True,
        )
