"""The simulated world, against the link model and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hil.bench import open_bench, parse_bench
from hil.runs.scoring import truth_of
from models.coder import to_coder
from models.setting import Setting

BENCH = """
frequency = "2.4 GHz"
{top}
[antenna]
closed_level = "{closed}"
[instruments]
a = {{ driver = "sim", {a} }}
b = {{ driver = "sim", {b} }}
board = {{ driver = "sim" }}
other = {{ driver = "sim" }}
meter = {{ driver = "sim", {meter} }}
[[tx]]
radio = "a"
switches = "{pins}"
[[tx]]
radio = "b"
{rx}
[simulation]
received_power = "-15 dBm"
transmitter = {{ noise = 0, leakage = -200, compression = 100 }}
{simulation}
"""
QUIET = "meter = { noise = 0, offset = 0, resolution = 1e-12 }\n"
DEFAULTS = {
    "top": "",
    "closed": "high",
    "a": 'clock = "ref"',
    "b": 'clock = "ref"',
    "meter": "nplc = 1",
    "pins": "board:0-38",
    "rx": '[[rx]]\nmeter = "meter"',
    "simulation": QUIET,
}
LIT = Setting(("0110" * 9 + "010", ""), ("",), (0.6, 0.8j))


def spec(**parts):
    return parse_bench(BENCH.format(**DEFAULTS | parts))


def volts(settings, seed=0, **parts):
    with open_bench(spec(**parts), seed) as bench:
        return [bench.measure(setting).volts[0] for setting in settings]


def flipped(setting, *switches):
    coder = [str(int(bit) ^ (q in switches)) for q, bit in enumerate(setting.tx_coders[0])]
    return replace(setting, tx_coders=("".join(coder), ""))


SCANNED = '[[rx]]\nmeter = "meter"\nchannel = 2\n[[rx]]\nmeter = "meter"\nchannel = 1\n'
COMBINED = '[[rx]]\nmeter = "meter"\n[[rx]]\n'


@pytest.mark.parametrize(
    "parts",
    [
        {"rx": SCANNED + 'switches = "other:0-38"\nload = "2 kohm"'},
        {"rx": COMBINED + 'switches = "other:0-38"', "top": 'combining = "rf"'},
        {"rx": COMBINED + 'phase_shifter = "other:2-0"', "top": 'combining = "analog"'},
        {"b": 'clock = "another"'},
    ],
)
def test_readings_are_what_the_link_model_makes_of_the_true_channel(parts):
    rng = np.random.default_rng(0)
    with open_bench(spec(**parts), seed=3) as bench:
        truth = truth_of(bench)
        link = truth.link
        for _ in range(5):
            tx, rx = (
                tuple(to_coder(rng.integers(2, size=m.switch_count)) for m in end)
                for end in (link.tx, link.rx)
            )
            phases = tuple(np.exp(2j * np.pi * rng.uniform(size=2)).tolist())
            rx_weights = phases[::-1] * (link.combining == "analog")
            taken = bench.measure(Setting(tx, rx, phases, rx_weights, backoff_db=3.0))
            expected_w = link.dc_power_w(truth.channel, taken.setting, truth.power_w)
            assert link.load_power_w(taken.volts) == pytest.approx(expected_w, rel=5e-3, abs=0)


def test_only_radios_on_one_clock_interfere():
    turned = [LIT, *(replace(LIT, tx_weights=(0.6, weight)) for weight in (-0.8j, 0.8))]
    shared, free = volts(turned), volts(turned, b='clock = "another"')
    assert shared != pytest.approx([shared[0]] * 3, rel=0.05)
    assert free == pytest.approx([free[0]] * 3, rel=1e-4)
    assert spec().link.coherent_groups == ((0, 1),)
    assert spec(a="nplc = 1", b="nplc = 1").link.coherent_groups == ((0,), (1,))


def test_pin_map_and_polarity_change_no_reading():
    assert volts([LIT], closed="low", pins="other:20-5, board:100-122") == volts([LIT])


def test_wiring_faults_act_on_the_switches_that_they_name():
    def faulty(fault, setting):
        return volts([setting], simulation=f"{QUIET}switches = {{ {fault} }}")

    assert faulty('swapped = [["board:0", "board:1"]]', LIT) == volts([flipped(LIT, 0, 1)])
    assert faulty('inverted = ["board:4"]', LIT) == volts([flipped(LIT, 4)])
    assert faulty('stuck_open = ["board:0"]', LIT) == pytest.approx(volts([flipped(LIT, 0)]))
    assert faulty('stuck_closed = ["board:1"]', LIT) == pytest.approx(volts([flipped(LIT, 1)]))
    assert volts([LIT]) != volts([flipped(LIT, 0)])


def test_a_rectifier_settles_to_a_thousandth_in_its_settling_time():
    slow = QUIET + 'settling_time = "10 s"'
    for wait_s, left in ((10, 1e-3), (5, math.sqrt(1e-3))):
        (early,) = volts([LIT], simulation=slow, top=f"settling_time = {wait_s}")
        assert 1 - early / volts([LIT])[0] == pytest.approx(left, rel=0.02)


@pytest.mark.parametrize(("nplc", "factor"), [(1, 1), (100, 0.1), (0.02, 18.8)])
def test_meter_noise_falls_with_integration_time(nplc, factor):
    dark = [replace(LIT, tx_weights=(0j, 0j))] * 300
    noisy = 'meter = { noise = "10 uV", offset = "1 mV" }'
    readings = volts(dark, meter=f"nplc = {nplc}", simulation=noisy)
    assert np.std(readings) == pytest.approx(factor * 1e-5, rel=0.15)
    assert np.mean(readings) == pytest.approx(1e-3, abs=3e-6 * factor)


def test_the_seed_makes_the_world_and_the_scenarios_seed_pins_it():
    assert volts([LIT] * 3, 1, simulation="") == volts([LIT] * 3, 1, simulation="")
    assert volts([LIT], 1) != volts([LIT], 2)
    assert volts([LIT], 2, simulation=QUIET + "seed = 1") == volts([LIT], 1)


def test_the_world_has_more_modes_than_the_controllers_model():
    with open_bench(spec()) as bench:
        assert truth_of(bench).link.tx[0].n_eff > bench.spec.link.tx[0].n_eff


def test_the_channel_jumps_on_the_virtual_clock():
    with open_bench(spec(simulation=QUIET + 'channel = { jumps = ["1 h"] }')) as bench:
        first = bench.measure(LIT).volts
        bench.wait(3500)
        assert bench.measure(LIT).volts == pytest.approx(first)
        bench.wait(200)
        assert bench.measure(LIT).volts != pytest.approx(first, rel=0.05)
