import numpy as np
import pytest
from matplotlib.figure import Figure

from hil.reports.antenna_plots import draw_pattern, draw_switches
from models.files.antenna_file import bundled_antenna

CODER = "011100110010010011001111100100001000101"


def test_closed_switches_are_drawn_between_their_pixels():
    axes = Figure().add_subplot()
    draw_switches(axes, bundled_antenna(), "0" + "1" * 38)
    drawn = {lines.get_label(): lines.get_segments() for lines in axes.collections}
    assert np.array_equal(drawn["closed"], [[[0, 0], [1, 0]]])
    assert len(drawn["open"]) == 38


def test_overlaid_patterns_share_one_scale_in_dbi():
    axes, antenna = Figure().add_subplot(polar=True), bundled_antenna()
    draw_pattern(axes, antenna, "1" * 39)
    draw_pattern(axes, antenna, CODER)
    weak, strong = (line.get_ydata() for line in axes.lines)
    assert strong[:-1] == pytest.approx(10 * np.log10(antenna.realized_gain(CODER)))
    assert axes.get_ylim() == (-20, 5)
    assert weak.min() >= -20
