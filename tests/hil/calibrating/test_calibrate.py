"""Whole calibrations of simulated benches, against the truth that their files state."""

import numpy as np
import pytest

import hil
from hil.bench import open_bench
from hil.bench.model import bench_model
from hil.calibrating.plans.budget import calibration_budget
from hil.runs.scoring import truth_of
from hil.runs.store import Store

PARTS = ('switches.on = "3+7j"', 'switches.off = "-1100j"', "rectifier.saturation_current = 2.5e-6")
FIRST_PARTS = ("switches", "rectifier", "transmitter")


@pytest.fixture
def calibrate(bench_text, tmp_path, store):
    def call(*truth, parts=FIRST_PARTS, options=None, **layout):
        (tmp_path / "bench.toml").write_text(bench_text(*truth, **layout), encoding="utf-8")
        return hil.calibrate(tmp_path / "bench.toml", parts, store=store, **options or {})

    return call


@pytest.mark.usefixtures("unplotted")
def test_a_slow_two_by_one_bench_is_calibrated_within_600_readings(tmp_path, store):
    path = tmp_path / "bench.toml"
    text = hil.demo_bench().text.replace('parts = "known"', 'parts = "unknown"')
    path.write_text(text + "settling_time = 3\n", encoding="utf-8")
    found, spec = hil.calibrate(path, FIRST_PARTS, store=store), hil.load_bench(path)
    assert found.readings <= calibration_budget(spec.link) == 600
    assert [warning[:13] for warning in found.warnings] == ["readings need"]
    model = bench_model(spec)
    assert model.settling_s == pytest.approx(3, rel=0.1)
    with open_bench(spec, 0) as bench:
        true = truth_of(bench).link
    coders = np.random.default_rng(0).integers(0, 2, (200, 39), dtype=np.uint8)

    def error(link, end, index):
        wanted = getattr(true, end)[index].vectors(coders)[:, :7]
        misses = getattr(link, end)[index].vectors(coders) - wanted
        return np.linalg.norm(misses) / np.linalg.norm(wanted)

    for antenna in (("tx", 0), ("tx", 1), ("rx", 0)):
        assert error(model.link, *antenna) < 0.06 < error(spec.link, *antenna) / 2


@pytest.mark.parametrize(
    "layout",
    [{"tx": "P", "rx": "PP"}, {"tx": "F", "rx": "PP", "combining": "rf"}],
    ids=["dc", "rf"],
)
@pytest.mark.usefixtures("hasty")
def test_switches_and_every_rectifier_are_found(calibrate, layout, request):
    if not (drawn := "combining" in layout):
        request.getfixturevalue("unplotted")
    found = calibrate(*PARTS, parts=(), **layout)
    switches = found.results["switches"]
    assert [entry is None for entry in switches["tx"]] == [layout["tx"] == "F"]
    for entry in switches["rx"]:
        assert abs(complex(*entry["z_on"]) - (3 + 7j)) < 3
        assert complex(*entry["z_off"]) == pytest.approx(-1100j, rel=0.05)
    for entry in found.results["rectifier"]["rectifiers"]:
        assert entry["diode"]["saturation_a"] == pytest.approx(2.5e-6, rel=0.2)
    assert found.warnings == ()
    assert len(found.plots) == 4
    assert all(p.read_bytes().startswith(b"\x89PNG") == drawn for p in found.plots.values())


@pytest.mark.usefixtures("unplotted")
def test_two_faults_that_mislead_the_first_fit_are_named_by_antenna_and_pin(calibrate):
    faults = 'switches.stuck_closed = ["board:13"]', 'switches.swapped = [["board:15", "board:20"]]'
    assert calibrate('parts = "unknown"', *faults, rx="P", parts="switches").warnings == (
        "RX 0: switch 1 (pin board:13) is stuck closed",
        "RX 0: switch 3 (pin board:15) and switch 8 (pin board:20) are swapped",
    )


@pytest.mark.parametrize(
    "truth, cause",
    [
        ('switches.stuck_open = ["board:0-11"]', "no switch of TX 0 changes the readings"),
        ("transmitter.gain_errors = [-70]", "the signal through TX 0 is too weak"),
        (
            f"switches.swapped = {[[f'board:{q}', f'board:{11 - q}'] for q in range(6)]}",
            "no switch values explain TX 0",
        ),
    ],
    ids=["dead board", "no cable", "reversed pins"],
)
@pytest.mark.usefixtures("unplotted")
def test_a_broken_bench_is_diagnosed_and_nothing_is_saved(calibrate, tmp_path, truth, cause):
    with pytest.raises(hil.BenchFault, match=cause):
        calibrate(*PARTS, truth, parts="switches")
    assert not (tmp_path / "bench.calibration").exists()


@pytest.mark.usefixtures("unplotted")
def test_a_fit_in_a_moving_room_is_called_doubtful(calibrate):
    found = calibrate('parts = "unknown"', "channel.coherence_time = 5", parts="switches")
    assert "in doubt" in found.warnings[0]


@pytest.mark.usefixtures("unplotted")
def test_the_transmitter_is_measured(calibrate, tmp_path):
    truth = "transmitter = { compression = -9, leakage = -35 }", "settling_time = 0.2"
    found = calibrate(*truth, tx="FF", parts="transmitter")
    with open_bench(hil.load_bench(tmp_path / "bench.toml"), 0) as bench:
        first, second = truth_of(bench).channel[0]
    record = found.results["transmitter"]
    channel = record["channels"][1]
    ratio = 10 ** (channel["gain_db"] / 20) * np.exp(1j * np.radians(channel["phase_deg"]))
    assert ratio == pytest.approx(second / first, rel=0.03)
    assert channel["one_db_gain_db"] == pytest.approx(-9, abs=0.5)
    assert record["settling"]["time_constant_s"] == pytest.approx(0.2 / np.log(1000), rel=0.05)
    assert any("TX 1 compresses by 1 dB" in warning for warning in found.warnings)


@pytest.mark.usefixtures("unplotted")
def test_offset_and_leakage_are_measured(calibrate):
    found = calibrate("meter.offset = 40e-6", "transmitter.leakage = -35", tx="F", parts=()).results
    assert found["rectifier"]["rectifiers"][0]["offset_v"] == pytest.approx(40e-6, abs=2e-6)
    assert found["transmitter"]["channels"][0]["leakage_db"] == pytest.approx(-35, abs=1)


@pytest.mark.usefixtures("unplotted")
def test_one_path_does_not_pass_a_compressing_transmitter_as_linear(calibrate):
    found = calibrate("transmitter.compression = -16", tx="F", parts=())
    assert found.results["transmitter"]["channels"][0]["compression_db"] is None
    assert "compression would look the same" in found.warnings[0]


@pytest.mark.usefixtures("unplotted")
def test_a_strong_bench_stays_under_its_limit_and_a_weak_channel_is_still_heard(calibrate, store):
    found = calibrate('parts = "unknown"', tx="PF", rx="P", power_dbm=25, limit_v=0.3)
    assert 0.2 < hil.load_run(found.run_id, store).volts.max() < 0.3
    assert found.warnings == ()


@pytest.mark.usefixtures("unplotted")
def test_a_power_meter_sets_the_scale(calibrate, tmp_path):
    # The default diode gives these voltages at 3 dB more.
    csv = tmp_path / "meter.csv"
    csv.write_text("power (dBm),voltage (mV)\n-28,1.45\n-18,13.17\n")
    found = calibrate(tx="F", parts="rectifier", options={"power_meter": csv})
    entry = found.results["rectifier"]["rectifiers"][0]
    curve = bench_model(hil.load_bench(tmp_path / "bench.toml")).link.rectifiers[0]
    assert curve.voltage(10**-4.8) == pytest.approx(0.01317, rel=0.03)
    top_w, top_v = entry["sweep"]["rf_power_w"][-1], entry["sweep"]["volts"][-1]
    assert entry["peak_efficiency"] == pytest.approx(top_v**2 / 5000 / top_w, rel=0.01)

    csv.write_text("power (dBm),voltage (mV)\n-28,4\n-18,9\n")
    found = calibrate(tx="F", parts="rectifier", options={"power_meter": csv})
    assert "off its swept curve" in found.warnings[0]


def write_s2p(path, z):
    """In series, with 30 ps of line at each side."""
    s21 = 100 / (z + 100) * np.exp(-4j * np.pi * 2.4e9 * 30e-12)
    s11, s21 = (f"{s.real} {s.imag}" for s in (s21 * z / 100, s21))
    path.write_text(f"# GHz S RI R 50\n2.4 {s11} {s21} {s21} {s11}\n")
    return path


@pytest.mark.usefixtures("unplotted")
def test_a_vendors_files_start_the_fit_far_from_the_usual_parts(calibrate, tmp_path):
    on, off = write_s2p(tmp_path / "on.s2p", 9 + 38j), write_s2p(tmp_path / "off.s2p", 4 - 95j)
    truth = 'switches.on = "10+40j"', 'switches.off = "4-90j"'
    options = {"switch_on": on, "switch_off": off, "fixture_delay": "30 ps"}
    found = calibrate(*truth, parts="switches", options=options)
    entry = found.results["switches"]["tx"][0]
    assert complex(*entry["z_on"]) == pytest.approx(10 + 40j, abs=3)
    assert complex(*entry["z_off"]) == pytest.approx(4 - 90j, abs=4)
    with pytest.raises(hil.InputError, match="wrong way round"):
        calibrate(options=options | {"switch_on": off, "switch_off": on})
    with pytest.raises(hil.InputError, match="is for the files of --switch-on"):
        calibrate(options={"fixture_delay": 3e-11})


def test_a_doubt_about_a_vendors_file_is_kept_with_the_calibration(
    calibrate, cut_at, store, tmp_path
):
    on = write_s2p(tmp_path / "on.s2p", 9 + 38j)
    with pytest.raises(KeyboardInterrupt):
        calibrate(options={"switch_on": on, "fixture_delay": "20 ps", "on_event": cut_at(1)})
    with Store(store) as opened:
        logged = opened.database.execute("SELECT text FROM log WHERE kind = 'warning'")
    assert any('fixture_delay = "30.0 ps"' in row[0] for row in logged)


@pytest.mark.usefixtures("unplotted")
def test_an_interruption_keeps_the_readings_and_the_finished_parts(
    calibrate, cut_at, store, tmp_path
):
    with pytest.raises(KeyboardInterrupt):
        calibrate(options={"on_event": cut_at(100)})
    (record,) = hil.list_runs(store)
    assert (record.status, record.readings) == ("interrupted", 100)
    assert [path.name for path in tmp_path.glob("*.calibration/*.json")] == ["switches-001.json"]


@pytest.mark.usefixtures("unplotted")
def test_a_fault_is_named_through_the_real_drivers(serve, bench_text, store):
    served = serve(bench_text(*PARTS, 'switches.stuck_closed = ["board:3"]'))
    found = hil.calibrate(served.path, FIRST_PARTS, store=store)
    assert "TX 0: switch 3 (pin board:3) is stuck closed" in found.warnings
    assert list(found.files) == ["switches", "rectifier", "transmitter"]


@pytest.mark.usefixtures("unplotted")
def test_a_fault_that_misleads_a_small_antennas_values_is_named(calibrate):
    found = calibrate(
        *PARTS, 'switches.stuck_closed = ["board:3"]', "seed = 0", options={"seed": 2}
    )
    assert found.warnings == ("TX 0: switch 3 (pin board:3) is stuck closed",)


@pytest.mark.usefixtures("unplotted", "hasty")
def test_a_budget_that_a_moving_room_breaks_is_warned_of(calibrate):
    with pytest.raises(hil.InputError, match=r"at least \d+") as refusal:
        calibrate(tx="PF", options={"budget": 20})
    least = int(str(refusal.value).split()[-2])
    # Repeating the fringe of two transmitters takes more than any part has to spare.
    found = calibrate('people.level = "-20 dB"', tx="PF", options={"budget": least})
    said = f"took {found.readings} readings for a budget of {least}, since the room moves"
    assert said in found.warnings[-1]
