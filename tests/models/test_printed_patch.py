import numpy as np
import pytest
from scipy import linalg

from hil.bench.file.schema import AntennaTable
from hil.optimize.setup import LinkSetup
from hil.tui.widgets.switch_map import switch_map
from models.antenna import FREE_SPACE_OHM
from models.files.antenna_file import load_antenna
from sims.scenario import Scenario

NAMES = ("patch4", "patch4-built")


@pytest.mark.parametrize("name", NAMES)
def test_it_is_reciprocal_and_no_excitation_radiates_all_that_it_accepts(name):
    antenna = load_antenna(name)
    assert (antenna.switch_count, antenna.frequency_hz) == (24, 2.4e9)
    assert np.abs(antenna.z - antenna.z.T).max() < 1e-5 * np.abs(antenna.z).max()
    patterns = antenna.patterns_and_basis("sphere")[0]
    radiated = 4 * np.pi / FREE_SPACE_OHM * patterns.conj().T @ patterns
    accepted = (antenna.z + antenna.z.conj().T) / 2
    assert linalg.eigvalsh(accepted)[0] > 0
    assert 0.85 < linalg.eigvalsh(radiated, accepted)[-1] < 0.95


@pytest.mark.parametrize("name", NAMES)
def test_the_layout_has_the_networks_mirror_symmetry(name):
    antenna = load_antenna(name)
    pixels = antenna.port_pixels
    mirrored = [pixels.tolist().index(pair) for pair in pixels[..., ::-1].tolist()]
    assert mirrored != list(range(25))
    assert antenna.z[np.ix_(mirrored, mirrored)] == pytest.approx(antenna.z, abs=0.05)


# As openEMS gave them with wires and empty gaps for the switches: benchmarks/openems_agreement.py.
@pytest.mark.parametrize(
    ("name", "coder", "z_in", "peak_gain"),
    [
        ("patch4", "101010011101100011010011", 76.81 - 12.41j, 0.473),
        ("patch4", "010101101001010101110011", 65.29 + 21.46j, 0.993),
        ("patch4", "010101100010011100101100", 40.04 + 67.04j, 0.462),
        ("patch4-built", "101010011101100011010011", 37.76 - 4.35j, 0.648),
        ("patch4-built", "010101101001010101110011", 30.69 + 14.66j, 0.909),
        ("patch4-built", "010101100010011100101100", 68.83 + 0.07j, 0.775),
    ],
)
def test_it_agrees_with_direct_solves(name, coder, z_in, peak_gain):
    antenna = load_antenna(name)
    assert antenna.z_in(coder) == pytest.approx(z_in, rel=0.01)
    assert antenna.realized_gain(coder).max() == pytest.approx(peak_gain, rel=0.01)


def test_the_probe_feed_is_drawn_on_its_pixel():
    layout = switch_map(load_antenna("patch4").port_pixels, 24, 7, 7)
    assert layout.feed.middle == (2, 4)
    assert [layout.nearest(*gap.middle) for gap in layout.gaps] == list(range(24))


@pytest.mark.parametrize(
    ("table", "key"), [(AntennaTable, "file"), (Scenario, "antenna"), (LinkSetup, "antenna")]
)
def test_a_name_means_the_bundled_antenna_unless_a_file_has_it(tmp_path, table, key):
    def named(text):
        return getattr(table.model_validate({key: text}, context={"folder": tmp_path}), key)

    assert load_antenna(named("patch4")).switch_count == 24
    assert named("patch4.npz") == tmp_path / "patch4.npz"
    (tmp_path / "patch4").touch()
    assert named("patch4") == tmp_path / "patch4"
