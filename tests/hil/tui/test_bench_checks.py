import pytest

pytestmark = pytest.mark.asyncio


async def test_the_doctor_shows_failures_first_with_their_remedy(operate, bench_text, tmp_path):
    path = tmp_path / "far.toml"
    path.write_text(bench_text(power_dbm=-120))
    async with operate(path) as operator:
        await operator.press("4", "n")
        await operator.sees("Doctor:", "- skipped bench RF paths the radios were left muted")
        await operator.press("r")
        await operator.sees("failed.")
        failed = next(check for check in operator.runner.live.checks if check.status == "failed")
        await operator.until(lambda: "✗ failed" in operator.lines[5])
        await operator.sees(failed.detail[:30], failed.remedy[:30])


@pytest.mark.usefixtures("unplotted")
async def test_a_calibration_is_shown_saved_and_listed_next_time(operate, bench_text, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(bench_text(tx="F"))
    async with operate(path) as operator:
        await operator.press("5", "o")
        await operator.fill("absent.csv")
        await operator.sees("absent.csv: no such file")
        await operator.press("escape")
        await operator.sees("Runs use the values in the bench file")
        await operator.press("shift+tab", "enter", "down", "down", "enter", "r")
        await operator.sees("Calibrated rectifier in", "Rectifier 0", "Saved")
    assert (tmp_path / "bench.calibration" / "rectifier-001.json").exists()
    async with operate(path) as operator:
        await operator.press("5")
        await operator.sees("In use on this bench", "rectifier-001.json", "Rectifier 0")
