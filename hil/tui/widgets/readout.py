"""A value in digits that can be read from across the bench."""

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.widgets import Digits

from hil.tui.widgets.text import Line, plain


class Readout(Horizontal):
    def __init__(self) -> None:
        super().__init__()
        self._digits, self._unit = Digits("-"), Line()

    def compose(self) -> ComposeResult:
        yield from (self._digits, self._unit)

    def show(self, quantity: str) -> None:
        number, _, unit = quantity.partition(" ")
        if self._digits.value != number:
            self._digits.update(number)
        self._unit.show(plain(f"\n\n{unit}", "bold"))
