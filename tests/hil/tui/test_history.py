import pytest

import hil
from hil.runs.store.record import ratio_db
from hil.tui.panes import history
from models.files.formatting import decibels, watts

pytestmark = pytest.mark.asyncio


@pytest.fixture
def results(small_bench, store, climb):
    """The latest first, as they are listed."""
    options = {"strategy": "climb", "budget": 20, "store": store}
    return [hil.run(small_bench, seed=seed, **options) for seed in range(3)][::-1]


@pytest.mark.usefixtures("unplotted")
async def test_runs_are_compared_side_by_side(operate, small_bench, results):
    async with operate(small_bench) as operator:
        await operator.press("7")
        await operator.sees(*(result.run_id for result in results))
        await operator.press("v")
        await operator.sees("Mark a run with m")
        await operator.press("m", "down", "down", "v")
        first, last = results[0], results[2]
        await operator.sees(
            f"━━ {first.run_id[-6:]} ══ {last.run_id[-6:]}",
            f"DC power {watts(first.p_dc_w)} {watts(last.p_dc_w)}",
            decibels(ratio_db(last.p_dc_w, first.p_dc_w)),
            "W┤",
        )
        await operator.press("h")
        await operator.sees("Wrote")
    (page,) = small_bench.parent.rglob("compare-*.html")
    assert last.run_id in page.read_text("utf-8")


async def test_a_note_is_stored_found_and_shown_as_text(operate, small_bench, results):
    note = "[bold]wet[/] [@click=app.quit]floor \x1b[2J"
    async with operate(small_bench, size=(160, 50), theme="light") as operator:
        await operator.press("7")
        await operator.sees(results[1].run_id)
        await operator.press("down", "n")
        await operator.fill("")
        await operator.sees("the note is empty")
        await operator.fill(note)
        await operator.sees("Note [bold]wet[/] [@click=app.quit]floor ?[2J")
        await operator.press("f")
        await operator.fill("[BOLD]wet climb")
        await operator.sees("Runs 1 to 1 with '[BOLD]wet climb'", results[1].run_id)
        assert results[0].run_id not in operator.text
    assert hil.add_note(results[1].run_id, "more", store=operator.runner.store).notes[0] == note


@pytest.mark.usefixtures("unplotted")
async def test_exports_ask_before_replacing_a_file(operate, small_bench, results, tmp_path):
    (path := tmp_path / "run.csv").write_text("last week's")
    async with operate(small_bench) as operator:
        await operator.press("7")
        await operator.sees(results[0].run_id)
        await operator.press("e")
        await operator.fill("run.csv")
        await operator.sees("run.csv exists")
        assert path.read_text() == "last week's"
        await operator.press("enter")
        await operator.sees(f"Wrote {results[0].readings} rows")
        assert len(path.read_text().splitlines()) == results[0].readings + 1
        await operator.press("r")
        await operator.sees("is completed, so there is nothing to resume")
        await operator.press("h")
        await operator.sees(".html")
        assert (operator.runner.store / "reports" / f"{results[0].run_id}.html").exists()
        await operator.press("b")
        await operator.sees("Loaded the best setting", "Meter")
        assert operator.runner.manual_setting.setting.tx_coders == results[0].setting.tx_coders


async def test_older_runs_are_on_later_pages(operate, small_bench, results, monkeypatch):
    monkeypatch.setattr(history, "PAGE", 2)
    async with operate(small_bench) as operator:
        await operator.press("7")
        await operator.sees("Runs 1 to 2")
        await operator.press("]", "]")
        await operator.sees("Runs 3 to 3", results[2].run_id)


@pytest.mark.parametrize("size", [(80, 24), (30, 8)])
async def test_no_key_fails_with_an_empty_store_or_a_tiny_terminal(operate, small_bench, size):
    async with operate(small_bench, every_frame=True) as operator:
        await operator.pilot.resize_terminal(*size)
        await operator.press(*"7mvnehbur[]", "enter", *"6ueh", "enter", *"3b2b45t1pgs??")
        await operator.pilot.resize_terminal(80, 24)
        await operator.sees("○ RF off", "Press r to start a search")
        assert operator.app.theme == "light"


async def test_rows_that_are_drawn_at_once_have_their_full_width(operate, small_bench):
    async with operate(small_bench) as operator:
        await operator.press("7")
        await operator.sees("No runs")
        table = operator.app.query_one("#run-list")
        table.show({"a": ("a name longer than its title", "interrupted", *"12345")})
        assert "a name longer than its title interrupted" in table.render_line(1).text
