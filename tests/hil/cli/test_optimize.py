import json
import pickle

import numpy as np
import pytest

from hil.optimize.setup import Setup
from models.channel import rayleigh
from models.files.antenna_file import bundled_antenna
from models.setting import Setting

CHANNEL = rayleigh((14, 7), np.random.default_rng(0))
OPTIMIZE = "optimize", "--channel", "h.npy", "--rx", 2


@pytest.fixture(autouse=True)
def _channel_file(tmp_path):
    np.save(tmp_path / "h.npy", CHANNEL)


def test_the_printed_setting_gives_the_printed_power(cli):
    found = cli(*OPTIMIZE, "--combining", "rf", "--method", "paper", "--json").json
    weights = (tuple(complex(*pair) for pair in found[f"{end}_weights"]) for end in ("tx", "rx"))
    setting = Setting(tuple(found["tx_coders"]), tuple(found["rx_coders"]), *weights)
    link = Setup(rx=2, combining="rf").link()
    assert found["p_dc_w"] == pytest.approx(link.dc_power_w(CHANNEL, setting, 1e-6))
    assert found["gap_db"] == pytest.approx(10 * np.log10(found["bound_p_dc_w"] / found["p_dc_w"]))


def test_continuous_coding_prints_reactances_in_place_of_coders(cli):
    limits = "--min-reactance", "-0.7 kohm", "--max-reactance", "-20"
    found = cli(*OPTIMIZE, "--coding", "continuous", "--effort", 0.01, *limits, "--json").json
    ohm = np.array(found["tx_reactances"] + found["rx_reactances"])
    assert ohm.shape == (3, 39) and ohm.min() >= -700 and ohm.max() <= -20
    assert not {"tx_coders", "rx_coders", "rx_weights"} & found.keys()


def test_the_link_may_come_from_a_bench_file(cli, small_bench):
    np.save("h.npy", np.ones((1, 8)))
    words = "optimize", "--channel", "h.npy", "--bench", small_bench, "--codebook-size", 4
    assert list(map(len, cli(*words, "--json").json["tx_coders"])) == [39, 0]
    assert "--pattern: the link is that of the bench" in cli(*words, "--pattern", "normalized").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("optimize",), "name the channel"),
        (("optimize", "--channel", "h.npy"), "h.npy: the channel has shape (14, 7)"),
        (("optimize", "--channel", "pickled.npy"), "not a .npy file of numbers"),
        (("optimize", "--channel", "h.csv"), "h.csv: the channel has shape (1, 2)"),
        ((*OPTIMIZE, "--tx", 1000), "--tx: should be less than or equal to 32"),
        (("study", "binray"), "nor a shipped study"),
        (("study", "binary", "--set", "tx"), "KEY=VALUE"),
        (("study", "binary", "--channels", 10**6), "--channels: "),
        (("codebook", "train", "-o", "book.txt"), "must end in .json"),
        (("codebook", "evaluate", "--size", 2000), "has 1024 coders"),
    ],
)
def test_bad_input_ends_with_status_2_and_its_cause(cli, tmp_path, words, message):
    (tmp_path / "pickled.npy").write_bytes(pickle.dumps(CHANNEL))
    (tmp_path / "h.csv").write_text("1j,2j\n")
    ended = cli(*words)
    assert ended.status == 2 and message in ended.err


def test_a_trained_codebook_is_evaluated_and_searched(cli, tmp_path):
    trained = cli("codebook", "train", "--size", 8, "--design-effort", 0.1, "--rectifier", "taylor")
    assert "rectifier has no effect" in trained.err
    book = json.loads((tmp_path / "codebook.json").read_text())
    assert book["fingerprint"] == bundled_antenna().fingerprint and len(book["coders"]) == 8
    assert (book["training"]["design"], book["training"]["design_effort"]) == ("pattern", 0.1)

    words = "codebook.json", "--size", 1, "--size", 8, "--channels", 4, "--effort", 0.05
    one, eight, _, full = cli("codebook", "evaluate", *words, "--json").json["rows"]
    assert one["gain_db"] < eight["gain_db"] < full["gain_db"] == 0
    found = cli(*OPTIMIZE, "--codebook", "codebook.json", "--json").json
    assert set(found["tx_coders"] + found["rx_coders"]) <= set(book["coders"])


@pytest.mark.usefixtures("unplotted")
def test_a_shipped_study_runs_with_typed_changes(cli, tmp_path):
    assert "binary" in cli("study", "--json").json["studies"]
    changes = "tx=1", "rx=2", "combining=[dc, rf]", "power-dbm=-40 dBm", "pattern=realized"
    ended = cli("study", "binary", "--quick", *(f"--set={change}" for change in changes), "--json")
    rows = ended.json["rows"]
    assert [(row["combining"], row["power_dbm"]) for row in rows] == [("dc", -40), ("rf", -40)] * 2
    assert "0 of 16 done" in ended.err
    assert (tmp_path / "hil-runs/studies/binary-quick/power.png").is_file()


def test_a_coding_that_is_swept_within_a_variant_gets_a_column(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'channels = 2\nplot = []\n[sweep]\ncoding = ["fixed", "codebook"]\n'
        '[[variant]]\nlabel = "a"\n[[variant]]\nlabel = "b"\npower_dbm = -20'
    )
    assert "coding" in cli("study", tmp_path / "s.toml").out.splitlines()[0]


def test_the_basis_study_gives_patterns_of_equal_power(cli, tmp_path):
    assert cli("study", "basis", "-o", "out").status == 0
    patterns = np.loadtxt(tmp_path / "out/basis.csv", delimiter=",", skiprows=1)[:, 1:]
    assert patterns.shape == (72, 7)
    np.testing.assert_allclose(np.linalg.norm(patterns, axis=0), 1)
