"""The UI with the real drivers, against the servers of `hil serve`."""

import os
import signal
import sys
from contextlib import contextmanager
from functools import partial

import pytest

import hil
from tests.warm_python import ON_THE_WIRE, WarmPython

if os.name == "posix":
    from benchmarks.tui_terminal import Terminal, wait_until

    class WarmTerminal(Terminal):
        launch = staticmethod(partial(WarmPython, imports=("hil.tui.app", *ON_THE_WIRE)))


needs_terminal = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


@pytest.fixture
def served(serve, small_bench):
    """Its meter is waited for as long as a test lets it hang."""
    return serve(small_bench.read_text().replace("meter = {", "meter = { timeout = 60,"))


@pytest.mark.asyncio
async def test_space_mutes_the_radio_while_the_meter_hangs(operate, served):
    async with operate(served.path) as operator:
        assert served.silent
        await operator.press("3", "r")
        await operator.sees("● RF ON", "Voltage")
        fault = served.inject("meter", "hang")
        await operator.until(lambda: fault.struck)
        taken = operator.runs()[0].readings
        assert served.rf_on
        await operator.press("k", "space")
        await operator.sees("○ RF off")
        assert not served.rf_on
        served.heal()
        await operator.pilot.pause(0.3)
        assert (served.rf_on, operator.runs()[0].readings) == (False, taken)
        await operator.press("escape", "p")
        await operator.until(lambda: served.rf_on)
    assert served.silent


@pytest.mark.asyncio
@pytest.mark.parametrize(("name", "rf"), [("meter", "○ RF off"), ("radio", "? RF UNKNOWN")])
async def test_a_lost_instrument_is_reconnected_and_the_run_goes_on(
    operate, serve, small_bench, gentle, name, rf
):
    text = small_bench.read_text().replace("meter = {", "meter = { timeout = 1,")
    served = serve('reconnect_time = "0.3 s"\n' + text)
    async with operate(served.path) as operator:
        operator.app.query_one("#budget").value = "25"
        served.inject(name, "disconnect", after=12, seconds=600)
        await operator.press("r")
        await operator.sees(f"✗ {name} LOST", "Press c to reconnect", rf, "idle")
        assert ("Switch the transmitter off by hand" in operator.text) == (name == "radio")
        await operator.press("c")
        await operator.idle()
        assert name in operator.runner.lost
        served.heal()
        await operator.press("c")
        await operator.sees("Resume the run?", f"✓ {name}", "○ RF off")
        assert served.silent
        await operator.press("enter")
        await operator.sees("Done:")
        (run,) = operator.runs()
        assert run.status == "completed"


@pytest.mark.asyncio
async def test_space_ends_the_doctors_checks(operate, served):
    async with operate(served.path) as operator:
        await operator.press("4")
        fault = served.inject("meter", "hang", after=12)
        await operator.press("r")
        await operator.until(lambda: fault.struck)
        await operator.sees("● RF ON")
        await operator.press("space")
        await operator.until(lambda: not served.rf_on)
        served.heal()
        await operator.sees("the operator muted the radios", "idle", "○ RF off")


@pytest.mark.asyncio
async def test_space_mutes_a_bench_that_another_controller_holds(operate, served, store):
    setting = hil.Setting(("0" * 39, ""), ("",), (1, 0))
    with hil.manual_run(served.path, store=store) as other:
        other.measure(setting)
        async with operate(served.path) as operator:
            await operator.sees("? RF UNKNOWN", "is in use by process")
            await operator.press("o", "space", "escape")
            assert served.rf_on  # a space in a text field ends nobody else's run
            await operator.press("space")
            await operator.sees("The radios are muted", "○ RF off")
            assert not served.rf_on
        with pytest.raises(hil.SafetyTrip):
            other.measure(setting)


@contextmanager
def transmitting(served, store, controlling=True):
    with WarmTerminal(
        served.path, "--store", store, size=(80, 24), controlling=controlling
    ) as terminal:
        terminal.wait_for("idle")
        terminal.type("3r")
        wait_until(lambda: served.rf_on, "RF")
        yield terminal


@needs_terminal
@pytest.mark.parametrize("hang_up_signal", [True, False])
def test_a_closed_terminal_leaves_the_radio_silent(served, store, hang_up_signal):
    with transmitting(served, store, controlling=hang_up_signal) as terminal:
        terminal.close()
        assert terminal.process.wait(60) == 130
        assert served.silent
    (run,) = hil.list_runs(store)
    assert (run.header.kind, run.status) == ("manual", "completed")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc to see the screen stall")
def test_space_mutes_while_the_terminal_takes_no_output(served, store):
    with transmitting(served, store) as terminal:
        terminal.stall_screen()
        terminal.type(" ")
        wait_until(lambda: not served.rf_on, "the mute")
        terminal.release_screen()
        terminal.process.send_signal(signal.SIGTERM)
        assert terminal.process.wait(60) == 130
        assert served.silent


def test_without_a_terminal_the_command_says_so(cli):
    finished = cli("tui")
    assert finished.status == 2
    assert "needs a terminal" in finished.err
