import math
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.bench import open_bench, parse_bench
from hil.runs.events import Measured
from hil.strategies import reading_list
from hil.strategies.reading_list import ReadingList
from hil.tui.trace import Trace

pytestmark = pytest.mark.usefixtures("unscored")


@pytest.fixture
def run(bench_text, tmp_path):
    def call(limit_v, *truth, tx="PF", power_dbm=-12, **options):
        spec = parse_bench(bench_text(*truth, tx=tx, power_dbm=power_dbm, limit_v=limit_v))
        result = hil.run(spec, **{"budget": 70, "seed": 1, "store": tmp_path} | options)
        return result, hil.load_run(store=tmp_path), spec

    return call


def volts_at(spec, *settings):
    with open_bench(spec, 1) as bench:
        for setting in settings:
            while (taken := bench.measure(setting)).ramping:
                pass
            yield taken.volts[0]


@pytest.mark.parametrize("strategy", ["adaptive", "sebo", "random"])
def test_a_search_that_would_trip_backs_off_and_reports_a_fair_gain(run, tmp_path, strategy):
    free, readings, _ = run(50, strategy=strategy)
    limit_v = 0.6 * readings.volts.max()
    held, readings, spec = run(limit_v, strategy=strategy)
    assert 0.6 * limit_v < readings.volts[-1, 0] <= readings.volts.max() < 0.95 * limit_v
    assert held.readings <= 70
    assert held.setting.backoff_db == held.baseline.backoff_db > 0
    assert f"both measured {held.setting.backoff_db:g} dB below tx_gain" in held.warnings[-1]
    best_v, baseline_v = volts_at(spec, held.setting, held.baseline)
    assert held.gain_db == pytest.approx(20 * math.log10(best_v / baseline_v), abs=0.1)
    assert held.p_dc_w == pytest.approx(best_v**2 / 5000, rel=0.02)
    assert not any("max_dc_voltage" in warning for warning in free.warnings)
    assert hil.replay_run(store=tmp_path).reproduced


def test_a_users_readings_compare_across_a_back_off_though_the_diode_is_not_the_models(run):
    powers_w = []

    def louder_and_louder(trial):
        for _ in range(2):
            for share in (0.1, 0.2, 0.4, 0.7, 1.0):
                weights = share * np.array(trial.baseline.setting.tx_weights)
                setting = replace(trial.baseline.setting, tx_weights=weights)
                powers_w.append(trial.measure(setting).p_dc_w)

    _, readings, _ = run(50, 'parts = "unknown"', strategy=louder_and_louder)
    free_w, powers_w[:] = list(powers_w), []
    held, _, _ = run(3 * readings.volts.max(), 'parts = "unknown"', strategy=louder_and_louder)
    assert "backed off" in held.warnings[0]
    assert np.argsort(powers_w[:5]).tolist() == [0, 1, 2, 3, 4]
    assert powers_w[-1] == pytest.approx(free_w[-1], rel=0.05)
    assert held.setting.backoff_db == 0


def test_a_run_far_from_the_limit_takes_the_same_readings_whatever_the_limit(run):
    _, far, _ = run(50, strategy="sebo", power_dbm=-30)
    _, nearer, _ = run(2, strategy="sebo", power_dbm=-30)
    assert np.array_equal(far.volts, nearer.volts)
    assert "backoff" not in nearer.purpose


def test_a_ramp_that_nears_the_limit_stops_and_any_budget_is_kept(run):
    for budget in range(17, 30, 2):
        held, readings, _ = run(0.3, strategy="sebo", power_dbm=5, budget=budget)
        assert held.readings <= budget
        assert readings.volts.max() < 0.3
        assert held.setting.backoff_db == held.baseline.backoff_db > 0


def test_a_jump_past_the_limit_still_trips(run):
    with pytest.raises(hil.SafetyTrip, match="past the limit"):
        run(1e-3, strategy="sebo", power_dbm=25)


def test_a_run_that_backed_off_resumes_to_the_same_setting(run, tmp_path, cut_at):
    whole, readings, _ = run(0.04, strategy="sebo")
    assert list(readings.purpose).index("backoff") < 40
    with pytest.raises(KeyboardInterrupt):
        run(0.04, strategy="sebo", on_event=cut_at(45))
    resumed = hil.resume_run(store=tmp_path)
    assert resumed.setting.tx_coders == whole.setting.tx_coders
    assert resumed.p_dc_w == pytest.approx(whole.p_dc_w, rel=0.02)
    assert resumed.warnings == whole.warnings
    assert hil.replay_run(store=tmp_path).reproduced


def test_tracking_holds_near_the_limit_and_tallies_what_was_delivered(run):
    held, readings, _ = run(0.02, strategy="sebo", track_s=10)
    volts = readings.volts[np.array(readings.purpose) == "hold", 0]
    assert 0.4 * 0.02 < volts.min() <= volts.max() < 0.85 * 0.02
    assert held.tracked.mean_p_dc_w == pytest.approx(np.mean(volts**2) / 5000, rel=0.05)


def test_a_lower_tx_gain_lowers_the_simulated_power_or_the_file_is_told_why_not(bench_text):
    setting, muted = hil.Setting([""], [""]), hil.Setting([""], [""], [0])

    def bench(gain_db, *truth):
        return parse_bench(f"tx_gain = {gain_db}\n" + bench_text(*truth, tx="F", power_dbm=-15))

    def volts(spec):
        zero_v, lit_v = volts_at(spec, muted, setting)
        return lit_v - zero_v

    anchor = 'at_tx_gain = "-10 dB"'
    assert volts(bench(-13, anchor)) < 0.6 * volts(bench(-10, anchor))
    assert volts(bench(-13)) == pytest.approx(volts(bench(-10, anchor)), rel=0.01)
    assert anchor in bench(-13).warnings[0]
    assert bench(-10).warnings == bench(-13, anchor).warnings == ()


def test_packed_readings_come_back_as_from_a_list(monkeypatch):
    monkeypatch.setattr(reading_list, "BLOCK", 4)
    packed, plain = ReadingList(), []
    for index in range(23):
        plain.append(hil.Reading(index, 0.1, hil.Setting([f"{index:b}"], [""]), (index / 7,)))
        packed.append(plain[-1])
        assert list(packed) == plain == [packed[k] for k in range(-len(plain), 0)]
        assert packed[2:-3] == plain[2:-3]
    assert packed[0] is not plain[0]
    with pytest.raises(IndexError):
        packed[23]
    assert packed.unpacked() == plain == list(packed)


def test_what_is_stored_and_shown_of_a_backed_off_run_is_of_one_power(run, tmp_path):
    def repeat_the_baseline(trial):
        setting = replace(trial.baseline.setting, backoff_db=0)
        for _ in range(3):
            trial.measure(setting, predicted_p_dc_w=free.baseline_p_dc_w)

    free, readings, _ = run(50, strategy=lambda trial: trial.baseline.setting)
    events = []
    held, readings, _ = run(
        readings.volts.max(), strategy=repeat_the_baseline, on_event=events.append
    )
    searched = readings.purpose == "search"
    assert readings.p_dc_w[searched].max() < 0.1 * free.baseline_p_dc_w
    assert readings.predicted_p_dc_w[searched] == pytest.approx(readings.p_dc_w[searched], rel=0.1)
    trace = Trace()
    for measured in (event for event in events if isinstance(event, Measured)):
        trace.add(measured)
        best_w, baseline_w = trace.compared_w
        assert baseline_w is None or best_w == pytest.approx(baseline_w, rel=0.1)
    both = hil.compare_runs([free.run_id, held.run_id], store=tmp_path)
    assert [run["backoff_db"] for run in both.runs] == [0, held.setting.backoff_db]
    assert "backed off" in both.warnings[0]
