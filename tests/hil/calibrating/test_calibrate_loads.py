"""A bench that mixes four-state loads, varactors and switches: calibrated, changed and searched."""

import json
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import hil
from calibration.files.folder import read_calibration
from calibration.files.plots import plot_png
from hil.bench import open_bench
from hil.bench.model import bench_model
from hil.calibrating.plans.budget import calibration_budget
from hil.runs.scoring import truth_of
from tests.load_tables import FOUR_STATES, VARACTORS

UNKNOWN = 'parts = "unknown"', "seed = 1"
FAULTS = 'switches.stuck_open = ["board:67"]', 'varactors.dead = ["board:2"]'
STATES, BIASED = 'switches = "board:60-83"', 'varactors = "board:0-11"'


@pytest.fixture(scope="module")
def calibrated(bench_text, tmp_path_factory, no_drawing):
    path = tmp_path_factory.mktemp("loads") / "bench.toml"
    text = bench_text(*UNKNOWN, *FAULTS, tx="PP", rx="P", power_dbm=-25)
    text = text.replace('switches = "board:0-11"', STATES)
    text = text.replace('switches = "board:24-35"', BIASED)
    text = text.replace('"board:12-23"', '"board:12-23"\non = "3j"\noff = "-2000j"')
    path.write_text(text + FOUR_STATES + VARACTORS, encoding="utf-8")
    with no_drawing():
        return path, hil.calibrate(
            path, ["switches", "rectifier", "transmitter"], store=path.parent / "runs"
        )


@pytest.fixture
def changed(calibrated, tmp_path):
    """The model of a copy of the calibrated bench, with texts in its file replaced."""

    def model(*texts):
        path, _ = calibrated
        shutil.copytree(path.with_suffix(".calibration"), tmp_path / "bench.calibration")
        text = path.read_text(encoding="utf-8")
        for old, new in zip(texts[::2], texts[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
        return bench_model(hil.load_bench(tmp_path / "bench.toml"))

    return model


def test_every_kind_of_load_is_learnt_and_its_faults_are_named(calibrated):
    path, found = calibrated
    spec = hil.load_bench(path)
    assert found.readings <= calibration_budget(spec.link)
    assert set(found.results) == {"switches", "rectifier", "transmitter"}
    assert {"TX 0 states", "TX 1 switches", "RX 0 varactors"} <= dict(found.findings).keys()
    assert found.warnings == (
        "TX 0: pin board:67 of port 3 is stuck high",
        "RX 0: channel board:2 is dead: port 2 does not follow its bias",
    )
    with open_bench(spec) as bench:
        true = truth_of(bench).link
    model, rng = bench_model(spec), np.random.default_rng(0)
    assert "board:67" in model.warnings[0]
    for end in ("tx", "rx"):
        fitted, stated, real = (getattr(link, end)[0] for link in (model.link, spec.link, true))
        coders = real.random_states(rng, 200)
        wanted = real.vectors(coders)[:, : stated.n_eff]
        errors = [np.linalg.norm(m.vectors(coders) - wanted) for m in (fitted, stated)]
        assert errors[0] < 0.03 * np.linalg.norm(wanted) < errors[1] / 3


def test_the_record_is_drawn(calibrated, mocker):
    saved = mocker.spy(Figure, "savefig")
    png = plot_png(read_calibration(calibrated[1].files["switches"]).record)
    assert png.startswith(b"\x89PNG")
    drawn = [axes for axes in saved.call_args.args[0].axes if axes.has_data()]
    assert {axes.get_title() for axes in drawn} >= {"States", "Switches", "Varactors"}


def test_two_by_one_antennas_of_39_ports_are_planned_within_1200_readings(tmp_path):
    text = hil.demo_bench().text.replace("switches =", "varactors =")
    text = text.replace('closed_level = "high"', "").replace("board_a:39-77", "board_b:39-77")
    (tmp_path / "bench.toml").write_text(text + VARACTORS, encoding="utf-8")
    assert 1000 < calibration_budget(hil.load_bench(tmp_path / "bench.toml").link) <= 1200


@pytest.mark.parametrize(
    ("texts", "warning", "end", "kept"),
    [
        (('"0.5 V"', '"0 V"'), "calibrated from 0.5 to 8 V and now takes 0 to 8 V", "rx", True),
        (('"2-400j"', '"2-370j"'), "TX 0 has other impedances in the bench file", "tx", True),
        (('"2-400j"', '"2+90j"'), "other loads of 4 states in the bench file, so", "tx", False),
        (('"10.3 nH"', '"1 nH"'), "RX 0 has other varactors in the bench file, so", "rx", False),
        (('"board:0-11"', '"board:1-12"'), "RX 0 is on other channels", "rx", False),
        (
            (BIASED, 'switches = "board:24-47"', FAULTS[1], ""),
            "had varactors and now has loads of 4",
            "rx",
            False,
        ),
        (
            ('"board:12-23"\non = "3j"\noff = "-2000j"', '"board:24-47"'),
            "TX 1 had on/off switches and now has loads of 4 states",
            "tx",
            True,
        ),
    ],
)
def test_a_changed_load_is_warned_of(changed, texts, warning, end, kept):
    model = changed(*texts)
    assert warning in model.warnings[-1]
    assert (getattr(model.link, end)[0].switches.z.ndim == 2) == kept


def test_values_follow_their_biases_pins_and_channels(calibrated, changed):
    before = bench_model(hil.load_bench(calibrated[0])).link
    after = changed('"8 V"', '"6 V"', "board:0-11", "board:11-0", "board:60-83", "board:83-60")
    assert len(after.warnings) == 1
    biases_v = np.linspace(0.6, 6, 12)
    wanted = before.rx[0].vectors_for_loads(before.rx[0].switches.at(biases_v))
    found = after.link.rx[0].vectors_for_loads(after.link.rx[0].switches.at(biases_v[::-1]))
    np.testing.assert_allclose(found, wanted, atol=2e-3 * np.linalg.norm(wanted))
    told = "012301230011"
    backwards = told[::-1].translate(str.maketrans("12", "21"))
    np.testing.assert_allclose(after.link.tx[0].vector(backwards), before.tx[0].vector(told))


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda loads: loads.update(format=2), "format 2"),
        (lambda loads: loads["rx"][0]["biases_v"].reverse(), "must ascend"),
        (lambda loads: loads["tx"][0]["ports"][1]["z"].pop(), "one for each state"),
        (lambda loads: loads["tx"][0]["ports"][1].update(port=0), "controls of its own"),
        (lambda loads: loads["rx"][0]["faults"][0].update(ports=[12]), "outside 0 to 11"),
    ],
)
def test_a_spoilt_record_is_refused(calibrated, tmp_path, spoil, named):
    record = json.loads(calibrated[1].files["switches"].read_text(encoding="utf-8"))
    spoil(record["loads"])
    (tmp_path / "switches-001.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(hil.InputError, match=named):
        read_calibration(tmp_path / "switches-001.json")
