"""How runs pick calibrations up, and what they say when the bench has changed."""

import json
import shutil

import numpy as np
import pytest

import hil
from hil.bench.model import bench_model
from hil.runs.store import Store
from models.files.antenna_file import load_antenna

TRUTH = "seed = 1", 'parts = "unknown"', "switches.inverted = true"
SWAP = 'switches.swapped = [["board:3", "board:4"]]'
CODERS = np.random.default_rng(0).integers(0, 2, (20, 12), dtype=np.uint8)


@pytest.fixture(scope="module")
def calibrated(bench_text, tmp_path_factory, no_drawing):
    folder = tmp_path_factory.mktemp("calibrated")
    (folder / "bench.toml").write_text(bench_text(*TRUTH, SWAP), encoding="utf-8")
    with no_drawing():
        hil.calibrate(
            folder / "bench.toml",
            ["switches", "rectifier", "transmitter"],
            store=tmp_path_factory.mktemp("store"),
        )
    return folder


@pytest.fixture
def bench(calibrated, tmp_path):
    shutil.copytree(calibrated, tmp_path, dirs_exist_ok=True)
    return tmp_path / "bench.toml"


def model_after(bench, *changes):
    text = bench.read_text(encoding="utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    bench.write_text(text, encoding="utf-8")
    return bench_model(hil.load_bench(bench))


def edit(bench, part, change, number=1):
    folder = bench.with_suffix(".calibration")
    content = json.loads((folder / f"{part}-001.json").read_text())
    change(content)
    (folder / f"{part}-{number:03}.json").write_text(json.dumps(content))


def warnings_of_a_run(bench, store):
    events = []
    hil.run(bench, strategy="random", budget=12, store=store, on_event=events.append)
    return "\n".join(event.message for event in events if isinstance(event, hil.Warned))


@pytest.mark.usefixtures("brief_searches")
def test_a_run_uses_and_records_the_files(bench, store):
    result = hil.run(bench, strategy="pilots", budget=70, store=store)
    assert result.p_dc_w > 0.85 * result.optimum_p_dc_w
    with Store(store) as opened:
        kept = opened.attachments(opened.find(result.run_id), "calibration")
    files = bench.with_suffix(".calibration").glob("*.json")
    assert {a.name: a.content for a in kept} == {path.name: path.read_bytes() for path in files}


def test_faults_are_repeated_until_the_bench_file_is_corrected(bench):
    before = model_after(bench)
    (warning,) = before.warnings
    assert 'set closed_level = "low"' in warning and "(pin board:4) are swapped" in warning
    pins = '["board:0-2", "board:4", "board:3", "board:5-11"]'
    after = model_after(bench, ('"high"', '"low"'), ('"board:0-11"', pins))
    assert after.warnings == ()
    same_levels = 1 - CODERS[:, [0, 1, 2, 4, 3, *range(5, 12)]]
    np.testing.assert_allclose(
        after.link.tx[0].vectors(same_levels), before.link.tx[0].vectors(CODERS), atol=1e-9
    )


@pytest.mark.usefixtures("unplotted")
def test_a_new_calibration_takes_the_next_number_and_overwrites_nothing(bench, store):
    first = bench.with_suffix(".calibration") / "rectifier-001.json"
    content = first.read_bytes()
    hil.calibrate(bench, "rectifier", store=store)
    names = [file.name for file in model_after(bench).calibrations]
    assert names == ["switches-001.json", "rectifier-002.json", "transmitter-001.json"]
    assert first.read_bytes() == content


def test_an_older_file_of_the_right_frequency_wins(bench):
    edit(bench, "switches", lambda file: file["conditions"].update(frequency_hz=2.45e9), number=2)
    assert model_after(bench).calibrations[0].name == "switches-001.json"
    assert model_after(bench, ("2.4 GHz", "2.45 GHz")).calibrations[0].name == "switches-002.json"


@pytest.mark.parametrize(
    "old, new, said",
    [
        ("2.4 GHz", "2.42 GHz", "the frequency was 2.4 GHz and is now 2.42 GHz"),
        ('"board:0-11"', '"board:1-12"', "TX 0 is on other pins, and gets only the typical"),
        ("5 kohm", "10 kohm", "rectifier 0 had a load of 5 kohm"),
        ('meter = "meter"', 'meter = "meter"\nchannel = 102', "is now by meter:102"),
        ("seed = 1", "seed = 2", "those of seed 1 and are now those of seed 2"),
    ],
)
@pytest.mark.usefixtures("unscored")
def test_a_run_says_what_has_changed(bench, store, old, new, said):
    model_after(bench, (old, new))
    assert said in warnings_of_a_run(bench, store)


@pytest.mark.usefixtures("unscored")
def test_a_run_notices_another_instrument(bench, store):
    assert "instrument" not in warnings_of_a_run(bench, store)
    edit(bench, "rectifier", lambda file: file["conditions"]["instruments"].update(meter="old"))
    assert "instrument meter was 'old'" in warnings_of_a_run(bench, store)


def test_another_antenna_gets_only_the_typical_values(bench, small_antenna, tmp_path):
    antenna = load_antenna(small_antenna)
    np.savez(tmp_path / "other.npz", z=antenna.z + 5j * np.eye(13), e_oc=antenna.e_oc)
    model = model_after(bench, (str(small_antenna), "other.npz"))
    assert "TX 0 has another antenna" in model.warnings[0]
    assert model.link.tx[0].switches.z_off == model.calibrations[0].record.tx[0].z_off


def test_a_real_benchs_file_is_not_used_on_a_simulated_one(bench):
    edit(bench, "switches", lambda file: file["conditions"].update(simulated=False))
    model = model_after(bench)
    assert "(switches-001.json) is not used" in model.warnings[0]
    assert model.link.tx[0].switches.z_on == 0


@pytest.mark.parametrize(
    "part, change, cause",
    [
        ("switches", lambda file: file.update(format=2, tx=7), "format 2"),
        ("switches", lambda file: file["tx"][0]["pins"][0].update(switch=1), "a pin of its own"),
        ("rectifier", lambda file: file["rectifiers"][0].update(diode=None), "diode or a table"),
        ("transmitter", lambda file: file.pop("channels"), "channels"),
    ],
)
def test_a_damaged_file_is_refused_with_the_remedy(bench, part, change, cause):
    edit(bench, part, change)
    with pytest.raises(hil.InputError, match=f"(?s){part}-001.json.*{cause}.*BENCH {part}"):
        model_after(bench)


@pytest.mark.usefixtures("unplotted")
def test_a_cut_file_is_replaced_by_calibrating_again(bench, store):
    (bench.with_suffix(".calibration") / "rectifier-001.json").write_text('{"format": 1,')
    with pytest.raises(hil.InputError, match="not JSON"):
        model_after(bench)
    hil.calibrate(bench, "rectifier", store=store)
    assert len(model_after(bench).calibrations) == 3


def test_a_table_is_used_for_its_own_load_alone(bench):
    table = {"rf_power_w": [1e-6, 1e-4], "volts": [0.002, 0.05]}
    edit(bench, "rectifier", lambda file: file["rectifiers"][0].update(diode=None, table=table))
    assert model_after(bench).link.rectifiers[0].voltage(1e-4) == pytest.approx(0.05)
    model = model_after(bench, ("5 kohm", "10 kohm"))
    assert "its table is not used" in model.warnings[-1]
    assert model.link.rectifiers == hil.load_bench(bench).link.rectifiers
