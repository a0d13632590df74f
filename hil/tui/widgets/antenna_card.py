"""Antennas side by side, each with its switches, its pattern and its weight."""

import time

from textual import events
from textual.app import ComposeResult
from textual.containers import Container, ScrollableContainer, Vertical

from hil.bench import BenchSpec
from hil.tui.job_runner import JobRunner
from hil.tui.widgets.pattern_plot import PatternPlot, rim_dbi
from hil.tui.widgets.switch_grid import SwitchGrid
from hil.tui.widgets.text import Line, plain
from models.antenna_survey import decibels, return_loss_db
from models.errors import InputError
from models.files.formatting import polar
from models.link import Link
from models.setting import Setting

# In characters. Smaller cards are hard to read; larger ones need scrolling sooner.
_LEAST_WIDTH, _LEAST_HEIGHT = 26, 17
# The columns at which the caption has room for its second part, and for its third.
_CAPTION_WIDTHS = (35, 57)
# The pause between redraws, for each card. Shorter follows the search more closely, and slows it.
_SECONDS_A_CARD = 0.15


def antenna_name(spec: BenchSpec, number: int) -> str:
    """`number` runs through the active transmitters and then the receivers."""
    return [*(f"TX {m}" for m in spec.active_tx), *(f"RX {n}" for n in spec.active_rx)][number]


def weight_text(weight: complex) -> str:
    return polar(weight).replace(" deg", "°") if weight else "off"


class AntennaCard(Vertical):
    def __init__(self, *, editable: bool = False) -> None:
        super().__init__()
        self.grid, self._pattern = SwitchGrid(editable=editable), PatternPlot()
        self._caption, self._coder = Line(classes="caption"), Line(classes="coder")
        self._shown: object = None

    def compose(self) -> ComposeResult:
        yield Container(self.grid, self._pattern, classes="drawing")
        yield self._caption
        yield self._coder

    def on_resize(self, event: events.Resize) -> None:
        self.set_class(event.size.width > 2.2 * event.size.height, "-across")

    def show(self, spec: BenchSpec, link: Link, number: int, setting: Setting | None) -> None:
        """`link` supplies the switches' impedances, which a calibration may have measured."""
        antenna = (*spec.tx_antennas, *spec.rx_antennas)[number]
        load = link.antennas[number].load
        coder, weights = "", list[complex]()
        if setting is not None:
            coder = (*setting.tx_coders, *setting.rx_coders)[number]
            weights = [*setting.tx_weights, *setting.rx_weights][number : number + 1]
        title = "  ".join([antenna_name(spec, number), *map(weight_text, weights)])
        if self.border_title != title:
            self.border_title = title
        if (shown := (antenna, link, number, coder, self.size.width)) == self._shown:
            return None
        self._shown = shown
        self.grid.show(antenna, coder, load)
        self._coder.show(plain("" if load.continuous else coder, "$foreground 70%"))
        if antenna is None or not coder:
            self._pattern.show(None)
            return self._caption.show(plain("not set yet" if antenna else "", "$foreground 70%"))
        gain_dbi = decibels(antenna.realized_gain(coder, load))
        self._pattern.show(gain_dbi)
        parts = [
            f"peak {gain_dbi.max():.1f} dBi at {antenna.phi_deg[gain_dbi.argmax()]:.0f}°",
            f"rim {rim_dbi(gain_dbi)} dBi",
            f"return loss {return_loss_db(antenna.z_in(coder, load)):.1f} dB",
        ]
        fitting = 1 + sum(self.size.width >= width for width in _CAPTION_WIDTHS)
        return self._caption.show(plain(", ".join(parts[:fitting])))


class Gallery(ScrollableContainer):
    """A card for each antenna of the bench that was last opened."""

    def __init__(self, runner: JobRunner) -> None:
        super().__init__()
        self._runner = runner
        self._cards: list[AntennaCard] = []
        self._next_redraw_s = 0.0

    def show(self, setting: Setting | None, *, at_once: bool = False) -> None:
        if not self.size or not (at_once or time.monotonic() >= self._next_redraw_s):
            return
        runner, spec = self._runner, self._runner.shown
        link = runner.model.link if spec.text == runner.spec.text else spec.link
        if (len(link.tx), len(link.rx)) != (len(spec.link.tx), len(spec.link.rx)):
            link = spec.link
        counts = [model.switch_count for model in link.antennas]
        try:
            setting = setting and link.checked(setting)
        except InputError:
            setting = None  # it was made for the antennas of an earlier job
        if len(self._cards) != len(counts):
            self.remove_children()
            self._cards = [AntennaCard() for _ in counts]
            self.mount_all(self._cards)
            self.on_resize()
            return
        for number, card in enumerate(self._cards):
            card.show(spec, link, number, setting)
        self._next_redraw_s = time.monotonic() + _SECONDS_A_CARD * min(len(counts), 6)

    def on_resize(self) -> None:
        (width, height), count = self.size, max(len(self._cards), 1)
        rows = -(-count // max(width // _LEAST_WIDTH, 1))
        self.styles.grid_size_columns = -(-count // rows)
        self.styles.grid_rows = str(max(height // rows, min(height, _LEAST_HEIGHT)))
