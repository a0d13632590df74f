"""How long a served radio goes on transmitting after its controller ends, dies or freezes.

    python benchmarks/time_to_mute.py [--trials 10] [--only WORD]

The controller takes readings without pause, so a signal lands at any point of one. The time runs
from the event until the server sees every channel attenuated. "USB" is a server that admits one
context. Last, the controller waits and computes for a while, which must not mute. Linux only.
"""

import argparse
import itertools
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.wire_bench import wire_bench
from hil.bench import parse_bench
from hil.bench.safe import make_safe
from hil.bench.serve.server import serve_bench

# Between two readings, it runs any line of code that it has been sent.
CONTROLLER = """
import ctypes, resource, select, signal, sys, time
import numpy as np
import hil
from benchmarks.wire_bench import random_setting

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
signal.signal(signal.SIGINT, signal.default_int_handler)
spec, rng = hil.load_bench(sys.argv[1]), np.random.default_rng(0)
with hil.manual_run(spec, store=sys.argv[2]) as run:
    run.measure(random_setting(spec, rng))
    print(flush=True)
    while True:
        run.measure(random_setting(spec, rng))
        if select.select([sys.stdin], [], [], 0)[0]:
            print(flush=True)
            exec(input())
"""
GIVE_UP_S, BUSY_S = 12, 12


def signalled(number):
    return lambda controller, served: controller.send_signal(number)


def running(code):
    def begin(controller, served):
        print(code, file=controller.stdin, flush=True)
        controller.stdout.readline()

    return begin


def safe_while_idle(controller, served):
    running("input()")(controller, served)
    time.sleep(0.3)
    return lambda: make_safe(served.path)


def terminated_in(code):
    def begin(controller, served):
        running(code)(controller, served)
        time.sleep(0.3)
        return controller.terminate

    return begin


def under_gdb(controller, served):
    words = ["gdb", "-nx", "-q", "--readnever", "-iex", "set debuginfod enabled off"]
    streams = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    controller.gdb = subprocess.Popen(
        [*words, "-p", str(controller.pid)], stdin=subprocess.PIPE, **streams
    )
    while psutil.Process(controller.pid).status() != psutil.STATUS_TRACING_STOP:
        assert controller.gdb.poll() is None, "gdb could not attach"
        time.sleep(0.001)


# Each prepares or causes its event. One that only prepares returns what causes it.
WAYS = {
    "Ctrl-C": signalled(signal.SIGINT),
    "SIGTERM": signalled(signal.SIGTERM),
    "SIGHUP": signalled(signal.SIGHUP),
    "SIGTERM, caught": terminated_in(r"exec('while True:\n try: time.sleep(9)\n except: pass')"),
    "SIGTERM, compiled": terminated_in("sum(range(10**13))"),
    "kill -9": signalled(signal.SIGKILL),
    "crash": signalled(signal.SIGSEGV),
    "hil safe, idle": safe_while_idle,
    "pdb": running("breakpoint()"),
    "SIGSTOP": signalled(signal.SIGSTOP),
    "background job": running("while True: signal.raise_signal(signal.SIGTTIN)"),
    **({"gdb": under_gdb} if shutil.which("gdb") else {}),
    "deadlock": running("ctypes.PyDLL(None).sleep(600)"),
}
BUSY = {
    "prompt": running("input()"),
    "Python computation": running("while True: pass"),
    "compiled computation": running("sum(range(10**13))"),  # keeps the interpreter's lock
}


@contextmanager
def transmitting(served, store, rng):
    words = [sys.executable, "-c", CONTROLLER, served.path, store]
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, cwd=Path(__file__).parents[1], text=True, **streams) as controller:
        try:
            assert controller.stdout.readline(), "the controller did not start"
            time.sleep(rng.uniform(0.1, 0.3))
            assert not attenuated(served)
            yield controller
        finally:
            controller.kill()
            if gdb := getattr(controller, "gdb", None):
                gdb.kill()
                gdb.communicate()


def attenuated(served):
    """Not `rf_on`, which is also false in the gap between two buffers."""
    return all(drive.gain_db <= -89.75 for drive in served.devices["radio"].chip.drives)


def time_to_mute_s(served, store, way, rng, give_up_s):
    with transmitting(served, store, rng) as controller, ThreadPoolExecutor() as pool:
        cause = way(controller, served)
        began_s, caused = time.perf_counter(), pool.submit(cause or int)
        while not attenuated(served):
            if time.perf_counter() - began_s > give_up_s:
                return np.inf
            time.sleep(0.001)
        took_s = time.perf_counter() - began_s
        caused.result()
        return took_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as scratch,
        serve_bench(parse_bench(wire_bench("2x1")), Path(scratch, "served.toml")) as served,
    ):
        for name, link in itertools.product(WAYS, ("network", "USB")):
            if options.only not in f"{name}, {link}":
                continue
            served.devices["radio"].one_context, times_s = link == "USB", []
            while len(times_s) < options.trials and np.inf not in times_s:
                times_s.append(time_to_mute_s(served, scratch, WAYS[name], rng, GIVE_UP_S))
            found = f"median {np.median(times_s):.3f} s, longest {max(times_s):.3f} s"
            found = f"not muted in {GIVE_UP_S} s" if np.inf in times_s else found
            print(f"{name}, {link}: {found}, {len(times_s)} trial(s)", flush=True)
        served.devices["radio"].one_context = False
        for name in (name for name in BUSY if options.only in name):
            took_s = time_to_mute_s(served, scratch, BUSY[name], rng, BUSY_S)
            found = f"left on for {BUSY_S} s" if took_s == np.inf else f"MUTED at {took_s:.1f} s"
            print(f"{name}: {found}", flush=True)
