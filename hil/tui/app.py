"""The frame around the tabs, and the keys that work everywhere."""

import asyncio
import time
from dataclasses import replace
from typing import ClassVar

from textual import events, work
from textual.app import App, ComposeResult
from textual.await_complete import AwaitComplete
from textual.binding import Binding, BindingType
from textual.driver import Driver
from textual.message import Message
from textual.theme import BUILTIN_THEMES, Theme
from textual.widgets import ContentSwitcher, Input, Tab, Tabs

from hil.tui import jobs
from hil.tui.dialogs import Dialog
from hil.tui.help import HelpDialog
from hil.tui.job_runner import JobRunner
from hil.tui.log_pane import Journal, LogDialog
from hil.tui.panes.antennas import AntennasPane
from hil.tui.panes.calibration import CalibrationPane
from hil.tui.panes.campaigns import CampaignsPane
from hil.tui.panes.doctor import DoctorPane
from hil.tui.panes.history import HistoryPane
from hil.tui.panes.manual import ManualPane
from hil.tui.panes.pane import Pane
from hil.tui.panes.run import RunPane
from hil.tui.resuming import offer_campaign, offer_run
from hil.tui.type_ahead import TypeAhead
from hil.tui.widgets.fields import NumberInput
from hil.tui.widgets.keys import Keys
from hil.tui.widgets.status import Alert, Notice, StatusBar

PANES: tuple[type[Pane], ...] = (
    RunPane,
    AntennasPane,
    ManualPane,
    DoctorPane,
    CalibrationPane,
    CampaignsPane,
    HistoryPane,
)
# How long quitting waits for a hung instrument or a computing strategy to let go of the bench.
CLOSING_S = 10.0
# Shorter looks smoother, and takes processor time from the search.
_FRAME_S = 0.1
_THEMES = (
    replace(BUILTIN_THEMES["textual-dark"], name="dark"),
    Theme(
        "light",
        primary="#1f5fa8",
        success="#17803d",
        warning="#b86e00",
        error="#c4162a",
        accent="#b86e00",
        foreground="#1a1a1a",
        background="#f0f0f0",
        surface="#ffffff",
        panel="#e6ebf0",
        dark=False,
    ),
)


class BenchApp(App[None]):
    TITLE = "pixel-wpt-hil"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    AUTO_FOCUS = None
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (38, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("space", "mute", "Mute", priority=True),
        Binding("r", "start", "Start"),
        Binding("p", "pause", "Pause"),
        Binding("s", "stop", "Stop", priority=True),
        Binding("l", "log", "Log"),
        Binding("t", "change_theme", "Theme"),
        Binding("question_mark", "help", "Help", priority=True),
        Binding("q", "quit", "Quit", priority=True),
        Binding("ctrl+c,ctrl+q", "quit", show=False, priority=True),
        Binding("c", "reconnect", show=False),
        Binding("g", "answer", show=False),
        *(
            Binding(str(n), f"show('{p.ID}')", show=False, priority=True)
            for n, p in enumerate(PANES, 1)
        ),
    ]

    def __init__(self, runner: JobRunner, theme: str = "dark", verbosity: int = 0) -> None:
        self.runner, self._journal = runner, Journal(verbosity)
        super().__init__()
        for known in _THEMES:
            self.register_theme(known)
        self.theme = theme
        self.animation_level = "none"
        self.type_ahead = TypeAhead(self)
        self._panes: dict[str, Pane] = {}
        self._built = {RunPane.ID: AwaitComplete()}
        self._give_up_s: float | None = None

    def get_driver_class(self) -> type[Driver]:
        """Mutes on the thread that reads the keyboard, which no stalled screen can delay."""
        runner = self.runner

        class Muting(super().get_driver_class()):  # type: ignore[misc]
            def send_message(self, message: Message) -> None:
                if isinstance(message, events.Key) and _is_space(message):
                    runner.space_read()
                super().send_message(message)

        return Muting

    async def on_event(self, event: events.Event) -> None:
        """Space never reaches a widget, except a text field, where it is typed as well."""
        typed = isinstance(event, events.Key | events.Paste) and not event.is_forwarded
        if typed and not (self.screen_stack and self.type_ahead.admits(event)):
            return None
        if typed and isinstance(event, events.Key) and _is_space(event):
            self.runner.space_handled()
            if not isinstance(self.focused, Input) or isinstance(self.focused, NumberInput):
                return self.action_mute()
            self.runner.mute()
        return await super().on_event(event)

    def compose(self) -> ComposeResult:
        self._panes = {kind.ID: kind(self.runner) for kind in PANES}
        self._pane = self._panes[RunPane.ID]
        yield StatusBar(self.runner)
        tabs = Tabs(*(Tab(f"{n} {p.TITLE}", id=p.ID) for n, p in enumerate(PANES, 1)))
        tabs.can_focus = False
        yield tabs
        yield Alert(self.runner)
        yield ContentSwitcher(self._pane, initial=self._pane.id)
        yield Notice(self.runner)
        # Textual's Footer builds its widgets again whenever the focus moves.
        shown = (key for key in self.BINDINGS if isinstance(key, Binding) and key.show)
        yield Keys({key.key: key.description for key in shown}, id="footer")

    def on_unmount(self) -> None:
        self._journal.close()

    def on_load(self) -> None:
        self._journal.open()
        self.runner.start(jobs.connection())

    def on_mount(self) -> None:
        self.set_interval(_FRAME_S, self._frame)

    async def on_tabs_tab_activated(self, event: Tabs.TabActivated) -> None:
        await self.action_show(event.tabs.active)

    async def action_show(self, pane: str) -> None:
        """Done before the next key is read, so that "3r" cannot start the work of the old tab."""
        # A tab is built when first shown, since each dialog and resize restyles all that are built.
        switcher = self.screen_stack[0].query_one(ContentSwitcher)
        if pane not in self._built:
            self._built[pane] = switcher.add_content(self._panes[pane])
        await self._built[pane]
        if self.screen.query(Tabs):  # a dialog has none, nor has a screen that is closing
            self._pane = self._panes[pane]
            with self.prevent(Tabs.TabActivated):
                self.screen.query_one(Tabs).active = pane
            switcher.current = pane
            self._pane.opened()
            self._pane.update_view()

    def action_mute(self) -> None:
        self.runner.mute(whoever_holds_it=True)

    def action_start(self) -> None:
        if self.runner.paused:
            self.runner.live.refuse("Paused: p goes on, and s stops.")
        elif self.runner.free():
            self._pane.start()

    def action_pause(self) -> None:
        if self.runner.paused:
            self.runner.resume()
        else:
            self.runner.mute()

    def action_stop(self) -> None:
        self.runner.stop()

    def action_answer(self) -> None:
        self.runner.answer()

    def action_change_theme(self) -> None:
        self.theme = "light" if self.current_theme.dark else "dark"

    def action_help(self) -> None:
        if isinstance(self.screen, HelpDialog):
            self.pop_screen()
        else:
            self.push_screen(HelpDialog(self.runner, self._pane, PANES))

    def action_log(self) -> None:
        self.push_screen(LogDialog(self.runner, self._journal))

    @work(exclusive=True, group="reconnect")
    async def action_reconnect(self) -> None:
        runner = self.runner
        if not runner.start(jobs.connection()):
            return
        while runner.job is not None and runner.job.kind == "connection":
            await asyncio.sleep(_FRAME_S)
        if runner.cut_short and not runner.lost and not isinstance(self.screen, Dialog):
            (kind, name), runner.cut_short = runner.cut_short, None
            await (offer_run if kind == "search" else offer_campaign)(self, runner, name)

    async def action_quit(self) -> None:
        """The screen stays until the bench is closed. Asking again leaves once RF is off."""
        if self.runner.closing and self.runner.rf != "on":
            self.exit()
        self.runner.close()
        self._frame()

    def _frame(self) -> None:
        if self.runner.closing:
            self._give_up_s = self._give_up_s or time.monotonic() + CLOSING_S
            if self.runner.closed or time.monotonic() > self._give_up_s:
                return self.exit()
        return self._pane.update_view() if self._pane.is_running else None


def _is_space(key: events.Key) -> bool:
    """Also with Shift or Ctrl held down, which some terminals tell apart."""
    return key.key.rpartition("+")[2] == "space" or key.key == "ctrl+@"
