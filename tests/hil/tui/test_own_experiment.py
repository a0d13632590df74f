import pytest

pytestmark = [pytest.mark.asyncio, pytest.mark.usefixtures("unscored")]


async def test_a_users_strategy_and_then_its_best_setting_run_from_the_screen(operate, small_bench):
    small_bench.with_name("[b]mine.py").write_text(
        "def search(trial):\n"
        "    trial.warn(f'given {dict(trial.options)}')\n"
        "    trial.measure(trial.baseline.setting)\n"
    )
    async with operate(small_bench) as operator:
        await operator.press("y")
        await operator.fill("nothing.py:search")
        await operator.sees("no such file")
        await operator.fill("[b]mine.py:search", "size=12, words=a,b")
        await operator.sees("[b]mine.py")
        await operator.press("r")
        await operator.sees("Done")
        await operator.idle()
        assert "given {'size': 12, 'words': 'a,b'}" in [
            m.text for m in operator.runner.live.messages
        ]
        await operator.press("m")
        await operator.fill("", "last", "2")
        await operator.sees("measured 2 settings")
        search, measured = operator.runs()
        assert (search.header.strategy, measured.header.kind) == ("[b]mine.py:search", "measure")
        assert [m.purpose for m in operator.readings(measured)].count("measure") == 4
