import pytest

import hil

pytestmark = pytest.mark.asyncio

CAMPAIGN = """
name = "[red]Two places"
bench = "bench.toml"
[sweep]
strategy = ["random"]
budget = 25
[[step]]
name = "1 m"
[[step]]
name = "2 m"
prompt = "Move the [b]receiver to 2 m"
[thresholds]
min_gain = "90 dB"
"""


@pytest.mark.usefixtures("unplotted")
async def test_a_campaign_waits_muted_at_its_prompt_and_can_be_stopped_there(
    operate, small_bench, tmp_path, store, gentle
):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN)
    async with operate(small_bench) as operator:
        await operator.press("6", "r")
        await operator.fill("absent.toml")
        await operator.sees("Error:", "absent.toml")
        await operator.fill("campaign.toml")
        await operator.sees("Start it?", "[red]Two places", "2, with up to 50 readings")
        assert not operator.runs()
        await operator.press("enter")
        prompt = "Press g when this is done: Move the [b]receiver to 2 m"
        await operator.sees(prompt, "○ RF off", "point 2 of 3", "1 done 1 m")

        await operator.press("s")
        await operator.sees("stopped", "idle")
        assert prompt not in operator.text
        await operator.press("u")
        await operator.sees("Resume the campaign?", "1 done, 0 failed, 1 pending")
        await operator.press("enter")
        await operator.click_on(prompt)
        await operator.sees("completed: 2 of 2 runs finished", "Thresholds broken: 2", "idle")
        await operator.press("enter")
        await operator.sees("is below min_gain = 90 dB")
        await operator.press("escape", "e")
        await operator.fill("points.csv")
        await operator.sees("rows to points.csv")
    (status,) = hil.list_campaigns(store)
    assert [result.status for result in status.points] == ["done"] * 3
    assert (store / "reports" / f"{status.campaign_id}.html").exists()
