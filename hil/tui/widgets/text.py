"""Text from users, files and instruments, shown as it is."""

from collections.abc import Iterable, Sequence

from rich.table import Table
from rich.text import Text
from textual.content import Content
from textual.widgets import Static

from models.files.formatting import printable


def plain(text: object, style: str = "") -> Content:
    """Neither markup nor a terminal's control characters have any effect in it."""
    content = Content(printable(text).expandtabs(4))
    return content.stylize(style) if style else content


def cell(text: object, style: str = "") -> Text:
    """`plain`, for tables."""
    return Text(printable(text), style=style)


def labelled(fields: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Table:
    """Rows of a label and one or more values."""
    rows = [list(row) for row in fields]
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True, max_width=24)
    for _ in range(max(map(len, [header, *rows])) - 1):
        table.add_column(overflow="fold")
    if header:
        table.add_row(*(cell(title, "bold") for title in header))
    for label, *values in rows:
        table.add_row(cell(label, "bold"), *map(cell, values))
    return table


def progress_line(share: float, words: str, width: int) -> Content:
    length = width // 3
    filled = round(min(max(share, 0.0), 1.0) * length)
    bar = ("█" * filled, "$text-primary"), ("░" * (length - filled), "$foreground 70%")
    return Content.assemble(*bar, " ", plain(words))


class Line(Static):
    """Is drawn again only when what it shows has changed, and laid out only if its height may."""

    def __init__(
        self, content: Content | Table | None = None, *, id: str | None = None, classes: str = ""
    ) -> None:
        super().__init__(content or "", markup=False, id=id, classes=classes)
        self._shown: object = None

    def show(self, content: Content) -> None:
        if not (isinstance(self._shown, Content) and content.is_same(self._shown)):
            self._shown = content
            sizes = self.styles.width, self.styles.height
            self.update(content, layout=any(size and size.is_auto for size in sizes))

    def show_fields(self, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
        if (fields := (list(rows), header)) != self._shown:
            self._shown = fields
            self.update(labelled(*fields))
