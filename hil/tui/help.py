"""The help, made from the keys that the tabs bind."""

from collections.abc import Sequence

from textual.app import ComposeResult
from textual.containers import VerticalScroll

from hil.tui.dialogs import Dialog
from hil.tui.job_runner import JobRunner
from hil.tui.panes.pane import Pane
from hil.tui.widgets.keys import key_name
from hil.tui.widgets.text import Line, labelled, plain

_EVERYWHERE = (
    ("space", "Mute at once, from any screen or text field. Work is paused, not lost"),
    ("r", "Start the work of this tab"),
    ("p", "Pause with RF off, and go on"),
    ("s", "Stop. Runs and campaigns can be resumed"),
    ("q, Ctrl-C", "Mute and quit"),
    ("1 to 7", "Change the tab"),
    ("c", "Read the bench file again and reconnect"),
    ("g", "Go on after a campaign's prompt"),
    ("l, t", "Show the log, where v adds detail; change the theme"),
)


class HelpDialog(Dialog[None]):
    def __init__(self, runner: JobRunner, present: Pane, panes: Sequence[type[Pane]]) -> None:
        super().__init__(runner, "Help")
        self._panes = sorted(panes, key=lambda kind: kind is not type(present))

    def body(self) -> ComposeResult:
        with VerticalScroll(classes="fitted"):
            yield Line(labelled(_EVERYWHERE))
            for pane in self._panes:
                yield Line(plain(f"\n{pane.TITLE}", "bold $text-primary"))
                yield Line(plain(pane.ABOUT))
                keys = [(key_name(key), label) for key, label in pane.key_labels().items()]
                yield Line(labelled(keys))
