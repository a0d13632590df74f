"""What the plots share: the theme's colours, and a picture that is built only when it changes."""

import time

from rich.text import Text
from textual.app import RenderResult
from textual.color import Color
from textual_plotext import PlotextPlot

# A plot is built again only after this many times its last cost, so plots never fill the thread.
_REDRAW_GAP_PER_COST = 12.0
# Holds even a cheap plot to five redraws a second. Longer makes it look jerky.
_LEAST_REDRAW_GAP_S = 0.2


class Plot(PlotextPlot):
    ALLOW_SELECT = False

    def __init__(self) -> None:
        super().__init__()
        self._wanted: object = None
        self._drawn: object = None
        self._picture: RenderResult = Text()
        self._next_redraw_s = 0.0

    def want(self, state: object, *, at_once: bool = False) -> None:
        """Call this on every frame with something that is equal while the picture is the same."""
        if state != self._wanted and (at_once or time.monotonic() >= self._next_redraw_s):
            self._wanted = state
            self.refresh()

    def draw(self) -> str | None:
        """Put the picture on `plt`, or return the words to show in its place."""
        raise NotImplementedError

    def colour(self, name: str) -> tuple[int, int, int]:
        """A theme's colour, or "faint" for one half way between its text and its background."""
        if name == "faint":
            ink, paper = (Color(*self.colour(part)) for part in ("foreground", "surface"))
            return ink.blend(paper, 0.55).rgb
        return Color.parse(self.app.theme_variables[name]).rgb

    def render(self) -> RenderResult:
        if (state := (self._wanted, self.size, self.app.theme)) != self._drawn:
            started_s, self._drawn = time.thread_time(), state
            self.plt.clear_figure()
            words = self.draw() if self.size.width >= 8 and self.size.height >= 4 else ""
            if words is None:
                self._picture = super().render()
            else:
                self._picture = Text("\n" * (self.size.height // 2) + words.center(self.size.width))
            cost_s = time.thread_time() - started_s
            self._next_redraw_s = time.monotonic() + max(
                _REDRAW_GAP_PER_COST * cost_s, _LEAST_REDRAW_GAP_S
            )
        return self._picture
