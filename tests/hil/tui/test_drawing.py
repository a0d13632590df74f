import itertools

import numpy as np
import pytest

from hil.runs.events import Measured
from hil.tui.trace import MOST_POINTS, Trace
from hil.tui.widgets.switch_map import switch_map
from models.files.antenna_file import bundled_antenna
from models.setting import Reading, Setting

SIZES = [(9, 9), (24, 9), (40, 20), (80, 40), (12, 3)]


@pytest.mark.parametrize("size", SIZES)
def test_arrows_reach_every_switch_and_a_click_finds_it(size):
    layout = switch_map(bundled_antenna().port_pixels, 39, *size)
    assert [layout.nearest(*gap.middle) for gap in layout.gaps] == list(range(39))
    walk = itertools.accumulate(range(38), lambda at, _: layout.beside(at, 1), initial=0)
    assert sorted(walk) == list(range(39))
    assert (layout.feed is None) == (size == (12, 3))
    assert layout.size[0] <= size[0]


@pytest.mark.parametrize("size", SIZES[:-1])
def test_each_switch_is_drawn_between_its_own_two_pixels(size):
    pixels = bundled_antenna().port_pixels
    layout = switch_map(pixels, 39, *size)
    places = np.array([gap.middle for gap in (layout.feed, *layout.gaps)])
    pitch = np.ptp(places, axis=0) / 4
    column, row = ((places - places.min(axis=0)) / pitch).T
    assert np.c_[column, 4 - row] == pytest.approx(pixels.mean(axis=1))


def test_ports_that_do_not_join_neighbours_fall_back_to_bits():
    pixels = np.array([[[0, 0], [1, 0]], [[0, 0], [2, 0]], [[1, 0], [2, 0]]], dtype=float)
    assert switch_map(pixels, 2, 40, 20).feed is None


def test_a_long_trace_stays_small_and_keeps_its_best():
    lit, muted = Setting(("",), ("",), (1,)), Setting(("",), ("",), (0,))
    powers_w = np.linspace(1, 2, 100_001)  # each reading is a new best
    powers_w[77_777] = 5
    readings = [Measured(Reading(0, 0.0, muted, (9.0,)), "offset", 9.0)]
    readings += (
        Measured(Reading(index, 0.0, lit, (1.0,)), "search", power_w)
        for index, power_w in enumerate(powers_w.tolist())
        if index
    )
    trace = Trace.of(readings)
    assert (trace.count, trace.highs[-1], trace.recent[-1]) == (100_001, (77_777, 5), (100_000, 2))
    assert MOST_POINTS / 2 <= len(trace.points) <= MOST_POINTS >= len(trace.highs)
    assert np.diff([index for index, _ in trace.points]).max() <= 200
