import asyncio
import time
from contextlib import asynccontextmanager

import pytest
from textual._compositor import Compositor
from textual.events import Key
from textual.keys import _character_to_key

from hil.bench import load_bench
from hil.runs import search
from hil.runs.store import Store
from hil.tui.app import BenchApp
from hil.tui.job_runner import JobRunner

PATIENCE_S = 120


class Operator:
    """Presses keys and reads the screen."""

    def __init__(self, pilot):
        self.pilot, self.app, self.runner = pilot, pilot.app, pilot.app.runner

    async def press(self, *keys):
        """All at once, as from a slow link. The pilot's own way waits for the CPU to fall idle."""
        for key in keys:
            name = _character_to_key(key) if len(key) == 1 else key
            character = {"space": " "}.get(key, key if len(key) == 1 else None)
            self.app.post_message(Key(name, character))
        posted = asyncio.Event()
        self.app.call_later(posted.set)
        await self.until(lambda: self.app._exit or (posted.is_set() and not self.app.type_ahead))

    @property
    def lines(self):
        return [strip.text for strip in self.app.screen._compositor.render_strips()]

    @property
    def text(self):
        """With wrapped lines joined again."""
        return " ".join(" ".join(line.strip("│ ") for line in self.lines).split())

    async def until(self, condition):
        give_up_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < give_up_s, "\n".join(self.lines)
            await asyncio.sleep(0.05)

    async def sees(self, *phrases):
        await self.until(lambda: all(map(self.text.__contains__, phrases)))

    async def fill(self, *texts):
        """Type into a form's fields from the first, and press Enter."""
        await self.sees("enter OK")
        for field, text in zip(self.app.screen.query("Input"), texts, strict=False):
            field.value = str(text)
        await self.press("enter")

    async def click_on(self, phrase):
        await self.until(lambda: any(phrase in line for line in self.lines))
        row = next(row for row, line in enumerate(self.lines) if phrase in line)
        await self.pilot.click(offset=(self.lines[row].index(phrase), row))

    async def idle(self):
        await self.until(lambda: self.runner.job is None and "idle" in self.lines[0])

    def runs(self):
        with Store(self.runner.store) as store:
            return store.runs()

    def readings(self, run):
        with Store(self.runner.store) as store:
            return list(store.readings(run))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "hil-runs"


@pytest.fixture
def operate(store, tmp_path, monkeypatch, hasty):
    """Opens the UI on a bench file, by default in the smallest terminal that it is made for.

    The screen is drawn only when the operator looks at it, unless `every_frame` is asked for.
    """
    monkeypatch.chdir(tmp_path)

    @asynccontextmanager
    async def open_(bench, size=(80, 24), theme="dark", every_frame=False):
        if not every_frame:
            monkeypatch.setattr(
                Compositor, "render_update", lambda self, **_: self._dirty_regions.clear()
            )
        runner = JobRunner(load_bench(bench), store)
        try:
            async with BenchApp(runner, theme).run_test(size=size) as pilot:
                operator = Operator(pilot)
                await operator.idle()
                yield operator
        finally:
            runner.close()
            while not runner.closed:
                await asyncio.sleep(0.02)

    return open_


@pytest.fixture
def gentle(climb, monkeypatch):
    """Every strategy is `climb`, at 50 readings a second, so that keys land within a run."""
    start = search.start_plan

    def plan(name, task):
        steps, reading = start("climb", task), None
        try:
            while True:
                reading = yield steps.send(reading)
                time.sleep(0.02)
        except StopIteration as end:
            return end.value

    monkeypatch.setattr(search, "start_plan", plan)
