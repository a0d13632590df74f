import numpy as np
import pytest

from models.files.antenna_file import bundled_antenna, load_antenna
from models.switches import Switches

CODER = "011100110010010011001111100100001000101"


def test_show_gives_one_coders_impedance_and_gain(cli):
    done = cli("antenna", "show", "--coder", CODER, "--z-on", "2+6j", "--z-off=-j1.3k", "--json")
    antenna, switches = bundled_antenna(), Switches(2 + 6j, -1300j)
    assert (done.json["switches"], done.json["n_eff"], done.err) == (39, 7, "")
    assert complex(*done.json["z_in"]) == antenna.z_in(CODER, switches)
    assert done.json["realized_gain"] == list(antenna.realized_gain(CODER, switches))
    spread = done.json["spread"]["return_loss_db"]
    assert 0 < spread["p10"] < spread["median"] < spread["p90"] < spread["max"]


def test_show_draws_an_antenna_without_geometry(cli, tmp_path):
    antenna = bundled_antenna()
    np.savez(tmp_path / "a.npz", z=antenna.z[:3, :3], e_oc=antenna.e_oc[:, :3])
    done = cli("antenna", "show", "a.npz", "--coder", "01", "--plot", "a.SVG")
    assert "All 4 coders" in done.out
    assert "Realized gain" in (tmp_path / "a.SVG").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("show --coder 0101", "4 bits but the antenna has 39"),
        ("show gone.npz", "gone.npz: no such file"),
        ("show --z-on -2", "negative resistance"),
        ("show --plot a.doc", ".png, .svg or .pdf"),
        ("build -o a.txt", ".npz or .mat"),
        ("build -o a.npz --frequency 2.4", "--frequency: '2.4' means 2.4 Hz"),
        ("build -o a.npz --basis-share 99.8", "--basis-share"),
    ],
)
def test_bad_input_names_the_cause_and_writes_nothing(cli, tmp_path, words, cause):
    done = cli("antenna", *words.split())
    assert (done.status, cause in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_build_makes_other_grids(cli):
    pytest.importorskip("PyNEC")
    size = "--columns", 3, "--rows", 2
    done = cli("antenna", "build", *size, "--frequency", "5,8 GHz", "-o", "a.npz", "--json")
    antenna = load_antenna("a.npz")
    assert (done.json["switches"], antenna.switch_count, antenna.frequency_hz) == (6, 6, 5.8e9)
