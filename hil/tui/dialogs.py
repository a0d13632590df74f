"""Dialogs. Each carries the status bar, so that RF and the mute button stay in full view."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Input, Label, OptionList

from hil.tui.job_runner import JobRunner, explain
from hil.tui.widgets.fields import PathSuggester
from hil.tui.widgets.keys import Keys
from hil.tui.widgets.status import StatusBar
from hil.tui.widgets.text import Line, labelled, plain

_Value = TypeVar("_Value")

# In characters, above any path or note. A huge accidental paste would stall the screen.
_LONGEST_ENTRY = 10_000


class Dialog(ModalScreen[_Value | None]):
    """Escape closes it with None."""

    AUTO_FOCUS = "Input, OptionList, VerticalScroll"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "close"),
        Binding("p", "app.pause"),
    ]

    def __init__(
        self, runner: JobRunner, title: str, keys: Mapping[str, str] | None = None
    ) -> None:
        super().__init__()
        self.runner, self._heading, self._keys = runner, title, keys or {}

    def compose(self) -> ComposeResult:
        yield StatusBar(self.runner)
        with Vertical(id="box") as box:
            box.border_title = plain(self._heading)
            yield from self.body()
            leaving = "Cancel" if self._keys else "Close"
            yield Keys({**self._keys, "escape": self._keys.get("escape", leaving)})

    def body(self) -> ComposeResult:
        raise NotImplementedError

    def action_close(self) -> None:
        self.finish(None)

    def finish(self, value: _Value | None) -> None:
        """A key that repeats may ask twice."""
        if self.is_active:
            self.dismiss(value)


class Question(Dialog[str]):
    """Gives the key, among `choices`, that was pressed."""

    def __init__(
        self,
        runner: JobRunner,
        title: str,
        fields: Sequence[tuple[str, str]],
        choices: Mapping[str, str],
    ) -> None:
        super().__init__(runner, title, choices)
        self._fields = fields

    def body(self) -> ComposeResult:
        yield VerticalScroll(Line(labelled(self._fields)), classes="fitted")

    def on_key(self, event: events.Key) -> None:
        if event.key in self._keys:
            event.stop()
            self.finish(event.key)


class Menu(Dialog[int]):
    """Gives the number of the line that was chosen."""

    def __init__(self, runner: JobRunner, title: str, lines: Sequence[str]) -> None:
        super().__init__(runner, title, {"enter": "Choose"})
        self._lines = lines

    def body(self) -> ComposeResult:
        yield OptionList(*map(plain, self._lines), compact=True)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.finish(event.option_index)


@dataclass(frozen=True)
class Field:
    label: str
    value: str = ""
    hint: str = ""
    path: bool = False


class Form(Dialog[_Value]):
    """`accept` is given the entries' texts, on another thread. If it raises, the form stays."""

    def __init__(
        self, runner: JobRunner, title: str, entries: Sequence[Field], accept: Callable[..., _Value]
    ) -> None:
        super().__init__(runner, title, {"enter": "OK"})
        self._entries, self._accept, self._accepting = entries, accept, False

    def body(self) -> ComposeResult:
        for entry in self._entries:
            with Horizontal(classes="entry"):
                yield Label(entry.label)
                yield Input(
                    entry.value,
                    placeholder=entry.hint,
                    suggester=PathSuggester(use_cache=False, case_sensitive=True)
                    if entry.path
                    else None,
                    max_length=_LONGEST_ENTRY,
                    compact=True,
                )
        yield Line(plain("Space mutes here too. Tab moves on.", "$foreground 70%"), id="verdict")

    def on_input_submitted(self) -> None:
        if not self._accepting:
            self._accepting = True
            self.run_worker(self._submit([field.value.strip() for field in self.query(Input)]))

    async def _submit(self, texts: list[str]) -> None:
        verdict = self.query_one("#verdict", Line)
        verdict.show(plain("Working...", "$foreground 70%"))
        try:
            self.finish(await asyncio.to_thread(self._accept, *texts))
        except Exception as error:
            verdict.show(plain(f"Error: {explain(error)}", "bold $text-error"))
        self._accepting = False
