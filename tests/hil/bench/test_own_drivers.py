"""Drivers that hang, answer nonsense, have no address, or no longer load."""

import ctypes
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hil
from drivers import guardian
from drivers.errors import (
    BenchFault,
    InstrumentBusy,
    InstrumentFault,
    Muted,
    Overdue,
    Overload,
    RfStateUnknown,
    SafetyTrip,
    SetupFault,
)
from drivers.protocols import Duty
from drivers.replies import checked_call
from hil.bench import load_bench, open_bench
from hil.bench.safe import make_safe
from tests.hil.bench.own_lab import DRIVERS, wait_until
from tests.warm_python import ON_THE_WIRE, WarmPython

LIT = hil.Setting(("",), ("",), (1,))
DARK = hil.Setting(("",), ("",), (0,))
LINE = DRIVERS.count("\n") + 1
# Short enough for a test, and long enough for the calls that do not hang, on a crowded PC.
BRIEF = 'call_deadline = "0.5 s"'


@pytest.mark.parametrize(
    ("method", "code"),
    [
        ("fetch", "Meter.fetch = lambda _: hang()"),
        ("transmit", 'Radio.transmit = lambda *_: (show("on"), hang(), show("on"))'),
        ("power_down", 'Radio.power_down = lambda _: (hang(), show("off"))'),
    ],
)
def test_a_call_that_hangs_is_named_and_the_radio_muted(lab, store, method, code):
    lab.write(code, BRIEF)
    named = rf"{method}\(\) at .*mine.py, line {LINE}, did not return within 0.5.* call_deadline"
    with (
        pytest.raises(Overdue, match=named) as raised,
        hil.manual_run(lab.bench, store=store) as run,
    ):
        run.measure(LIT)
    assert (lab.rf, hil.list_runs(store)[0].status) == ("off", "failed")
    assert not hasattr(raised.value, "__notes__"), "the RF's state is known"
    if method == "transmit":
        with pytest.raises(Overdue, match="still hangs"), open_bench(load_bench(lab.bench)):
            pass
        (thread,) = (t for t in threading.enumerate() if t.name == f"driver {lab.folder}")
        (lab.folder / "hung").unlink()
        thread.join()
        assert lab.rf == "off", "though the call went on to switch it on"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a process that is forked")
def test_a_call_that_turns_rf_on_after_it_was_given_up_is_muted_once_more(lab):
    code = 'Radio.transmit = lambda *_: (hang(), show("on"), time.sleep(60))'
    lab.write(code, BRIEF)
    script = f"""
import contextlib, pathlib, sys, time, hil
from hil.bench import load_bench, open_bench
with contextlib.suppress(hil.BenchFault), open_bench(load_bench(sys.argv[1])) as bench:
    bench.measure(hil.{LIT!r})
here = pathlib.Path(sys.argv[1]).parent
(here / "hung").unlink()
while (here / "rf").read_text() != "on":
    time.sleep(0.005)
"""
    words = [sys.executable, "-c", script, lab.bench]
    with WarmPython(words, imports=ON_THE_WIRE, text=True, stderr=subprocess.PIPE) as controller:
        assert "radio is now muted" in controller.stderr.read()
    assert (controller.returncode, lab.rf) == (0, "off")


def test_the_operators_mute_does_not_wait_for_a_radio_that_hangs(lab):
    lab.write('Radio.verify = lambda _: (HERE / "rf").read_text() == "off" or hang()')
    with open_bench(load_bench(lab.bench), notify=print) as bench, ThreadPoolExecutor() as pool:
        reading = pool.submit(bench.measure, LIT)
        wait_until((lab.folder / "hung").exists)
        muting = pool.submit(bench.mute)
        wait_until(lambda: lab.rf == "off")
        assert not muting.done()
        (lab.folder / "hung").unlink()
        assert isinstance(reading.exception(), Muted) and muting.result() is None


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGALRM")
def test_a_driver_that_needs_its_callers_thread_gets_it_and_still_has_a_deadline(lab):
    lab.write(
        "import signal\ndef fetch(_):\n"
        "    signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGALRM))\n"
        '    while (HERE / "slow").exists() and (HERE / "rf").read_text() == "on": pass\n'
        "    return (0.5,)\nMeter.fetch = fetch",
        BRIEF,
    )
    with (
        pytest.warns(UserWarning, match="did not return.* The radios are muted"),
        pytest.raises(Overdue, match="fetch"),
        open_bench(load_bench(lab.bench)) as bench,
    ):
        assert bench.measure(LIT).volts == (0.5,)
        (lab.folder / "slow").touch()
        bench.measure(LIT)


def test_a_reading_may_take_the_time_that_was_asked_for(lab, unguarded):
    lab.write("Meter.fetch = lambda _: (time.sleep(0.7), (0.5,))[1]", BRIEF)
    lab.bench.write_text(lab.bench.read_text().replace('Meter"', 'Meter", nplc = 100'))
    with open_bench(load_bench(lab.bench)) as bench:
        assert bench.measure(LIT).volts == (0.5,)


def test_hil_safe_gives_up_on_a_driver_that_hangs(lab, mocker):
    mocker.patch("hil.bench.safe._RETRY_FOR_S", 0.0)
    lab.write("Radio.power_down = lambda _: hang()", 'call_deadline = "0.05 s"')
    with pytest.raises(RfStateUnknown, match=r"power_down\(\) .* did not return"):
        make_safe(lab.bench)


def reply(method, value, channels=1):
    driver = type("Mine", (), {method: lambda _: value})()
    duty = Duty("mine", 0.0, meter_channels=(None,) * channels, rx_channels=(0,) * channels)
    return checked_call(driver, duty, method)


@pytest.mark.parametrize(
    "volts",
    [(0.5, 2), [0.5, 2.0], np.float32([0.5, 2]), ("+5.0E-01", "2"), {7: 0.5, 8: 2}.values()],
    ids=repr,
)
def test_any_sequence_of_volts_is_read(volts):
    assert reply("fetch", volts, 2) == (0.5, 2.0)
    assert reply("fetch", (v for v in volts), 2) == (0.5, 2.0)


@pytest.mark.parametrize(
    "wrong",
    [{0: 0.01}, b"\x01", bytearray(1), "1", {0.01}, 0.01, None, (None,), (True,), np.array(0.01)]
    + [[value] for value in (np.True_, "10 mV", (0.01,), np.zeros(2))],
    ids=repr,
)
@pytest.mark.parametrize("method", ["fetch", "capture"])
def test_a_reply_of_the_wrong_type_is_refused_with_its_place(method, wrong):
    with pytest.raises(SetupFault, match=rf"{method}\(\) at .*test_own_drivers.py, line \d+, ret"):
        reply(method, wrong)


@pytest.mark.parametrize(
    ("method", "value", "fault"),
    [
        ("fetch", np.array([0.01 + 1j]), SetupFault),
        ("fetch", (0.1, 0.2), InstrumentFault),
        ("fetch", (np.nan,), InstrumentFault),
        ("capture", (complex(0, np.inf),), InstrumentFault),
        *(("fetch", (mark,), Overload) for mark in (1e9, -9.9e37, np.inf, "OVLD", "-OL")),
        ("verify", False, InstrumentFault),
    ],
)
def test_other_replies_that_are_no_reading(method, value, fault):
    with pytest.raises(fault):
        reply(method, value)


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("async def trigger(self): pass\nMeter.trigger = trigger", "its code never ran"),
        ("Meter.trigger = lambda: None", "raised TypeError"),
    ],
)
def test_a_method_that_cannot_run_is_blamed_on_its_own_line(lab, unguarded, code, problem):
    lab.write(code)
    with open_bench(load_bench(lab.bench)) as bench:
        with pytest.raises(SetupFault, match=rf"meter: trigger.*mine.py, line {LINE}, .*{problem}"):
            bench.measure(LIT)
        assert lab.rf == "off"


def test_a_radio_with_no_address_is_warned_of_locked_and_stopped_by_its_file(lab, unguarded):
    lab.write("del Options.address")
    with open_bench(load_bench(lab.bench)) as bench:
        assert [caution[:21] for caution in bench.cautions] == ["radio: it has no lock"]
        with pytest.raises(InstrumentBusy), open_bench(load_bench(lab.bench)):
            pass
        make_safe(lab.bench)
        with pytest.raises(SafetyTrip, match="hil safe"):
            bench.measure(LIT)


@pytest.mark.parametrize("spoilt", ["driver", "driver of a copy", "no driver", "bench file"])
def test_hil_safe_stops_a_run_whose_files_no_longer_load(lab, cli, spoilt):
    with open_bench(load_bench(lab.bench)) as bench:
        bench.measure(LIT)
        (copy := lab.folder / "copy.toml").write_text(lab.bench.read_text())
        (lab.bench if spoilt == "bench file" else lab.drivers).write_text("def (")
        if spoilt == "no driver":
            lab.drivers.unlink()
        said = cli("safe", copy if "copy" in spoilt else lab.bench).err
        assert ("radio muted" in said) == (spoilt in ("driver", "no driver"))
        wait_until(lambda: lab.rf == "off")
        with pytest.raises(SafetyTrip, match="hil safe"):
            bench.measure(LIT)


def test_an_unknown_state_is_told_to_each_command_until_the_radio_is_silent(lab, cli, unguarded):
    gone = "def gone(*_): raise OSError('unplugged')\n"
    lab.write(gone + "Radio.mute = Radio.power_down = gone")
    with pytest.raises(RfStateUnknown), open_bench(load_bench(lab.bench)) as bench:
        bench.measure(LIT)
    lab.write(gone + "Radio.connect = Radio.power_down = gone")
    assert "may still be transmitting" in " ".join(cli("doctor", lab.bench).out.split())
    with pytest.raises(BenchFault) as raised, open_bench(load_bench(lab.bench)):
        pass
    assert (
        f"RF state unknown: radio was not confirmed off after its use by process {os.getpid()}"
        in (raised.value.__notes__[0])
    )
    lab.write()
    said = []
    for _ in range(2):
        with open_bench(load_bench(lab.bench), notify=said.append) as bench:
            bench.measure(DARK)
    assert [sentence[:16] for sentence in said] == ["RF state unknown"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs SIGKILL")
def test_the_guardians_warning_reaches_the_terminal_from_under_the_terminal_ui(lab):
    lab.write("def gone(*_): raise OSError('unplugged')\nRadio.power_down = gone")
    code = """
import os, sys
from hil.bench import load_bench, open_bench
from hil.tui.terminal import _screen_alone
with _screen_alone(), open_bench(load_bench(sys.argv[1])):
    os.kill(os.getpid(), 9)
"""
    words, imports = [sys.executable, "-c", code, lab.bench], (*ON_THE_WIRE, "hil.tui.terminal")
    with WarmPython(words, imports=imports, text=True, stderr=subprocess.PIPE) as controller:
        assert "RF state unknown: cannot mute radio (unplugged)" in controller.stderr.read()


def test_on_windows_the_guardians_warning_gets_a_window(mocker):
    mocker.patch("platform.system", return_value="Windows")
    box = mocker.patch.object(ctypes, "windll", create=True).user32.MessageBoxW
    guardian._alert("RF state unknown")
    wait_until(lambda: box.called)
    assert box.call_args.args[1] == "RF state unknown"
