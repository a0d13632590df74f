"""A controller that stops making progress, one that is only busy, and `hil safe` on an idle one."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import hil
from drivers import vitals
from drivers.errors import SafetyTrip
from drivers.pulse import Flag, Pulse
from hil.bench import load_bench, open_bench, watchdog
from tests.hil.bench.own_lab import wait_until
from tests.warm_python import ON_THE_WIRE, WarmPython

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")

BENCH = """
frequency = "2.4 GHz"
[instruments]
a = { driver = "sim", timeout = 20, clock = "shared" }
b = { driver = "sim", timeout = 20, clock = "shared" }
meter = { driver = "sim", timeout = 20 }
[[tx]]
radio = "a"
[[tx]]
radio = "b"
[[rx]]
meter = "meter"
[simulation]
settling_time = 0
transmitter = { noise = 0 }
meter = { noise = 0 }
"""
LIT = hil.Setting(("", ""), ("",), (0.6, 0.8j))
# It prints a reading for each line that it is given, and what it is told on the way.
CONTROLLER = f"""
import signal, sys
from hil import Setting
from hil.bench import load_bench, open_bench
signal.alarm(120)  # so that a test which waits in vain fails
with open_bench(load_bench(sys.argv[1]), notify=lambda said: print(said, flush=True)) as bench:
    for line in sys.stdin:
        exec(line)
        print("volts", *bench.measure({LIT!r}).volts, flush=True)
"""


class Controller(WarmPython):
    def __init__(self, served):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        words = [sys.executable, "-c", CONTROLLER, served.path]
        super().__init__(words, imports=ON_THE_WIRE, text=True, **pipes)
        self.served = served
        self.ask()
        _, self.volts = self.reading()

    def ask(self, code=""):
        print(code, file=self.stdin, flush=True)

    def reading(self):
        said = ""
        while not (line := self.stdout.readline()).startswith("volts"):
            assert line, self.stderr.read()
            said += line
        return said, float(line.split()[1])

    def guardian_says(self, words):
        assert any(words in line for line in iter(self.stderr.readline, ""))

    @property
    def stopped(self):
        return psutil.Process(self.pid).status() == psutil.STATUS_STOPPED


@pytest.fixture
def served(serve):
    """Radio a is on the network, and radio b on USB."""
    served = serve(BENCH)
    served.devices["b"].one_context = True
    return served


@pytest.fixture
def controller(served):
    with Controller(served) as process:
        yield process
        process.kill()


def test_a_stopped_controller_is_muted_and_on_waking_takes_the_reading_again(controller):
    served = controller.served
    slow = served.inject("meter", "hang")
    controller.ask()
    wait_until(lambda: slow.struck)
    controller.send_signal(signal.SIGSTOP)
    controller.guardian_says("frozen, and a is now muted")
    served.heal()  # the meter now reads without that radio
    controller.guardian_says("frozen, and b is now muted")
    assert controller.stopped and not served.rf_on
    controller.send_signal(signal.SIGCONT)
    said, volts = controller.reading()
    assert said.startswith("the controller was frozen")
    assert volts == controller.volts, "the radios have kept their phase, too"

    # A job that reads the terminal from the background is stopped again as soon as it continues.
    controller.ask("while True: signal.raise_signal(signal.SIGTTIN)")
    controller.guardian_says("frozen, and b is now muted")
    assert controller.stopped and not served.rf_on
    controller.kill()
    wait_until(lambda: served.silent)


@pytest.mark.parametrize("sent", ["STOP", "TERM"])
def test_a_controller_that_cannot_give_up_the_only_link_is_killed(controller, sent):
    # This call keeps the interpreter's lock, so no other thread can run.
    command = f"kill -{sent} {controller.pid}; cat"
    controller.ask(f"import ctypes; ctypes.PyDLL(None).system(b'{command}')")
    controller.guardian_says("killing the frozen controller")
    wait_until(lambda: controller.served.silent)
    assert controller.wait() == -signal.SIGKILL


def test_a_breakpoint_mutes_but_a_prompt_or_a_slow_reading_does_not(served, monkeypatch):
    import pdb

    monkeypatch.setattr(watchdog, "_BREAKPOINT_S", 0.05)
    said, seen = [], []

    class Keyboard:
        def readline(self):
            wait_until(lambda: not served.rf_on)
            seen.append(bench.rf_on)
            return "continue\n" if len(seen) > 1 else "!slow.append(measure_slowly())\n"

    def measure_slowly():
        served.inject("meter", "late", seconds=0.4)
        return bench.measure(LIT).volts

    with open_bench(load_bench(served.path), notify=said.append) as bench:
        volts, slow = bench.measure(LIT).volts, []
        time.sleep(0.4)
        assert (served.rf_on, measure_slowly(), said) == (True, volts, [])
        debugger = pdb.Pdb(stdin=Keyboard(), stdout=sys.stderr, nosigint=True, readrc=False)
        debugger.run("pass", {"slow": slow, "measure_slowly": measure_slowly})
        assert (bench.measure(LIT).volts, slow) == (volts, [volts])
    assert sum("stopped at a breakpoint" in sentence for sentence in said) == 2


def test_a_reading_is_discarded_even_if_no_driver_can_tell_that_it_was_muted(served, mocker):
    pulses, said = mocker.spy(Pulse, "create"), []
    mocker.patch("drivers.pluto.Pluto.verify")
    with open_bench(load_bench(served.path), notify=said.append) as bench:
        volts, meter = bench.measure(LIT).volts, served.devices["meter"]
        answer = meter.answer

        def mute_first(*request):
            meter.answer = answer
            served.devices["a"].chip.write(
                ("iio:device0", "OUTPUT voltage0", "hardwaregain"), "-89"
            )
            pulses.spy_return[Flag.RELEASED] = pulses.spy_return[Flag.ALARM] = True
            answer(*request)

        meter.answer = mute_first
        assert bench.measure(LIT).volts == volts
    assert "was frozen" in said[0]


def test_hil_safe_mutes_the_radios_of_an_idle_script_even_on_usb(served, cli, tmp_path):
    control = hil.Control()
    with (
        pytest.raises(SafetyTrip, match="hil safe"),
        hil.manual_run(served.path, store=tmp_path, control=control) as run,
    ):
        run.measure(LIT)
        for _ in range(2):
            assert cli("safe", served.path, "--json").json == {"muted": ["a", "b"]}
            wait_until(lambda: served.silent)
            control.pause()  # as the terminal UI does, which must not take the link back
        control.resume()
        run.measure(LIT)
    assert served.silent


@pytest.mark.parametrize(
    ("beats", "cpu_share", "status", "reading_s", "frozen_after_s"),
    [
        (True, 0.0, "sleeping", 0, None),  # a prompt
        (True, 0.0, "tracing-stop", 0, None),  # strace
        (False, 0.1, "running", 0, 15),  # compiled code on a crowded PC, or a driver that spins
        (False, 0.0, "stopped", 60, 2),
        (False, 0.0, "tracing-stop", 0, 2),
        (False, 0.01, "sleeping", 0, 6),  # a deadlock
        (False, 0.0, "sleeping", 20, 22),  # a driver that waits with the interpreter's lock
    ],
)
def test_frozen_is_told_from_busy(mocker, beats, cpu_share, status, reading_s, frozen_after_s):
    clock = mocker.patch.object(vitals, "time").monotonic
    process = mocker.patch("psutil.Process").return_value
    clock.return_value, process.status.return_value = 0.0, status
    process.cpu_times = lambda: (cpu_share * clock.return_value, 0.0)
    pulse = Pulse.create()
    os.close(pulse.handle)
    watched, verdicts = vitals.Vitals(0, pulse, reading_s, 15), []
    for second in range(300):
        clock.return_value, pulse[Flag.BEAT] = second + 0.5, beats
        verdicts.append(watched.frozen())
    assert (verdicts.index(True) if any(verdicts) else None) == frozen_after_s
