import pytest

pytestmark = pytest.mark.asyncio


async def test_v_adds_steps_and_then_readings_to_the_log(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.press("l", "v")
        await operator.sees("Messages and steps", "meter: connected to")
        await operator.press("v", "escape", "3", "r", "l")
        await operator.sees("wire traffic", "V at Setting(")


async def test_a_refusal_goes_with_its_cause(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.press("3", "r", "4", "r")
        await operator.sees("The bench is busy")
        await operator.press("s", "1")
        await operator.sees("idle", "Manual control ended")
        assert "busy" not in " ".join(operator.lines)
