import pytest

pytestmark = pytest.mark.asyncio


async def test_states_and_biases_are_shown_and_set_by_hand_within_their_limits(
    operate, loaded_bench
):
    async with operate(loaded_bench) as operator:

        def applied():
            last = operator.runner.live.last
            return last.reading.setting.tx_coders if last else ("", "")

        await operator.press("3", "r")
        await operator.sees("0, state 3", "board:0, board:1", "state F feed")
        await operator.press("enter", "enter", "right", "d")
        await operator.until(lambda: applied()[0] == "12" + "3" * 10)
        await operator.press("a", "enter", "v")
        await operator.fill("500 mV")
        await operator.until(lambda: applied()[1] == "8 0.5" + " 8" * 10)
        await operator.sees("1, 0.5 V", "█▁███")
        await operator.press("d", "v")
        await operator.fill("-1")
        await operator.sees("outside min_bias")
        await operator.press("s")
        await operator.idle()
        (run,) = operator.runs()
        biases = {m.reading.setting.tx_coders[1] for m in operator.readings(run)}
        assert biases == {"8" * 12, "8 0.5" + " 8" * 10}
