"""An antenna's switches, to look at or to toggle."""

import string
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from textual import events
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.message import Message
from textual.widget import Widget

from hil.tui.widgets.switch_map import Place, SwitchMap, switch_map
from models.antenna import Antenna
from models.loads import Load

_CLOSED, _OPEN = "bold $text-success", "$foreground 70%"
LEGEND = Content.assemble(
    ("━━", _CLOSED),
    " closed (0)  ",
    ("·", _OPEN),
    " open (1)  ",
    ("F", "bold $text-error"),
    " feed",
)

# From the lowest bias to the highest.
_LEVELS = "▁▂▃▄▅▆▇█"
_DIGITS = string.digits + string.ascii_lowercase
_ON_OFF_KEY = "━ closed  · open  "


def legend(loads: Iterable[Load]) -> Content:
    shown = sorted({_key(load) for load in loads})
    if set(shown) <= {_ON_OFF_KEY}:
        return LEGEND
    return Content.assemble(*shown, ("F", "bold $text-error"), " feed")


def _key(load: Load) -> str:
    marks = "▁▄█" if _as_bars(load) else "0 1 2"
    return _ON_OFF_KEY if load.on_off else f"{marks} {load.words.control}  "


def _as_bars(load: Load) -> bool:
    return load.continuous or load.state_count > len(_DIGITS)


def _marks(load: Load, coder: str, ports: int) -> str:
    """One character for each port: a state's digit, or a bar as high as its bias."""
    if load.on_off or not coder:
        return coder
    values, (lowest, highest) = load.controls(coder, ports).tolist(), load.control_range
    if not _as_bars(load):
        return "".join(_DIGITS[state] for state in values)
    return "".join(
        _LEVELS[round((v - lowest) / (highest - lowest) * (len(_LEVELS) - 1))] for v in values
    )


class SwitchGrid(Widget):
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "beside(-1)", show=False),
        Binding("right", "beside(1)", show=False),
        Binding("up", "below(-1)", show=False),
        Binding("down", "below(1)", show=False),
        Binding("enter", "flip", show=False),
    ]

    @dataclass
    class Toggled(Message):
        switch: int

    def __init__(self, *, editable: bool) -> None:
        super().__init__()
        self.can_focus = editable
        self.cursor = 0
        self._antenna: Antenna | None = None
        self._coder, self._switched = "", True
        self._map: tuple[object, SwitchMap] | None = None
        self._column: int | None = None

    def show(self, antenna: Antenna | None, coder: str, load: Load) -> None:
        """An empty coder for an antenna with switches means that they have not been set."""
        coder, switched = _marks(load, coder, antenna.switch_count if antenna else 0), load.on_off
        if antenna is not self._antenna or (coder, switched) != (self._coder, self._switched):
            self._antenna, self._coder, self._switched = antenna, coder, switched
            self.cursor *= self.cursor < len(coder)
            self.refresh()

    def place_of(self, switch: int) -> Place:
        """Where a switch is within the widget."""
        layout = self._layout_now()
        (x, y), (left, top) = layout.gaps[switch].middle, self._corner(layout)
        return x + left, y + top

    def render(self) -> Content:
        width, height = self.size
        if self._antenna is None or not self._antenna.switch_count:
            return Content("\n" * (height // 2) + "fixed antenna".center(width))
        layout = self._layout_now()
        grid = layout.feed is not None
        cells = {p: (c, "$text-accent" if grid else _OPEN) for p, c in layout.fixed.items()}
        if layout.feed is not None:
            cells[layout.feed.middle] = "F", "bold $text-error"
        for switch, gap in enumerate(layout.gaps):
            bit = self._coder[switch : switch + 1]
            cursor = " reverse" * (self.can_focus and switch == self.cursor)
            if bit and not self._switched:
                cells[gap.middle] = bit, _CLOSED + cursor
                continue
            for place in gap.cells:
                unset = ("·" if grid else bit or "·") if place == gap.middle else " "
                cells[place] = (
                    (gap.stroke, _CLOSED + cursor) if bit == "0" else (unset, _OPEN + cursor)
                )
        (left, top), (columns, rows) = self._corner(layout), layout.size
        lines = [
            Content.assemble(" " * left, *(cells.get((x, y - top), " ") for x in range(columns)))
            for y in range(min(height, top + rows))
        ]
        if top + rows > height and not self.can_focus:
            lines[-1] = Content("...".center(width))
        return Content("\n").join(lines)

    def on_click(self, event: events.Click) -> None:
        if self.can_focus and self._coder:
            layout = self._layout_now()
            left, top = self._corner(layout)
            if (switch := layout.nearest(event.x - left, event.y - top)) is not None:
                self._move(switch)
                self.action_flip()

    def action_beside(self, step: int) -> None:
        if self._coder:
            self._move(self._layout_now().beside(self.cursor, step))

    def action_below(self, step: int) -> None:
        if self._coder:
            layout, column = self._layout_now(), self._column
            column = layout.gaps[self.cursor].middle[0] if column is None else column
            self._move(layout.below(self.cursor, step, column), column)

    def action_flip(self) -> None:
        if self._coder:
            self.post_message(self.Toggled(self.cursor))

    def _move(self, switch: int, column: int | None = None) -> None:
        self.cursor, self._column = switch, column
        self.refresh()

    def _layout_now(self) -> SwitchMap:
        antenna = self._antenna
        if self._map is None or self._map[0] != (antenna, self.size):
            pixels, count = (antenna.port_pixels, antenna.switch_count) if antenna else (None, 1)
            self._map = (antenna, self.size), switch_map(pixels, count, *self.size)
        return self._map[1]

    def _corner(self, layout: SwitchMap) -> Place:
        """Centred. Rows of bits that do not fit turn by the page, to keep the cursor in view."""
        (columns, rows), (width, height) = layout.size, self.size
        page = layout.gaps[self.cursor].middle[1] // max(height, 1)
        return max(width - columns, 0) // 2, (
            height - rows
        ) // 2 if rows <= height else -page * height
