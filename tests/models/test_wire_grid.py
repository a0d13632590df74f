import sys

import numpy as np
import pytest

from models.coder import to_coder
from models.errors import InputError
from models.files.antenna_file import bundled_antenna
from models.switches import Switches
from models.wire_grid import WireGrid


def solve_directly(grid, loads):
    """Load the gaps inside NEC-2 and take its own impedance and gain: no multiport algebra."""
    context = grid.wires().nec_model()
    for tag, load in enumerate(loads, 2):
        context.ld_card(4, tag, 1, 1, load.real, load.imag, 0.0)
    # Any other card ends a group of loads, and the next load would then drop the copper.
    context.fr_card(0, 1, grid.frequency_hz / 1e6, 0.0)
    context.ex_card(0, 1, 1, 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    context.rp_card(0, 1, 72, 0, 0, 0, 0, 90.0, 0.0, 0.0, 5.0, 0, 0)
    z_in = context.get_input_parameters(0).get_impedance()[0]
    gain = 10 ** (context.get_radiation_pattern(0).get_gain().ravel() / 10)
    return z_in, gain * (1 - abs((z_in - 50) / (z_in + 50)) ** 2)


@pytest.mark.parametrize(
    "grid", [WireGrid(), WireGrid(4, 3, 915e6, feed_gap=10)], ids=["5x5", "4x3"]
)
def test_multiport_model_matches_direct_solves(grid):
    pytest.importorskip("PyNEC")
    antenna = bundled_antenna() if grid == WireGrid() else grid.solve()
    rng, size, errors = np.random.default_rng(3), antenna.switch_count, []
    uneven = Switches(rng.uniform(1, 4, size) + 6j, -1j * rng.uniform(800, 3000, size))
    for switches in [Switches(), Switches(2 + 6j, -1300j), uneven] * 4:
        bits = rng.integers(0, 2, size, dtype=np.uint8)
        z_in, gain = solve_directly(grid, switches.loads(bits))
        gain_error = np.abs(antenna.realized_gain(to_coder(bits), switches) - gain).max()
        z_error = abs(antenna.z_in(to_coder(bits), switches) / z_in - 1)
        errors.append([z_error, gain_error / gain.max()])
    print("z_in {:.4%}, gain {:.4%} of its peak".format(*np.max(errors, axis=0)))
    assert np.max(errors) < 0.002


def test_default_grid_is_the_bundled_antenna():
    pytest.importorskip("PyNEC")
    built, bundled = WireGrid().solve(), bundled_antenna()
    assert np.allclose(built.z, bundled.z, atol=1e-3)
    assert np.allclose(built.sphere.e_oc, bundled.sphere.e_oc, atol=1e-3)
    assert np.allclose(built.basis, bundled.basis, atol=1e-4)
    assert built.port_pixels[0].tolist() == [[1, 2], [2, 2]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"columns": 1}, "2 or more columns"),
        ({"columns": 100}, "450 gaps"),
        ({"arm": 0.06}, "arms and gaps"),
        ({"radius_m": 0.01}, "thin-wire"),
        ({"feed_gap": 40}, "0 to 39"),
    ],
)
def test_grids_that_nec_cannot_solve_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        WireGrid(**arguments)


def test_missing_solver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "PyNEC", None)
    with pytest.raises(InputError, match='pip install "PyNEC'):
        WireGrid().solve()
