"""The antenna part: its budget, its file, and the model that runs get from it."""

import json
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import hil
from calibration.antenna.build import Build
from hil.bench import open_bench, parse_bench
from hil.bench.model import bench_model
from hil.calibrating import procedure
from hil.calibrating.calibrate import plan_parts
from hil.doctor.examination import examine
from hil.runs.scoring import truth_of
from hil.runs.store.link_file import link_from_bytes, link_to_bytes
from models.files.antenna_file import load_antenna

BUILD = Build(size=-0.02, series_reactance_ohm=8.0)
CODERS = np.random.default_rng(0).integers(0, 2, (100, 2, 12), dtype=np.uint8)
TRUTH = (
    'switches = { on = "3+7j", off = "-1100j", swapped = [["board:15", "board:20"]] }',
    'tx_array = "built.npz"',
)


@pytest.fixture(scope="module")
def calibrated(bench_text, small_antenna, coupled_pair, tmp_path_factory, no_drawing):
    """Two coupled antennas that are off their drawing, the calibration, and the fit's own link."""
    folder, drawn = tmp_path_factory.mktemp("built"), load_antenna(small_antenna)
    coupled_pair(folder / "built.npz", BUILD.applied(drawn.pattern_model()).z)
    (folder / "bench.toml").write_text(bench_text(*TRUTH, tx="PP"), encoding="utf-8")
    records = mock.patch.object(procedure, "network_records", wraps=procedure.network_records)
    with no_drawing(), records as spy:
        found = hil.calibrate(folder / "bench.toml", "antenna", budget=450, store=folder / "runs")
    return folder, found, spy.call_args.args[2].link


@pytest.fixture
def bench(calibrated, tmp_path):
    shutil.copytree(calibrated[0], tmp_path, dirs_exist_ok=True)
    return tmp_path / "bench.toml"


def model_of(bench, old="", new=""):
    bench.write_text(bench.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")
    return bench_model(hil.load_bench(bench))


def fields(link):
    """What each feed radiates for each pair of coders."""
    pairs = ([m.coder(bits) for m, bits in zip(link.tx, pair, strict=True)] for pair in CODERS)
    return np.concatenate([link.coupled_vectors(pair) for pair in pairs])


def error(bench, link):
    """The share of the true fields that the link explains in no room."""
    with open_bench(hil.load_bench(bench), 0) as opened:
        array = truth_of(opened).arrays[0, 1]
    states = CODERS.copy()
    if "swapped" in bench.read_text(encoding="utf-8"):
        states[:, 1, [3, 8]] = states[:, 1, [8, 3]]
    loads = ([s.loads(bits) for s, bits in zip(array.loads, pair, strict=True)] for pair in states)
    true, own = np.concatenate([array.feed_vectors(pair) for pair in loads]), fields(link)
    # Each radio has a gain of its own, so each feed is fitted apart.
    misses = [true[m::2] - own[m::2] @ np.linalg.lstsq(own[m::2], true[m::2])[0] for m in (0, 1)]
    return np.linalg.norm(misses) / np.linalg.norm(true)


def test_it_brings_the_switches_keeps_its_budget_and_predicts_better(calibrated, bench):
    found = calibrated[1]
    assert [path.name for path in found.files.values()] == ["switches-001.json", "antenna-001.json"]
    assert found.readings <= 450
    record = found.results["antenna"]
    assert "coupling" in record["details"]
    assert record["error_after"] < record["error_before"] / 2
    assert {"TX 1 antenna", "TX 0 and 1", "Prediction error"} <= dict(found.findings).keys()
    whole = error(bench, model_of(bench).link)
    (bench.with_suffix(".calibration") / "antenna-001.json").unlink()
    assert whole < error(bench, model_of(bench).link) / 2


def test_the_files_give_the_fitted_model_with_the_corrected_switches(calibrated, bench):
    _, found, fitted = calibrated
    model = model_of(bench)
    stored = link_from_bytes(link_to_bytes(model.link))
    misses = fields(stored) - fields(fitted)
    assert np.linalg.norm(misses) < 0.005 * np.linalg.norm(fields(fitted))
    assert model.calibrations[0].record.model_dump(mode="json") == found.results["switches"]
    np.testing.assert_allclose(stored.tx[1].load.table(12), fitted.tx[1].load.table(12))
    assert complex(*found.results["switches"]["tx"][1]["z_off"]) == pytest.approx(-1100j, rel=0.05)
    assert bench_model(hil.load_bench(bench).derive(tx=[1])).link.tx == model.link.tx[1:]


@pytest.mark.usefixtures("unplotted")
def test_switches_are_calibrated_again_on_top_of_the_networks(bench, store):
    before = error(bench, model_of(bench).link)
    model_of(bench, ', swapped = [["board:15", "board:20"]]', "")
    assert hil.calibrate(bench, "switches", store=store).warnings == ()
    model = model_of(bench)
    assert [file.name for file in model.calibrations] == ["switches-002.json", "antenna-001.json"]
    assert error(bench, model.link) < 2 * before


def test_networks_are_not_mixed_with_switches_that_were_fitted_without_them(bench):
    folder = bench.with_suffix(".calibration")
    content = json.loads((folder / "switches-001.json").read_text())
    del content["networks"]
    (folder / "switches-002.json").write_text(json.dumps(content))
    model = model_of(bench)
    assert model.link.mutual is None
    assert model.warnings[0].startswith("antenna-001.json is not used")


def test_another_basis_keeps_the_build_alone(bench, small_antenna):
    path = bench.with_suffix(".calibration") / "antenna-001.json"
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"environment": "sphere"}))
    model = model_of(bench)
    assert "keeps only its size and connector" in model.warnings[-1]
    built = Build(**content["tx"][0]["build"]).applied(load_antenna(small_antenna).pattern_model())
    np.testing.assert_allclose(model.link.tx[0].z, built.z)
    assert model.link.mutual is None


@pytest.mark.parametrize(
    "damage, cause",
    [
        (lambda file: file["tx"][0]["z"]["real"].pop(), "same number of rows"),
        (lambda file: file["tx"][0]["z"]["imag"][0].__setitem__(0, float("nan")), "imag"),
        (lambda file: file["tx"][1].update(basis_modes=99), "basis_modes"),
        (lambda file: file["mutual"][0].update(tx=[0, 2]), "two of transmit antennas"),
    ],
)
def test_a_damaged_file_is_refused_with_the_remedy(bench, damage, cause):
    path = bench.with_suffix(".calibration") / "antenna-001.json"
    content = json.loads(path.read_text())
    damage(content)
    path.write_text(json.dumps(content))
    with pytest.raises(hil.InputError, match=f"{cause}.*hil calibrate BENCH antenna"):
        model_of(bench)


def test_the_doctor_names_the_files(bench):
    checks = examine(hil.load_bench(bench), transmit=False)
    found = next(check for check in checks if check.name == "calibration")
    assert found.detail == "runs use switches-001.json, antenna-001.json"


def test_a_refit_that_names_the_networks_takes_their_switches_too(calibrated):
    folder, found, _ = calibrated
    with pytest.warns(UserWarning, match="are swapped"):
        refit = hil.refit_channel(calibration=found.files["antenna"], store=folder / "runs")
    assert refit.voltage_error < refit.original_voltage_error / 2


@pytest.mark.usefixtures("unplotted", "hasty")
def test_a_fit_that_fails_leaves_the_other_parts(bench_text, tmp_path, store):
    (tmp_path / "bench.toml").write_text(bench_text(), encoding="utf-8")
    with mock.patch.object(procedure, "survey_antennas", side_effect=np.linalg.LinAlgError):
        found = hil.calibrate(tmp_path / "bench.toml", store=store)
    assert list(found.files) == ["switches", "rectifier", "transmitter"]
    assert found.warnings == ("the antenna part is left out, since its fit failed (LinAlgError)",)


@pytest.mark.parametrize("coding", ["binary", "states", "continuous"])
def test_the_default_on_two_by_one_is_at_most_1200_readings(coding):
    spec = hil.demo_bench(coding)
    parts, allowed = plan_parts(spec, (), None, 0)
    assert allowed.total <= 1200
    assert ("antenna" in parts) == (coding == "binary")
    if allowed.no_antenna:
        enough = int(allowed.no_antenna.partition("--budget ")[2].split()[0])
        assert "antenna" in plan_parts(spec, (), enough, 0)[0]


@pytest.mark.parametrize(
    "parts, budget, cause",
    [(["antenna"], 300, "antenna part needs at least"), ([], 300, "too small"), ([], 0, "above 0")],
)
def test_a_budget_that_is_too_small_is_refused(parts, budget, cause):
    with pytest.raises(hil.InputError, match=cause):
        plan_parts(hil.demo_bench(), parts, budget, 0)


def test_a_link_too_large_to_fit_is_refused_if_named_and_else_left_out(bench_text):
    spec = parse_bench(bench_text(tx="PP", rx="P"))
    vars(spec)["link"] = replace(spec.link, rx=spec.link.rx * 40, rectifiers=spec.diodes * 40)
    with mock.patch("hil.calibrating.bases._all_modes", return_value=spec.link.tx[0].modes):
        assert "too many" in plan_parts(spec, (), None, 0)[1].no_antenna
        with pytest.raises(hil.InputError, match="too many"):
            plan_parts(spec, ["antenna"], None, 0)
