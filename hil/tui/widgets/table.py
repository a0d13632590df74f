"""A table of rows to choose from."""

from collections.abc import Mapping, Sequence

from rich.text import Text
from textual.widgets import DataTable

from hil.tui.widgets.text import cell

# In characters. A longer cell would push other columns out of view. From the second width on, the
# table has room for padding.
_LONGEST_CELL, _PADDED_FROM_WIDTH = 80, 100


class Rows(DataTable[Text]):
    """Keeps its cursor on the same row when the rows change."""

    def __init__(self, *titles: str, id: str | None = None) -> None:
        super().__init__(cursor_type="row", cell_padding=0, id=id)
        self._titles = titles
        self._rows: list[tuple[str, Sequence[object]]] = []

    def on_mount(self) -> None:
        self._fill()

    def on_resize(self) -> None:
        self.cell_padding = int(self.size.width >= _PADDED_FROM_WIDTH)

    @property
    def chosen(self) -> str | None:
        return self._rows[self.cursor_row][0] if self.cursor_row < len(self._rows) else None

    def show(self, rows: Mapping[str, Sequence[object]], choose: str | None = None) -> None:
        choose = choose or self.chosen
        if (listed := list(rows.items())) != self._rows:
            self._rows = listed
            self._fill()
        if choose is not None and choose in rows:
            self.move_cursor(row=list(rows).index(choose))

    def _fill(self) -> None:
        """DataTable finds its own widths only when idle, and keeps any cell drawn before that."""
        lines = [self._titles, *(values for _, values in self._rows)]
        titles, *rows = cells = [list(map(_padded, line)) for line in lines]
        self.clear(columns=True)
        for column, title in enumerate(titles):
            self.add_column(title, width=max(line[column].cell_len for line in cells))
        for (key, _), row in zip(self._rows, rows, strict=True):
            self.add_row(*row, key=key)


def _padded(value: object) -> Text:
    """One space between columns, where the table's own padding would take two."""
    return cell(str(value)[:_LONGEST_CELL].replace("\n", " ") + " ")
