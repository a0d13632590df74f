"""`adaptive` driven straight on a known model, with no loop."""

import zlib
from functools import partial

import numpy as np
import pytest

import hil
from calibration.meter import Zero
from hil.bench import parse_bench
from hil.strategies import adaptive
from hil.strategies.learner import Learner
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Start, Task
from hil.strategies.race import Race
from hil.strategies.registry import least_budget, start_plan
from models.channel import rayleigh
from models.link import REFERENCE_POWER_W


@pytest.fixture(scope="module")
def link(bench_text, tmp_path_factory):
    return parse_bench(bench_text(tx="PF", rx="P"), tmp_path_factory.mktemp("bench")).link


def rf_power_w(link, channel, setting):
    return link.rf_power_w(channel, setting, REFERENCE_POWER_W)[0]


def drive(link, channel, budget, *, works=True, power_w=None, warn=pytest.fail, **known):
    """The requests and the outcome. `works` says whether the caller does each one's `meanwhile`.

    `power_w` gives a setting's RF power, if that is not as the link says.
    """
    power_w = power_w or partial(rf_power_w, link, channel)
    task = Task(link, budget, np.random.default_rng(0), warn, calibrated=True, **known)
    plan, requests = start_plan("adaptive", task), []
    request = next(plan)
    while True:
        if works and request.meanwhile:
            request.meanwhile()
        volts = (float(link.rectifiers[0].voltage(power_w(request.setting))),)
        reading = hil.Reading(len(requests), 0.05 * len(requests), request.setting, volts)
        requests.append(request)
        try:
            request = plan.send(reading)
        except StopIteration as end:
            return requests, end.value


@pytest.fixture(scope="module")
def channel(link):
    return 3 * rayleigh(link.channel_shape, np.random.default_rng(0))


@pytest.fixture(scope="module")
def first(link, channel):
    return drive(link, channel, 90)


def test_a_calibrated_run_of_a_tight_budget_spends_it_on_the_search(link, channel):
    purposes = [request.purpose for request in drive(link, channel, 20, warn=id)[0]]
    assert purposes[8:] == ["search"] * 11 + ["final"]


def test_the_decisions_are_the_same_whoever_does_the_work_for_the_wait(link, channel, first):
    requests, _ = drive(link, channel, 90, works=False)
    assert sum(request.meanwhile is not None for request in requests) > 60
    assert [r.setting for r in requests] == [r.setting for r in first[0]]


def test_a_start_keeps_the_power_although_a_radio_has_turned_its_phase(link, channel, first):
    earlier, turned = first[1], channel.copy()
    turned[:, link.columns[1]] *= -1
    _, warm = drive(link, turned, 20, start=Start(earlier.channel, earlier.setting))
    _, cold = drive(link, turned, 20, warn=id)
    assert warm.p_dc_w > 0.95 * earlier.p_dc_w > cold.p_dc_w


def with_errors(link, channel, spread):
    """Each receive coder's amplitude is off by a share that no network explains."""

    def power_w(setting):
        error = np.random.default_rng(zlib.crc32(setting.rx_coders[0].encode())).normal()
        return rf_power_w(link, channel, setting) * np.exp(2 * spread * error)

    return power_w


def test_a_race_drops_coders_that_the_model_overrates(link, channel, first, monkeypatch):
    favourite, races = first[1].setting.rx_coders, []

    def watched(learner):
        races.append(Race(learner))
        return races[0]

    def power_w(setting):
        overrated = bool(races) and setting.rx_coders == favourite
        return rf_power_w(link, channel, setting) * (0.7 if overrated else 1)

    monkeypatch.setattr(adaptive, "Race", watched)
    drive(link, channel, 120, power_w=power_w, warn=id)
    (race,) = races
    assert race.leaders[0].rx_coders != favourite
    assert power_w(race.leaders[0]) > 1.05 * power_w(first[1].setting)


@pytest.mark.parametrize("spread", [0.0, 0.08])
def test_the_prediction_error_is_the_models_and_a_costly_one_is_warned_of(link, channel, spread):
    warnings = []
    power_w = with_errors(link, channel, spread)
    outcome = drive(link, channel, 110, power_w=power_w, warn=warnings.append)[1]
    assert outcome.prediction_error == pytest.approx(spread, abs=0.01 + spread / 2)
    assert any("probably costs over 10 %" in warning for warning in warnings) == bool(spread)


def test_a_budget_too_small_for_the_channel_is_warned_of(link, channel, first):
    warnings = []
    outcome = drive(link, channel, 20, warn=warnings.append)[1]
    assert outcome.p_dc_w < 0.9 * first[1].p_dc_w
    assert ["too few to learn the channel" in warning for warning in warnings] == [True]


def test_a_budget_too_small_to_begin_learning_is_warned_of(link, channel):
    warnings = []
    drive(link, channel, least_budget(link), warn=warnings.append)
    assert "too few to learn the channel" in warnings[-1]


def test_a_channel_that_jumps_during_the_race_is_learnt_anew(link, channel, monkeypatch):
    other, races, warnings = 3 * rayleigh(link.channel_shape, np.random.default_rng(1)), [], []

    def watched(learner):
        races.append(Race(learner))
        return races[-1]

    def power_w(setting):
        return rf_power_w(link, other if races else channel, setting)

    still = drive(link, other, 250)[1]
    monkeypatch.setattr(adaptive, "Race", watched)
    outcome = drive(link, channel, 250, power_w=power_w, warn=warnings.append)[1]
    assert "the channel moved" in warnings[0]
    assert outcome.p_dc_w > 0.9 * still.p_dc_w


def test_a_false_fit_is_left_for_the_same_readings_in_another_order(link, channel):
    requests = drive(link, channel, 90)[0]
    task = Task(link, 90, np.random.default_rng(0), pytest.fail)
    ledger = Ledger(task)
    curve = link.rectifiers[0].voltage
    readings = [
        hil.Reading(n, 0.0, r.setting, (float(curve(rf_power_w(link, channel, r.setting))),))
        for n, r in enumerate(requests)
    ]
    ledger.zero = Zero.of(readings, 1)
    learner = Learner(ledger, link, readings[:40])
    sound = learner.estimator
    learner.leave_false_fit()
    assert learner.estimator is sound
    sound.parts[0].posterior.misfit = 0.2
    learner.leave_false_fit()
    assert learner.estimator.misfit < 0.1
    assert {r.index for r in learner.estimator.readings} == {r.index for r in sound.readings}
