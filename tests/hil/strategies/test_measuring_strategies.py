"""The strategies without a model, and `coherent`, judged by the simulator's truth."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calibration.channel.estimator import ChannelEstimator
from calibration.meter import Zero
from hil.bench import open_bench, parse_bench
from hil.optimize.search import Search
from hil.optimize.solve import optimize_link
from hil.runs.scoring import truth_of
from hil.strategies.model_free import block_size, measures_all, random_setting
from hil.strategies.pilot_design import spanning_pilots
from hil.strategies.plan import Task
from hil.strategies.registry import start_plan
from hil.strategies.surrogate import CoderSurrogate
from models.errors import InputError
from models.files.codebook_file import bundled_codebook
from models.link import REFERENCE_POWER_W, Link
from models.loads import StateLoad
from models.network import fixed_antenna
from models.rectifier import Diode
from models.setting import Reading
from models.switches import Switches
from tests.load_tables import VARACTORS

MODEL_FREE = ("surrogate", "sebo", "codebook", "random")
LAYOUTS = [
    {"tx": "PP", "rx": "PP"},
    {"tx": "PF", "rx": "PP", "combining": "rf"},
    {"tx": "P", "rx": "PF", "combining": "analog"},
    {"tx": "FF", "rx": "F"},
    {"tx": "F", "rx": "F"},
]


def play(name, text, budget, codebook=(), seed=0):
    spec, warnings, requests = parse_bench(text), [], []
    plan = start_plan(
        name, Task(spec.link, budget, np.random.default_rng(seed), warnings.append, codebook)
    )
    with open_bench(spec, seed) as bench:
        try:
            request = next(plan)
            while True:
                taken = bench.measure(request.setting, phasors=request.phasors)
                requests.append(request)
                fields = taken.time_s, taken.setting, taken.volts, taken.phasors
                if not taken.ramping:
                    request = plan.send(Reading(len(requests) - 1, *fields))
        except StopIteration as end:
            outcome, truth = end.value, truth_of(bench)

    def power_w(setting):
        return truth.link.dc_power_w(truth.channel, setting, truth.power_w)

    def share():
        best = optimize_link(truth.link, truth.channel, truth.power_w, rng=np.random.default_rng(0))
        return power_w(outcome.setting) / best.p_dc_w

    return SimpleNamespace(**locals())


def test_a_codebook_names_each_antenna_that_it_does_not_fit(bench_text, hasty):
    text = bench_text(tx="PP").replace('switches = "board:12-23"', 'varactors = "board:0-11"')
    book = ("010011010010", "110100001011")
    run = play("codebook", text + VARACTORS, 60, book)
    (warning,) = run.warnings
    assert "TX 1 has 12 ports with varactors" in warning
    assert set(book) <= tried(run)


@pytest.mark.parametrize(("parts", "warned"), [("known", False), ("unknown", True)])
def test_pilots_say_when_the_switches_are_off_the_model(bench_text, hasty, parts, warned):
    run = play("pilots", bench_text(f'parts = "{parts}"'), 80)
    assert any("off the model" in warning for warning in run.warnings) == warned


def test_a_block_holds_every_coder_only_of_two_states(cut_down):
    for load, whole in ((Switches(), True), (StateLoad(np.array([0, -99j, -400j, -2e3j])), False)):
        link = Link((cut_down(4, switches=load),), (fixed_antenna(),), (Diode(),))
        assert measures_all(link, [4], 4) == whole


def tried(run):
    return {r.setting.tx_coders[0] for r in run.requests if r.purpose == "search"}


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: "-".join(layout.values()))
@pytest.mark.parametrize("name", [*MODEL_FREE, "coherent"])
def test_every_budget_from_the_least_is_kept_on_every_kind_of_bench(bench_text, name, layout):
    text = bench_text(receiver="radio", **layout)
    link = parse_bench(text).link
    least = next(budget for budget in itertools.count(5) if accepts(name, link, budget))
    for budget in (least, least + 7, least + 60):
        run = play(name, text, budget)
        assert len(run.requests) <= budget
        assert run.outcome.p_dc_w == pytest.approx(run.power_w(run.outcome.setting), rel=0.05)
        assert run.outcome.p_dc_w > 0.95 * run.outcome.baseline_p_dc_w


def accepts(name, link, budget):
    try:
        start_plan(name, Task(link, budget, np.random.default_rng(0), print))
    except InputError:
        return False
    return True


def test_sebo_ends_where_no_switch_gains_though_it_does_not_know_the_switches(bench_text):
    run = play("sebo", bench_text('parts = "unknown"'), 200)
    setting = run.outcome.setting
    for q in range(12):
        coder = f"{int(setting.tx_coders[0], 2) ^ 1 << q:012b}"
        assert run.power_w(replace(setting, tx_coders=(coder,))) < 1.01 * run.power_w(setting)
    assert run.outcome.p_dc_w > 10 * run.outcome.baseline_p_dc_w


@pytest.mark.parametrize("name", ["sebo", "surrogate"])
def test_a_search_without_a_model_beats_random_settings(bench_text, name):
    text = bench_text('parts = "unknown"', tx="PP", rx="PP")
    searched, random = (play(n, text, 300).outcome.p_dc_w for n in (name, "random"))
    assert searched > 1.5 * random


def after_turn(guide, coder, worth):
    turn = guide.search(coder)
    try:
        coder = next(turn)
        while True:
            coder = turn.send(worth(coder))
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize("switches", [1, 3, 24])
def test_the_surrogate_finds_a_smooth_peak_through_silence_and_changes_of_level(switches):
    guide, coder = CoderSurrogate(np.random.default_rng(0), Switches(), switches), "0" * switches
    for level in (0.0, -1e-6, 1.0, 1e-4, 30.0):
        coder = after_turn(guide, coder, lambda c, level=level: level * (1 + c.count("1")) ** 2)
    assert coder == "1" * switches


def test_blocks_grow_with_the_budget():
    assert [block_size([39] * 3, n) for n in (100, 1750, 1760, 2735, 10**7)] == [1, 1, 2, 3, 10]
    assert block_size([8], 256) == 8


def test_the_codebook_search_tries_a_users_coders_and_keeps_the_best(bench_text):
    book = tuple(f"{n:012b}" for n in range(7, 4096, 137))
    run = play("codebook", bench_text(), 200, book)
    assert set(book) == tried(run)
    assert (run.outcome.reason, run.warnings) == ("no codeword is better", [])
    best_w = max(run.power_w(replace(run.outcome.setting, tx_coders=(c,))) for c in book)
    assert run.power_w(run.outcome.setting) > 0.99 * best_w


def test_a_codebook_beyond_the_budget_is_cut_with_a_warning(bench_text):
    run = play("codebook", bench_text(), 30, tuple(f"{n:012b}" for n in range(100)))
    assert "only the first" in run.warnings[0]


def test_a_codebook_of_another_width_is_refused(bench_text):
    with pytest.raises(InputError, match="4 bits, but the bench's antennas have 12"):
        play("codebook", bench_text(), 100, ("0101",))


def test_the_bundled_antenna_gets_the_bundled_codebook(small_bench):
    coders = tried(play("codebook", small_bench.read_text(), 80))
    assert len(coders) > 30
    assert len(coders - set(bundled_codebook().coders)) <= 1


def test_random_settings_radiate_from_one_clock_at_full_power(bench_text):
    link, rng = parse_bench(bench_text(tx="PP")).link, np.random.default_rng(0)
    weights = [random_setting(replace(link, clocks=(0, 1)), rng).tx_weights for _ in range(20)]
    assert {tuple(np.abs(w).round(9)) for w in weights} == {(0, 1), (1, 0)}


@pytest.fixture
def heard(small_bench):
    """The small bench, with the bundled antenna, and its radio as a receiver."""
    return small_bench.read_text().replace('meter = "meter"', 'meter = "meter"\nreceiver = "radio"')


@pytest.mark.parametrize("offset_hz", [0, 13.7])
def test_coherent_pilots_give_the_channel_and_the_optimum(heard, offset_hz):
    run = play("coherent", heard + f"receiver.frequency_offset = {offset_hz}\n", 80)
    assert run.warnings == []
    assert run.share() > 0.9
    true = np.delete(run.truth.channel, np.s_[7:-1], axis=1)
    true *= np.sqrt(run.truth.power_w / REFERENCE_POWER_W)
    estimate = run.outcome.channel * np.exp(1j * np.angle(np.vdot(run.outcome.channel, true)))
    assert np.linalg.norm(estimate - true) < 0.15 * np.linalg.norm(true)


def test_a_receiver_on_its_own_crystal_is_used_for_amplitudes(heard):
    text = heard.replace('receiver = "radio"', 'receiver = "sdr"')
    run = play("coherent", text.replace("[[tx]]", 'sdr = { driver = "sim" }\n[[tx]]', 1), 120)
    assert "phase cannot be followed" in run.warnings[0]
    assert run.share() > 0.85


def test_coherent_pilots_that_defy_the_model_hand_over(bench_text):
    run = play("coherent", bench_text('parts = "unknown"', tx="PF", receiver="radio"), 200)
    assert not run.requests[-1].phasors
    assert "off the antenna model" in run.warnings[0]
    assert run.share() > 0.7


def test_designed_pilots_are_better_conditioned_than_random_ones(heard):
    link, rng = parse_bench(heard).link, np.random.default_rng(0)
    link = replace(link, tx=link.tx[:1], rx=link.tx[:1], clocks=())
    layout = ChannelEstimator(link, Zero.of([], 1))
    designed = itertools.islice(spanning_pilots(layout, Search(link, rng), (0,)), 49)
    drawn = (random_setting(link, rng) for _ in range(49))
    good, poor = (np.linalg.cond([layout.features(s) for s in each]) for each in (designed, drawn))
    assert good < min(20, poor / 10)
