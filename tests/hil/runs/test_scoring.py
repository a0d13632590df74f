"""A simulated run's score, against a noiseless meter and against trying everything."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.bench import open_bench, parse_bench
from hil.optimize.problem import Problem
from hil.optimize.thorough import finalists
from hil.runs.scoring import TrueBench, best_setting, optimum_w
from hil.runs.store.record import share_of_optimum
from models.channel import rayleigh
from models.link import Link
from models.rectifier import Diode

HARSH = 'transmitter = { leakage = "-15 dB", compression = "-12 dB", noise = 0 }'
EXACT_METER = 'settling_time = 0\nmeter = { noise = 0, offset = 0, resolution = "1e-12 V" }'
CROSSED = 'switches = { swapped = [["board:0", "board:7"]], inverted = ["board:3", "board:4"] }'


def bits(count):
    return np.array(list(itertools.product((0, 1), repeat=count)), dtype=np.uint8)


@pytest.mark.parametrize("combining", ["dc", "analog"])
def test_the_true_power_is_what_a_noiseless_meter_reads(bench_text, combining):
    truth = HARSH, EXACT_METER, CROSSED, 'channel.jumps = ["1 us"]'
    spec = parse_bench(bench_text(*truth, tx="PF", rx="PF", combining=combining, power_dbm=-25))
    rng = np.random.default_rng(0)
    with open_bench(spec, 5) as bench:
        bench.wait(1.0)
        true = TrueBench(spec, 5, bench.time_s)
        for backoff_db in (0, 0, 0, 3):
            tx, rx = (("".join(rng.choice(["0", "1"], 12)), "") for _ in range(2))
            shifts = (1, 1j) * (combining == "analog")
            taken = bench.measure(hil.Setting(tx, rx, (0.6j, 0.8), shifts, backoff_db))
            measured_w = spec.link.load_power_w(taken.volts)
            assert true.power_w(taken.setting) == pytest.approx(measured_w, rel=1e-4, abs=0)


def test_the_optimum_finds_the_best_weights_of_a_leaky_compressed_transmitter(bench_text):
    true = TrueBench(parse_bench(bench_text(HARSH, tx="FF", rx="F")), 3)
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    grid = itertools.product(np.linspace(0.2, 1.4, 7), turns, turns)
    settings = (hil.Setting(("", ""), ("",), (np.cos(t) * a, np.sin(t) * b)) for t, a, b in grid)
    best_w = max(map(true.power_w, settings))
    assert best_w <= optimum_w(true) < 1.1 * best_w


def test_crossed_wires_change_the_best_coder_and_not_the_optimum(bench_text):
    straight, crossed = (TrueBench(parse_bench(bench_text(*f)), 1) for f in ((), (CROSSED,)))
    one, other = (best_setting(true, np.random.default_rng(0)) for true in (straight, crossed))
    assert one.tx_coders != other.tx_coders
    assert crossed.power_w(other) == pytest.approx(straight.power_w(one), rel=1e-6, abs=0)


def test_the_optimum_stays_within_the_voltage_limit(bench_text):
    true = TrueBench(parse_bench(bench_text(tx="F", power_dbm=10, limit_v=0.1)), 0)
    assert optimum_w(true) == pytest.approx(0.1**2 / 5000)


@pytest.mark.parametrize("clocks", [(), (0, 1)])
def test_the_search_finds_the_best_of_all_coders(cut_down, clocks):
    sender, receiver = cut_down(12), cut_down(6, seed=1)
    link = Link((sender, sender), (receiver,), (Diode(),), clocks=clocks)
    channel = rayleigh(link.channel_shape, np.random.default_rng(4))
    sent, received = sender.vectors(bits(12)), receiver.vectors(bits(6))
    each = [(abs(received @ channel[:, c] @ sent.T) ** 2).max(axis=1) for c in link.columns]
    best = np.max(each if clocks else sum(each))
    found = finalists(Problem(link, channel, 1e-6), np.random.default_rng(0))[0]
    assert link.rf_power_w(channel, found, 1.0)[0] == pytest.approx(best, rel=1e-6)


def test_strategies_share_one_optimum_and_are_scored_without_the_meters_error(bench_text, tmp_path):
    text = bench_text('meter.noise = "5 mV"', tx="PF", rx="FF")
    optimum_w.cache_clear()
    results = [
        hil.run(parse_bench(text), strategy=name, budget=budget, seed=2, store=tmp_path)
        for name, budget in (("random", 30), ("sebo", 40))
    ]
    assert optimum_w.cache_info()[:2] == (1, 1)
    true = TrueBench(parse_bench(text), 2)
    for result in results:
        assert result.optimum_p_dc_w == optimum_w.__wrapped__(true)
        assert result.true_p_dc_w == true.power_w(result.setting) != result.p_dc_w
        assert result.share_of_optimum == result.true_p_dc_w / result.optimum_p_dc_w <= 1
    older = replace(results[0], true_p_dc_w=None)
    assert older.share_of_optimum == older.p_dc_w / older.optimum_p_dc_w
    assert share_of_optimum({"true_p_dc_w": 0.0, "p_dc_w": 1.0, "optimum_p_dc_w": 2.0}) == 0


def test_another_gain_seed_or_moment_is_another_world(bench_text):
    spec = parse_bench(bench_text('channel.jumps = ["1 s"]'))
    first = TrueBench(spec, 0)
    assert first == TrueBench(spec, 0, 0.5)
    others = TrueBench(spec, 0, 2.0), TrueBench(spec, 1), TrueBench(spec.derive(tx_gain_db=-20), 0)
    assert first not in others
