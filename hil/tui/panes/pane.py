"""What every tab has."""

from typing import ClassVar

from textual.binding import Binding, BindingType
from textual.containers import Vertical

from hil.tui.job_runner import JobRunner
from hil.tui.widgets.keys import Keys


class Pane(Vertical, can_focus=True):
    """`START` says what the key r does here, and `ABOUT` is the tab's paragraph in the help."""

    BINDINGS: ClassVar[list[BindingType]] = []
    ID: ClassVar[str]
    TITLE: ClassVar[str]
    ABOUT: ClassVar[str]
    START: ClassVar[str]

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(id=self.ID)
        self.runner = runner

    @classmethod
    def key_labels(cls) -> dict[str, str]:
        bindings = [b for b in cls.BINDINGS if isinstance(b, Binding) and b.description]
        return {"r": cls.START} | {b.key.split(",")[0]: b.description for b in bindings}

    def keys(self) -> Keys:
        return Keys(self.key_labels())

    def opened(self) -> None:
        """The tab has come into view."""
        self.screen.set_focus(self)

    def update_view(self) -> None:
        """Called for every frame while the tab is in view, so it must be quick."""

    def start(self) -> None:
        """The key r, with the bench free."""
        raise NotImplementedError
