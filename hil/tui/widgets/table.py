"""A table of rows to choose from."""

from collections.abc import Mapping, Sequence

from rich.text import Text
from textual.widgets import DataTable

from hil.tui.widgets.text import cell

_LONGEST_CELL = 80


class Rows(DataTable[Text]):
    """Keeps its cursor on the same row when the rows change."""

    def __init__(self, *titles: str, id: str | None = None) -> None:
        super().__init__(cursor_type="row", id=id)
        self._titles = titles
        self._rows: list[tuple[str, Sequence[object]]] = []

    def on_mount(self) -> None:
        self.add_columns(*self._titles)

    @property
    def chosen(self) -> str | None:
        return self._rows[self.cursor_row][0] if self.cursor_row < len(self._rows) else None

    def show(self, rows: Mapping[str, Sequence[object]], choose: str | None = None) -> None:
        choose = choose or self.chosen
        if (listed := list(rows.items())) != self._rows:
            self._rows = listed
            self.clear()
            for key, values in listed:
                lines = (" ".join(str(value).split())[:_LONGEST_CELL] for value in values)
                self.add_row(*map(cell, lines), key=key)
        if choose is not None and choose in rows:
            self.move_cursor(row=list(rows).index(choose))
