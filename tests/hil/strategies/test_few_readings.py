"""`adaptive` driven straight on a known model, with no loop."""

import numpy as np
import pytest

import hil
from hil.bench import parse_bench
from hil.strategies.plan import Start, Task
from hil.strategies.registry import start_plan
from models.channel import rayleigh
from models.link import REFERENCE_POWER_W


@pytest.fixture(scope="module")
def link(bench_text, tmp_path_factory):
    return parse_bench(bench_text(tx="PF", rx="P"), tmp_path_factory.mktemp("bench")).link


def drive(link, channel, budget, *, works=True, **known):
    """The requests and the outcome. `works` says whether the caller does each one's `meanwhile`."""
    task = Task(link, budget, np.random.default_rng(0), pytest.fail, calibrated=True, **known)
    plan, requests = start_plan("adaptive", task), []
    request = next(plan)
    while True:
        if works and request.meanwhile:
            request.meanwhile()
        power_w = link.rf_power_w(channel, request.setting, REFERENCE_POWER_W)[0]
        volts = (float(link.rectifiers[0].voltage(power_w)),)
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
    purposes = [request.purpose for request in drive(link, channel, 20)[0]]
    assert purposes[8:] == ["search"] * 11 + ["final"]


def test_the_decisions_are_the_same_whoever_does_the_work_for_the_wait(link, channel, first):
    requests, _ = drive(link, channel, 90, works=False)
    assert sum(request.meanwhile is not None for request in requests) > 60
    assert [r.setting for r in requests] == [r.setting for r in first[0]]


def test_a_start_keeps_the_power_although_a_radio_has_turned_its_phase(link, channel, first):
    earlier, turned = first[1], channel.copy()
    turned[:, link.columns[1]] *= -1
    _, warm = drive(link, turned, 20, start=Start(earlier.channel, earlier.setting))
    _, cold = drive(link, turned, 20)
    assert warm.p_dc_w > 0.95 * earlier.p_dc_w > cold.p_dc_w
