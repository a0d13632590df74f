"""An antenna's realized gain along the azimuth cut, as a polar plot."""

import math

import numpy as np

from hil.tui.widgets.plot import Plot
from models.arrays import Reals

# More shows deeper nulls, and flattens the lobes.
RANGE_DB = 25


def rim_dbi(gain_dbi: Reals) -> int:
    return 5 * math.ceil(max(float(gain_dbi.max()), -100.0) / 5)


class PatternPlot(Plot):
    """Phi 0 points right and 90 up. The centre is `RANGE_DB` below the rim."""

    _gain_dbi: Reals | None = None

    def show(self, gain_dbi: Reals | None) -> None:
        self._gain_dbi = gain_dbi
        self.want(None if gain_dbi is None else gain_dbi.tobytes(), at_once=True)

    def draw(self) -> str | None:
        (width, height), gain_dbi, plt = self.size, self._gain_dbi, self.plt
        if gain_dbi is None:
            return ""
        # In braille dots, which are about as far apart across as down.
        across, down = width - 0.5, 2 * height - 0.5
        rim = min(across, down)
        around = np.exp(2j * np.pi * np.linspace(0, 1, int(rim) // 4 * 12, endpoint=False))
        faint = self.colour("faint")
        ring = np.append(rim * around, 0)
        plt.scatter(ring.real.tolist(), ring.imag.tolist(), marker="braille", color=faint)
        radius = rim * np.clip(1 + (gain_dbi - rim_dbi(gain_dbi)) / RANGE_DB, 0, 1)
        phi = np.linspace(0, 2 * np.pi, len(radius), endpoint=False)
        fine = np.linspace(0, 2 * np.pi, 12 * int(rim))
        lobe = np.interp(fine, phi, radius, period=2 * np.pi) * np.exp(1j * fine)
        colour = self.colour("text-primary")
        plt.scatter(lobe.real.tolist(), lobe.imag.tolist(), marker="braille", color=colour)
        if height >= 12:
            ink, paper = self.colour("foreground"), self.colour("surface")
            plt.text("90°", 0, rim, color=ink, background=paper, alignment="center")
            plt.text("0°", rim, 0, color=ink, background=paper, alignment="right")
        plt.xlim(-across, across)
        plt.ylim(-down, down)
        plt.frame(False)
        plt.xticks([])
        plt.yticks([])
        return None
