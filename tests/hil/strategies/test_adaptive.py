"""Whole runs on small simulated benches. How close large ones get is for benchmarks/."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.bench import parse_bench
from hil.strategies import model_review
from hil.strategies.learner import Learner
from hil.strategies.model_check import Verdict
from hil.strategies.plan import Task
from hil.strategies.registry import start_plan
from models.files.antenna_file import save_antenna

BENCH = """
frequency = "2.4 GHz"
[limits]
max_tx_gain = "-10 dB"
max_dc_voltage = "2 V"
[instruments]
radio = { driver = "sim" }
board = { driver = "sim" }
meter = { driver = "sim" }
[[tx]]
radio = "radio"
[[tx]]
radio = "radio"
channel = 1
[[rx]]
meter = "meter"
switches = "board:0-38"
[simulation]
"""
LOSSY = 'switches.on = "2+6j ohm"\nswitches.off = "-1300j ohm"\n'


@pytest.fixture
def small(small_antenna):
    """`BENCH` with an antenna of 12 switches, whose searches and fits are several times quicker."""
    antenna = f"[antenna]\nfile = '{small_antenna}'\n[limits]"
    return BENCH.replace("[limits]", antenna).replace("board:0-38", "board:0-11")


@pytest.fixture
def run(small, tmp_path):
    def call(simulation="", budget=150, text=small, **options):
        bench = parse_bench(text + simulation, tmp_path)
        return hil.run(bench, budget=budget, store=tmp_path, **options)

    return call


@pytest.mark.parametrize("strategy", ["adaptive", "pilots"])
def test_voltages_alone_lead_to_the_optimum(run, tmp_path, strategy):
    result = run(text=BENCH, strategy=strategy)
    data = hil.load_run(result.run_id, store=tmp_path)
    assert result.share_of_optimum > 0.85
    assert not result.warnings
    assert result.readings == len(data.purpose) <= 150
    assert data.purpose[-1] == "final"
    assert result.p_dc_w == pytest.approx(data.p_dc_w[-1], rel=0.01)
    assert np.load(result.channel_file).shape == (7, 2)


@pytest.mark.usefixtures("unscored")
def test_a_large_budget_is_not_spent_for_nothing(run):
    result = run(budget=2000)
    assert result.readings < 200
    assert result.reason == "more readings would not pay"


@pytest.mark.usefixtures("unscored")
def test_the_same_seed_gives_the_same_run(run, tmp_path):
    first, second = (hil.load_run(run(budget=50).run_id, store=tmp_path) for _ in range(2))
    assert np.array_equal(first.volts, second.volts)


@pytest.mark.parametrize(
    ("fault", "named", "whole"),
    [
        ("", "switches were refitted", False),
        ("switches.inverted = true", "inverted polarity", False),
        ('switches.stuck_closed = ["board:7"]', "switch 7 stuck closed", True),
    ],
)
@pytest.mark.usefixtures("rough_score")
def test_switches_that_differ_from_the_model_are_refitted_and_named(
    run, small, fault, named, whole
):
    result = run(LOSSY + fault, budget=300, text=BENCH if whole else small)
    assert named in " ".join(result.warnings)
    assert result.share_of_optimum > 0.75


def test_values_found_on_one_antenna_mend_another_that_passed_its_check(
    monkeypatch, small, tmp_path
):
    check, refit = model_review.check_antenna, Learner.refit

    def blind_to_transmitters(ledger, link, held, antenna):
        if antenna < len(link.tx):
            return Verdict()
        monkeypatch.setattr(Learner, "refit", refit)
        return (yield from check(ledger, link, held, antenna))

    monkeypatch.setattr(model_review, "check_antenna", blind_to_transmitters)
    monkeypatch.setattr(Learner, "refit", lambda _: False)
    text = small.replace("channel = 1", 'channel = 1\nswitches = "board:12-23"') + LOSSY
    result = hil.run(parse_bench(text, tmp_path), budget=400, store=tmp_path)
    assert "readings stay" not in " ".join(result.warnings)
    assert "RX 0" in result.warnings[0]
    assert result.share_of_optimum > 0.75


@pytest.mark.usefixtures("unscored")
def test_with_the_wrong_antenna_it_says_so_and_goes_on_without_the_model(run, tmp_path):
    antenna = hil.demo_bench().rx_antennas[0]
    order = [0, *np.random.default_rng(0).permutation(np.arange(1, 40))]
    other = replace(antenna, z=antenna.z[np.ix_(order, order)], e_oc=antenna.e_oc[:, order])
    save_antenna(replace(other, sphere=None), tmp_path / "other.npz")
    result = run('antenna = "other.npz"', budget=400, text=BENCH)
    assert "check the antenna file" in result.warnings[0]
    assert result.reason.endswith("without the model")
    assert result.channel_file is None
    assert result.gain_db > 3


@pytest.mark.usefixtures("unscored")
def test_noise_is_not_taken_for_motion_or_for_a_wrong_model(run):
    warnings = " ".join(run("transmitter.noise = 0.3", budget=200).warnings)
    assert "scatter" in warnings
    assert "moved" not in warnings
    assert "without the model" not in warnings


@pytest.mark.parametrize("when", ["1.5 s", "3 s"], ids=["in the model check", "in the search"])
def test_a_jump_is_noticed_and_survived(run, tmp_path, when):
    result = run(f'channel.jumps = ["{when}"]', budget=300)
    assert "the channel moved" in " ".join(result.warnings)
    assert result.share_of_optimum > 0.75
    data = hil.load_run(result.run_id, store=tmp_path)
    assert result.baseline_p_dc_w == pytest.approx(
        data.p_dc_w[(data.purpose == "baseline") & (data.time_s > float(when[:-2]))].max(), rel=0.05
    )


@pytest.mark.usefixtures("unscored")
def test_a_jump_just_before_the_verification_is_reported(run, tmp_path):
    still = run(strategy="codebook", budget=80)
    when_s = hil.load_run(still.run_id, store=tmp_path).time_s[-6]
    moved = run(f"channel.jumps = [{when_s}]", strategy="codebook", budget=80)
    assert not still.warnings
    assert "the channel is not steady" in moved.warnings[0]


@pytest.mark.usefixtures("unscored")
def test_a_baseline_lost_in_the_noise_gives_no_gain(run):
    result = run(
        'switches.inverted = true\nreceived_power = "-42 dBm"',
        strategy="sebo",
        budget=100,
        text=BENCH,
    )
    assert result.gain_db is None
    assert "closed_level" in result.warnings[0]


@pytest.mark.usefixtures("unscored")
def test_a_slow_ramp_or_an_unused_codebook_is_refused_beforehand(tmp_path):
    bench = parse_bench(BENCH.replace("[limits]", '[limits]\nramp_step = "1 dB"'), tmp_path)
    with pytest.raises(hil.InputError, match="need 45"):
        hil.run(bench, budget=44, store=tmp_path)
    with pytest.raises(hil.InputError, match="sebo would not use it"):
        hil.run(bench, strategy="sebo", codebook=["0" * 39], store=tmp_path)
    assert hil.run(bench, strategy="random", budget=45, store=tmp_path).readings <= 45


@pytest.mark.usefixtures("unscored")
def test_a_rectifier_that_gets_no_power_is_reported(run):
    result = run('received_power = "-130 dBm"', budget=60)
    assert "no voltage clear of the meter's noise" in result.warnings[-1]


@pytest.mark.parametrize("budget", [16, 17, 23, 31, 55])
@pytest.mark.parametrize("strategy", ["adaptive", "pilots"])
@pytest.mark.usefixtures("unscored")
def test_no_budget_is_passed(run, strategy, budget):
    assert run(LOSSY, budget, strategy=strategy).readings <= budget


def test_a_budget_too_small_for_a_search_is_refused_with_the_least_that_serves(tmp_path):
    task = Task(parse_bench(BENCH, tmp_path).link, 15, np.random.default_rng(0), print)
    with pytest.raises(hil.InputError, match="need 16"):
        start_plan("adaptive", task)


@pytest.mark.usefixtures("unscored")
def test_a_still_channel_is_tracked_without_probes(run):
    result = run(track_s=30)
    assert result.tracked.probes == 0
    assert result.tracked.duration_s == pytest.approx(30, abs=0.2)
    assert result.tracked.mean_p_dc_w == pytest.approx(result.p_dc_w, rel=0.01)


@pytest.mark.parametrize(("strategy", "share"), [("adaptive", 0.75), ("sebo", 0.1)])
def test_tracking_recovers_from_a_jump(run, tmp_path, strategy, share):
    result = run('channel.jumps = ["20 s"]', track_s=40, strategy=strategy)
    data = hil.load_run(result.run_id, store=tmp_path)
    frozen_w = data.p_dc_w[np.argmax(data.time_s > 20.1)]
    assert result.tracked.probes > 0
    assert result.p_dc_w > 3 * frozen_w
    assert result.share_of_optimum > share


def test_time_spent_stopped_does_not_count_as_tracked(tmp_path):
    link = parse_bench(BENCH, tmp_path).link
    plan = start_plan("random", Task(link, 30, np.random.default_rng(0), print, track_s=20.0))
    request, time_s, holds = next(plan), 0.0, 0
    with pytest.raises(StopIteration) as ended:
        for index in range(200):
            holds += request.purpose == "hold"
            time_s += request.wait_s + 0.05 + 8 * 3600 * (holds == 5)
            volts = (0.0 if request.setting.muted else 0.1,)
            request = plan.send(hil.Reading(index, time_s, request.setting, volts))
    tracked = ended.value.value.tracked
    assert tracked.duration_s == pytest.approx(20, abs=0.1)
    assert tracked.mean_p_dc_w == pytest.approx(0.1**2 / 5000)


@pytest.mark.usefixtures("unscored")
def test_a_search_that_begins_backed_off_predicts_at_that_level(run):
    result = run('received_power = "15 dBm"', budget=80)
    assert "backed off" in result.warnings[0]
    assert result.prediction_error < 0.01
