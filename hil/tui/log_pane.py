"""The log pane: the operator's messages, and on request the steps and the traffic among them."""

import logging
import time
from collections import deque
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.content import Content

from drivers.traffic import one_line
from hil.log import Sink
from hil.tui.dialogs import Dialog
from hil.tui.job_runner import JobRunner
from hil.tui.live import MOST_MESSAGES, Message
from hil.tui.widgets.status import Polled, stamped
from hil.tui.widgets.text import plain

_DETAILS = ("Messages", "Messages and steps", "Messages, steps and wire traffic")
# Between two drawings of a log that keeps growing. Shorter takes processor time from the search.
_REDRAW_S = 0.5


class Journal:
    """The latest records. `verbosity` is as for `-v`; traffic is gathered only while it is 2."""

    def __init__(self, verbosity: int) -> None:
        self.verbosity = min(verbosity, len(_DETAILS) - 1)
        self._steps: deque[Message] = deque(maxlen=MOST_MESSAGES)
        self._traffic: deque[Message] = deque(maxlen=MOST_MESSAGES)
        self._sink = Sink(self._add)

    def open(self) -> None:
        self._sink.listen(logging.DEBUG if self.verbosity == 2 else logging.INFO)

    def close(self) -> None:
        self._sink.close()

    def cycle(self) -> None:
        self.verbosity = (self.verbosity + 1) % len(_DETAILS)
        self.open()

    def shown(self) -> list[Message]:
        return [m for kept in (self._steps, self._traffic)[: self.verbosity] for m in kept.copy()]

    def _add(self, record: logging.LogRecord) -> None:
        """Warnings and errors reach the operator as messages."""
        if record.levelno < logging.WARNING:
            kept = self._steps if record.levelno >= logging.INFO else self._traffic
            kept.append(Message("note", one_line(record.getMessage()), record.created))


class LogDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("v", "cycle")]

    def __init__(self, runner: JobRunner, journal: Journal) -> None:
        super().__init__(runner, _heading(journal), {"v": "More or less detail", "escape": "Close"})
        self._journal, self._lines = journal, _Lines(runner, journal)

    def body(self) -> ComposeResult:
        yield VerticalScroll(self._lines, classes="fitted")

    def action_cycle(self) -> None:
        self._journal.cycle()
        self.query_one("#box").border_title = plain(_heading(self._journal))
        self._lines.draw()


class _Lines(Polled):
    def __init__(self, runner: JobRunner, journal: Journal) -> None:
        super().__init__(runner)
        self._journal, self._drawn_s = journal, -_REDRAW_S
        self._messages: list[Message] | None = None

    def poll(self) -> None:
        if time.monotonic() - self._drawn_s >= _REDRAW_S:
            self.draw()

    def draw(self) -> None:
        messages = [*self.runner.live.messages.copy(), *self._journal.shown()]
        messages = sorted(messages, key=lambda message: message.unix_time_s)[-MOST_MESSAGES:]
        if messages != self._messages:
            self._messages, self._drawn_s = messages, time.monotonic()
            precise = self._journal.verbosity > 0
            lines = Content("\n").join(stamped(m, precise=precise) for m in reversed(messages))
            self.show(lines if messages else plain("Nothing yet.", "$foreground 70%"))


def _heading(journal: Journal) -> str:
    return f"{_DETAILS[journal.verbosity]}, the latest first"
