import cmath
import math

import pytest

import hil
from hil.tui.widgets.switch_grid import SwitchGrid
from models.files.codebook_file import bundled_codebook

pytestmark = pytest.mark.asyncio


async def applied(operator):
    """The setting of a stored reading that began after the latest key."""
    count = operator.runs()[-1].readings if operator.runner.live.run else 0
    await operator.until(
        lambda: operator.runner.live.run and operator.runs()[-1].readings > count + 1
    )
    await operator.until(lambda: operator.runner.live.last.purpose == "manual")
    return operator.readings(operator.runs()[-1])[-1].reading.setting


def flipped(before, after):
    pairs = zip(before.tx_coders[0], after.tx_coders[0], strict=True)
    return [switch for switch, (old, new) in enumerate(pairs) if old != new]


async def test_keys_and_clicks_reach_the_bench_within_its_limits(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.press("3")
        await operator.sees("not set: press r", "○ RF off")
        await operator.click_on("RF on")
        first = await applied(operator)

        await operator.press("right", "enter")
        assert flipped(first, await applied(operator)) == [1]
        await operator.sees("Switch 1,", "board:1")
        grid = operator.app.query_one("#manual").query_one(SwitchGrid)
        await operator.pilot.click(grid, offset=grid.place_of(30))
        assert flipped(first, await applied(operator)) == [1, 30]

        await operator.press("-", "-", "-", "+", "a", ".", ".", ",")
        setting = await applied(operator)
        assert setting.backoff_db == 2
        assert math.degrees(cmath.phase(setting.tx_weights[1])) == pytest.approx(15)
        await operator.press("+", "+", "+")
        await operator.sees("-10 dB is the most that the bench file allows")
        await operator.press("x")
        setting = await applied(operator)
        assert (setting.backoff_db, setting.tx_weights) == (0, (first.tx_weights[0], 0))

        await operator.press("space")
        await operator.sees("muted: p goes on", "○ RF off")
        await operator.press("-", "x")
        await operator.pilot.pause(0.4)
        assert operator.runner.rf == "off"
        await operator.press("s")
        await operator.sees("Manual control ended")
        (run,) = operator.runs()
        assert (run.header.kind, run.status) == ("manual", "completed")


async def test_codewords_load_by_number_by_bits_and_from_a_file(operate, small_bench, tmp_path):
    coders = bundled_codebook().coders
    (tmp_path / "own book.txt").write_text("0" * 39 + "\n" + "01" * 19 + "1\n")
    async with operate(small_bench) as operator:
        await operator.press("3", "k")
        await operator.fill("5000")
        await operator.sees("numbered from 0 to")
        await operator.fill("010101")
        await operator.sees("the coder has 6 bits but the antenna has 39")
        for texts, keys, coder in [
            (["5"], "]][", coders[6]),
            (["b" + "1" * 39], "", "1" * 39),
            (["1", '"own book.txt"'], "", "01" * 19 + "1"),
        ]:
            await operator.fill(*texts)
            await operator.until(lambda: len(operator.app.screen_stack) == 1)
            await operator.press(*keys, "k")
            assert operator.runner.manual_setting.setting.tx_coders[0] == coder


async def test_an_earlier_best_setting_keeps_its_gain(operate, small_bench, store, climb):
    weaker = hil.load_bench(small_bench).derive(tx_gain_db=-14)
    result = hil.run(weaker, strategy="climb", budget=20, store=store)
    async with operate(small_bench) as operator:
        await operator.press("3", "b")
        await operator.sees(result.run_id)
        await operator.press("enter")
        await operator.sees("Loaded the best setting", "-14 dB")
        await operator.press("r")
        setting = await applied(operator)
        assert (setting.tx_coders, setting.backoff_db) == (result.setting.tx_coders, 4)
        assert operator.runner.live.last.p_dc_w == pytest.approx(result.p_dc_w, rel=0.05)


async def test_an_antenna_without_geometry_is_a_row_of_bits(operate, bench_text, tmp_path):
    path = tmp_path / "analog.toml"
    path.write_text(bench_text(tx="P", rx="FF", combining="analog"))
    async with operate(path) as operator:
        await operator.press("3", "right", "enter")
        await operator.sees("0: 10111 11111", "10: 11")
        await operator.press("a", "a", ".", "r")
        weights = (await applied(operator)).rx_weights
        assert abs(cmath.phase(weights[1] / weights[0])) == pytest.approx(2 * math.pi / 16)
        await operator.press("2")
        await operator.sees("0: 10111 11111", "RX 1", "fixed antenna")
