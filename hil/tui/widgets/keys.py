"""A row of keys with what they do. Clicking one presses it."""

from collections.abc import Mapping

from textual import events
from textual.content import Content
from textual.geometry import Size
from textual.style import Style
from textual.widget import Widget

_NAMES = {
    "escape": "esc",
    "question_mark": "?",
    "plus": "+",
    "minus": "-",
    "comma": ",",
    "full_stop": ".",
    "left_square_bracket": "[",
    "right_square_bracket": "]",
}


def key_name(key: str) -> str:
    return _NAMES.get(key, key)


class Keys(Widget):
    ALLOW_SELECT = False

    def __init__(self, labels: Mapping[str, str], id: str | None = None) -> None:
        super().__init__(id=id)
        self._buttons = [
            Content.assemble((f" {key_name(key)} ", "bold $text-accent"), f"{label} ")
            .stylize_before("on $panel")
            .stylize(Style.from_meta({"key": key}))
            for key, label in labels.items()
        ]

    def render(self) -> Content:
        return Content("\n").join(self._rows(self.size.width))

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self._rows(width))

    def on_click(self, event: events.Click) -> None:
        if key := event.style.meta.get("key"):
            self.app.simulate_key(key)

    def _rows(self, width: int) -> list[Content]:
        rows = self._buttons[:1]
        for button in self._buttons[1:]:
            if rows[-1].cell_length + 1 + button.cell_length > width:
                rows.append(button)
            else:
                rows[-1] = Content.assemble(rows[-1], " ", button)
        return rows
