import asyncio
import threading

import pytest

from hil.runs import search
from hil.strategies.plan import Request
from models.files.formatting import decibels, watts
from models.setting import Setting

pytestmark = pytest.mark.asyncio


async def set_budget(operator, budget):
    operator.app.query_one("#budget").value = str(budget)


@pytest.mark.usefixtures("unscored")
async def test_a_search_takes_the_chosen_options_and_shows_its_stored_result(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.sees("○ RF off", "SIMULATED", "✓ radio", "✓ board", "✓ meter")
        await operator.press("o")
        await operator.fill("7", "soon")
        await operator.sees("Error:", "soon")
        await operator.fill("7", "", "", "", "gone")
        await operator.sees("Error:", "has no run 'gone'")
        await operator.fill("7", "", "", "by the [b]window", "")
        await operator.until(lambda: len(operator.app.screen_stack) == 1)
        await operator.press("tab", "enter", "end", "enter")
        # A letter is still a key while the budget has the focus.
        await operator.press("tab", "tab", "3", "0", "r")
        await operator.sees("completed", "Done:")
        (run,) = operator.runs()
        assert (run.header.strategy, run.header.budget, run.header.seed) == ("random", 30, 7)
        await operator.sees(
            f"Gain {decibels(run.gain_db)}",
            f"Result {watts(run.result['p_dc_w'])}",
            f"Baseline {watts(run.result['baseline_p_dc_w'])}",
            "○ RF off",
            "W┤",
        )
        await operator.press("7")
        await operator.sees("Runs 1 to 1")
        await operator.press("enter")
        await operator.sees("by the [b]window")


@pytest.mark.usefixtures("unscored")
async def test_keys_typed_ahead_land_where_they_would_have_if_typed_slowly(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.press("4", "l", "escape", "1", "o", "shift+tab", *"qs 3")
        assert operator.app.focused.value == "qs 3"
        await operator.press("escape", "tab", "enter", "end", "enter", "tab", "tab", *"900r")
        await operator.until(operator.runs)
        (run,) = operator.runs()
        assert (run.header.strategy, run.header.budget) == ("random", 900)


async def test_keys_from_before_a_space_cannot_turn_rf_on_after_it(operate, small_bench):
    async with operate(small_bench) as operator:
        for keys in ("3r", "p"):
            taken = sum(run.readings for run in operator.runs())
            operator.runner.space_read()  # the keyboard's thread is ahead of the screen
            await operator.press(*keys)
            await operator.until(operator.runs)
            await asyncio.sleep(0.5)
            assert (operator.runner.rf, operator.runs()[0].readings) == ("off", taken)
            await operator.press("space")
            await operator.sees("PAUSED")
        await operator.press("p")
        await operator.sees("● RF ON")


async def test_a_budget_that_is_too_small_is_explained(operate, small_bench):
    async with operate(small_bench) as operator:
        await set_budget(operator, 3)
        await operator.press("r")
        await operator.sees("Error: a budget of 3 readings is too small")
        assert not operator.runs()


async def test_pause_stop_and_resume_lose_no_reading(operate, small_bench, gentle):
    async with operate(small_bench) as operator:
        await set_budget(operator, 100_000)
        await operator.press("r")
        await operator.sees("● RF ON", "Warning: climbing is a toy", "of 100,000, search, up to")
        await operator.press("3", "r")
        await operator.sees("The bench is busy (search)")
        await operator.press("1", "p")
        await operator.sees("○ RF off", "PAUSED", "ago")
        held = operator.runs()[0].readings
        await operator.pilot.pause(0.3)
        assert operator.runs()[0].readings <= held + 1
        await operator.press("p")
        await operator.until(lambda: operator.runs()[0].readings > held + 1)
        await operator.press("s")
        await operator.sees("Stopped (search)", "○ RF off")
        (stopped,) = operator.runs()
        assert stopped.status == "stopped"
        before = operator.readings(stopped)

        await operator.press("7")
        await operator.sees(stopped.run_id)
        await operator.press("r")
        await operator.sees("Resume the run?", "(simulated)")
        await operator.press("enter")
        await operator.until(lambda: operator.runs()[0].readings > stopped.readings + 10)
        await operator.sees("● RF ON", "best so far")
        assert operator.runner.live.search.trace.points[0][0] < stopped.readings
        assert operator.readings(operator.runs()[0])[: len(before)] == before


async def test_space_mutes_from_every_screen(operate, small_bench, gentle):
    places = [*"1234567", "?", "l", "1 o", "1 tab", "1 tab enter", "1 tab tab", "3 k", "3 b"]
    places += ["5 o", "7 enter", "7 e", "7 f", "7 n"]
    async with operate(small_bench) as operator:
        await set_budget(operator, 100_000)
        await operator.press("r")
        for place in places:
            await operator.until(lambda: operator.runner.rf == "on")
            first, *more = place.split()
            await operator.press(first)
            if first == "7":
                await operator.sees("running")
            await operator.press(*more)
            dialog = place not in "1234567" and "tab" not in place
            await operator.until(lambda dialog=dialog: len(operator.app.screen_stack) == 1 + dialog)
            await operator.press("space")
            await operator.sees("○ RF off", "PAUSED")
            if place == "7 n":
                await operator.press(*"q s")
                assert operator.app.focused.value == " q s"
            await operator.press("escape", "p")
        assert operator.app.query_one("#budget").value == "100000"
        await operator.sees("● RF ON")
        await operator.click_on("space MUTE")
        await operator.sees("○ RF off")


async def test_the_screen_and_the_mute_work_while_a_strategy_computes(
    operate, small_bench, monkeypatch
):
    computed = threading.Event()

    def plan(name, task):
        yield Request(Setting(("0" * 39, ""), ("",), (1, 0)), "pilot")
        computed.wait()
        raise ZeroDivisionError("[red]a bug")

    monkeypatch.setattr(search, "start_plan", plan)
    async with operate(small_bench) as operator:
        try:
            await operator.press("r")
            await operator.sees("● RF ON", "computing or waiting for")
            await operator.press("2", "space")
            await operator.sees("○ RF off", "TX 0 1.00 at 0°")
        finally:
            computed.set()
        await operator.sees("Error: unexpected ZeroDivisionError: [red]a bug", "idle")


@pytest.mark.parametrize("keys", [["q", *"1234"], ["?", "q"], ["o", "ctrl+c"]])
async def test_quitting_mutes_and_closes_the_record(operate, small_bench, gentle, keys):
    async with operate(small_bench) as operator:
        await operator.press("r")
        await operator.sees("● RF ON")
        await operator.press(*keys)
        await operator.until(lambda: operator.app.return_code == 0)
        assert operator.runner.rf == "off"
        assert operator.runs()[0].status == "stopped"


async def test_a_trip_is_shown_and_an_edited_limit_holds_at_once(operate, small_bench):
    async with operate(small_bench) as operator:
        small_bench.write_text(small_bench.read_text().replace('"2 V"', '"1 mV"'))
        await operator.press("3", "r")
        await operator.sees("past the limit of 1 mV", "○ RF off", "idle")
        assert operator.runs()[0].status == "tripped"
