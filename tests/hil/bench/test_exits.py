"""Each way that a controller's process can end, and who may hold an instrument meanwhile."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hil
from drivers.errors import InstrumentBusy
from hil.bench import load_bench, open_bench
from hil.interrupts import Interrupts
from tests.hil.bench.own_lab import wait_until
from tests.warm_python import ON_THE_WIRE, WarmPython

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")

BENCH = """
frequency = "2.4 GHz"
[instruments]
radio = { driver = "sim", timeout = 20 }
meter = { driver = "sim", timeout = 20 }
[[tx]]
radio = "radio"
[[rx]]
meter = "meter"
"""
# It announces each reading once it is stored, and its errors end it as they end `hil`.
CONTROLLER = """
import signal, sys, hil
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGTSTP, signal.SIG_DFL)
signal.alarm(120)  # so that a test which waits in vain fails
def tell(event):
    if isinstance(event, hil.Warned):
        print(event.message, file=sys.stderr, flush=True)
try:
    with hil.manual_run(sys.argv[1], store=sys.argv[2], on_event=tell) as run:
        while True:
            for weight in (1, 0.5j):
                print(run.measure(hil.Setting(("",), ("",), (weight,))).index, flush=True)
except KeyboardInterrupt:
    sys.exit(130)
except Exception as error:
    sys.exit(str(error))
"""


class Controller(WarmPython):
    def __init__(self, served, store):
        words = [sys.executable, "-c", CONTROLLER, served.path, store]
        pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
        super().__init__(words, imports=ON_THE_WIRE, text=True, start_new_session=True, **pipes)
        self.served, self.store = served, store
        assert [self.stdout.readline() for _ in range(3)] == ["0\n", "1\n", "2\n"]

    def guardians(self):
        return list(
            map(int, Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split())
        )

    def ending(self):
        """Exit status, messages and run status, once the radio and the store have been checked."""
        announced = 3 + len(self.stdout.readlines())
        messages = self.stderr.read()  # ends with the guardian
        assert self.served.silent
        (run,) = hil.list_runs(self.store)
        assert run.readings - announced in (0, 1)
        return self.wait(), messages, run.status


@pytest.fixture
def controller(serve, tmp_path):
    with Controller(serve(BENCH), tmp_path) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_mutes_without_the_guardians_help(controller, name):
    controller.send_signal(getattr(signal, name))
    assert controller.ending() == (130, "", "interrupted")


def test_a_second_ctrl_c_cannot_cut_the_muting_short(controller):
    slow = controller.served.inject("radio", "hang", matching="WRITE .*scale")
    controller.send_signal(signal.SIGINT)
    wait_until(lambda: slow.struck)
    for _ in range(2):
        os.killpg(controller.pid, signal.SIGINT)
    controller.served.heal()
    assert controller.ending() == (130, "", "interrupted")


def test_ctrl_z_cannot_suspend_a_controller_with_its_radio_on(controller):
    controller.send_signal(signal.SIGTSTP)
    assert "Ctrl-Z is ignored" in controller.stderr.readline()
    controller.terminate()
    assert controller.ending() == (130, "", "interrupted")


def test_a_full_disk(controller):
    import resource

    resource.prlimit(controller.pid, resource.RLIMIT_FSIZE, (1, 1))
    status, messages, run_status = controller.ending()
    assert (status, run_status) == (1, "interrupted")
    assert "guardian" not in messages


def test_the_guardian_mutes_after_kill_9_even_if_it_had_to_be_replaced(controller):
    (first,) = controller.guardians()
    os.kill(first, signal.SIGKILL)
    assert any("started again" in line for line in iter(controller.stderr.readline, ""))
    os.killpg(controller.pid, signal.SIGKILL)
    status, messages, run_status = controller.ending()
    assert (status, run_status) == (-9, "interrupted")
    assert "radio is now muted" in messages
    with open_bench(load_bench(controller.served.path)) as bench:
        assert all(bench.health.values()), "the locks died with their holder"


def test_a_second_controller_is_told_who_holds_the_bench_and_hil_safe_stops_it(controller, cli):
    path = controller.served.path
    with pytest.raises(InstrumentBusy, match=f"in use by process {controller.pid} "):
        open_bench(load_bench(path)).__enter__()
    assert controller.poll() is None
    assert cli("safe", path, "--json").json == {"muted": ["radio"]}
    assert not controller.served.rf_on
    status, messages, run_status = controller.ending()
    assert (status, run_status) == (1, "tripped")
    assert "`hil safe`" in messages


def test_signals_are_put_off_while_held_and_handlers_are_given_back():
    before, steps = signal.getsignal(signal.SIGTERM), []
    with pytest.raises(KeyboardInterrupt), Interrupts() as interrupts:
        interrupts.hold()
        signal.raise_signal(signal.SIGTERM)
        steps.append("muted")
    assert (steps, signal.getsignal(signal.SIGTERM)) == (["muted"], before)


def test_a_signal_cannot_leave_a_libiio_buffer_half_made(serve, libiio, mocker):
    served, create = serve(BENCH), libiio._create_buffer

    def interrupted(*arguments):
        buffer = create(*arguments)
        signal.raise_signal(signal.SIGTERM)
        return buffer

    mocker.patch.object(libiio, "_create_buffer", interrupted)
    destroy = mocker.spy(libiio, "_buffer_destroy")
    with pytest.raises(KeyboardInterrupt), open_bench(load_bench(served.path)) as bench:
        before = served.readings
        bench.measure(hil.Setting(("",), ("",), (1,)))
    assert (destroy.call_count, served.readings, served.silent) == (1, before, True)


def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    class Buffer:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with Interrupts() as interrupts:
        Buffer()
        with pytest.raises(KeyboardInterrupt):
            interrupts.deliver()


def test_a_signal_that_lands_in_the_compilers_callback_is_not_lost():
    from llvmlite import binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.set_object_cache(getbuffer_func=lambda _: signal.raise_signal(signal.SIGTERM))
    with engine, Interrupts() as interrupts:
        engine.finalize_object()
        with pytest.raises(KeyboardInterrupt):
            interrupts.deliver()
