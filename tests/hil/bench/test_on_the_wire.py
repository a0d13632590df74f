"""Whole runs through the real client libraries, with and without faults."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hil
from benchmarks.wire_bench import LAYOUTS, NOISELESS, random_setting, wire_bench, wrong_readings
from drivers.errors import BenchFault, Muted, RfStateUnknown, SafetyTrip
from hil.bench import load_bench, open_bench, parse_bench
from hil.runs.store import Store
from models.setting import Setting

TWO_RADIOS = """
frequency = "2.4 GHz"
settling_time = 0
reconnect_time = "{patience} s"
[instruments]
a = {{ driver = "sim", clock = "ref", timeout = 1 }}
b = {{ driver = "sim", clock = "ref", timeout = 1 }}
left = {{ driver = "sim", timeout = 60 }}
right = {{ driver = "sim", timeout = 1 }}
[[tx]]
radio = "a"
[[tx]]
radio = "b"
[[rx]]
meter = "left"
[[rx]]
meter = "right"
"""
SCANNER_AND_RECEIVER = """
frequency = "2.4 GHz"
settling_time = 0
[instruments]
radio = { driver = "sim", clock = "ref" }
sdr = { driver = "sim", clock = "ref", timeout = 0.5 }
scanner = { driver = "sim", timeout = 0.5, nplc = 0.02 }
[[tx]]
radio = "radio"
[[rx]]
meter = "scanner"
channel = 101
receiver = "sdr"
[[rx]]
meter = "scanner"
channel = 102
receiver = "sdr"
receiver_channel = 1
"""
KINDS = ("timeout", "late", "garbage", "truncated", "disconnect", "reboot")
LIT = Setting(("", ""), ("", ""), (0.6, 0.8j))


@pytest.fixture
def two_radios(serve):
    return lambda patience=20: serve(TWO_RADIOS.format(patience=patience) + NOISELESS)


def stored(store):
    with Store(store) as opened:
        run = opened.find("last")
        return [event.reading for event in opened.readings(run)], opened.log(run)


def wait_until(condition):
    give_up_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < give_up_s
        time.sleep(0.005)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.usefixtures("unscored")
def test_hil_run_stores_the_readings_that_the_twins_give(serve, cli, layout):
    served = serve(wire_bench(layout, noiseless=True), seed=2)
    ended = cli("run", served.path, "--strategy", "random", "--budget", 60, "--json")
    assert (ended.status, ended.json["simulated"], ended.json["warnings"]) == (0, True, [])
    readings, _ = stored("hil-runs")
    assert len(readings) == ended.json["readings"] > 30
    assert wrong_readings(served.spec, 2, readings) == []
    assert len(wrong_readings(served.spec, 3, readings)) > 30
    assert served.silent


def test_fault_matrix(serve, tmp_path):
    # A restart turns the carrier against the leakage, which the twin knows nothing of.
    text = wire_bench("2x2 dc", 0.5, noiseless=True)
    text = text.replace("transmitter = {", "transmitter = { leakage = -200,")
    served, rng = serve(text), np.random.default_rng(0)
    targets = {"radio": "WRITEBUF", "numato": "writeall", "chain": " W "}
    taken, faults = [], []
    with hil.manual_run(served.path, store=tmp_path) as run:
        taken.append(run.measure(random_setting(served.spec, rng)))
        for name, kind in itertools.product(served.devices, KINDS):
            seconds = None if kind == "late" else 0.05
            # A push's answer is only a length, which says as much when it is cut.
            target = "READ" if (name, kind) == ("radio", "truncated") else targets.get(name)
            faults.append(served.inject(name, kind, matching=target, seconds=seconds))
            taken += [run.measure(random_setting(served.spec, rng)) for _ in range(2)]
    readings, log = stored(tmp_path)
    assert [fault.struck for fault in faults] == [1] * 30
    assert readings[-len(taken) :] == taken
    assert wrong_readings(served.spec, 0, readings) == []
    assert len(wrong_readings(served.spec, 1, taken)) == len(taken), "each could have been wrong"
    for name in served.devices:
        assert sum(entry.text.startswith(f"{name}: ") for entry in log) >= len(KINDS)
    assert served.silent


def test_fault_matrix_of_a_scanner_and_a_receiver(serve):
    served, said = serve(SCANNER_AND_RECEIVER + NOISELESS + 'receiver.noise = "-100 dBm"'), []
    strong, weak = (Setting(("",), ("", ""), (weight,)) for weight in (1, 0.3j))
    with open_bench(load_bench(served.path), notify=said.append) as bench:
        right = {setting: bench.measure(setting, phasors=True) for setting in (strong, weak)}
        turns = itertools.cycle(right)
        for (name, target), kind in itertools.product(
            (("scanner", None), ("sdr", "READBUF")), KINDS
        ):
            said.clear()
            served.inject(name, kind, matching=target, seconds=None if kind == "late" else 0.05)
            taken = bench.measure(setting := next(turns), phasors=True)
            assert "".join(said).startswith(f"{name}: "), (name, kind)
            assert taken.volts == right[setting].volts, (name, kind)
            assert taken.phasors == pytest.approx(right[setting].phasors, rel=0.03), (name, kind)
    assert served.silent


def test_a_board_that_restarts_unseen_during_a_reading_spoils_none(serve, mocker):
    served = serve(wire_bench("2x1", noiseless=True))
    setting, meter = random_setting(served.spec, np.random.default_rng(0)), served.devices["meter"]
    answer, said = meter.answer, []
    with open_bench(load_bench(served.path), notify=said.append) as bench:
        while (before := bench.measure(setting)).ramping:
            pass
        for name in ("numato", "chain", "radio"):

            def restart_first(*request, name=name):
                meter.answer = answer
                served.devices[name].power_up()
                answer(*request)

            meter.answer = restart_first
            assert bench.measure(setting).volts == pytest.approx(before.volts, abs=1.5e-7)
            assert said[-1].startswith(name)


def test_radios_on_one_clock_keep_their_phase_over_a_lost_link_but_not_a_restart(two_radios):
    served, said = two_radios(), []
    with open_bench(load_bench(served.path), notify=said.append) as bench:
        before = bench.measure(LIT).volts
        served.inject("b", "disconnect", seconds=0.05)
        assert bench.measure(LIT).volts == before
        served.inject("b", "reboot", seconds=0.05)
        assert bench.measure(LIT).volts != before
        assert "phase between the transmit channels may have moved" in said[-1]


def test_meters_integrate_together_and_mute_does_not_wait_for_one_that_hangs(two_radios):
    served = two_radios()
    with open_bench(load_bench(served.path)) as bench, ThreadPoolExecutor() as pool:
        count = served.devices["right"].readings
        served.inject("left", "hang")
        reading = pool.submit(bench.measure, LIT)
        wait_until(lambda: served.devices["right"].readings > count)
        assert served.rf_on
        bench.mute()
        assert not served.rf_on
        assert not reading.done()
        served.heal()
        assert isinstance(reading.exception(), Muted)
        bench.unmute()
        served.inject("right", "overload")
        with pytest.raises(SafetyTrip, match="right: the meter is overloaded"):
            bench.measure(LIT)
        assert not served.rf_on


def test_reconnecting_is_bounded_muted_and_can_be_asked_for_again(two_radios):
    served, rf = two_radios(patience=0.2), []
    with open_bench(load_bench(served.path), notify=lambda _: rf.append(served.rf_on)) as bench:
        before = bench.measure(LIT).volts
        served.inject("right", "disconnect", seconds=600)
        with pytest.raises(BenchFault, match=r"right: .*did not come back within 0\.2 s"):
            bench.measure(LIT)
        assert bench.health == {"a": True, "b": True, "left": True, "right": False}
        assert list(bench.problems) == ["right"]
        served.heal()
        bench.reconnect()
        assert all(bench.health.values())
        assert bench.measure(LIT).volts == before

        served.inject("a", "garbage", matching="WRITEBUF", times=99)
        with pytest.raises(BenchFault, match="gave up after 3 retakes"):
            bench.measure(Setting(("", ""), ("", ""), (1, 0)))
        assert not served.rf_on
        served.heal()

        served.devices["right"].dialect = served.devices["right"].dialect.__class__("Acme,X,1,1")
        served.inject("right", "disconnect", seconds=0)
        with pytest.raises(BenchFault, match="is now 'Acme,X,1,1'"):
            bench.measure(LIT)
    assert not rf[0]
    assert served.silent


def test_a_radio_that_cannot_be_muted_is_reported_skips_no_other_and_is_muted_later(two_radios):
    served = two_radios()
    with (
        pytest.raises(RfStateUnknown, match=r"RF state unknown.*a: ") as unknown,
        open_bench(load_bench(served.path)) as bench,
    ):
        bench.measure(LIT)
        served.inject("a", "disconnect", seconds=600)
        raise ValueError("the first cause")
    assert "the first cause" in unknown.value.__notes__[0]
    assert served.devices["b"].chip.silent
    assert not served.devices["a"].chip.silent

    waiting = threading.Event()

    def come_back(sentence):
        waiting.set()
        served.heal()

    with open_bench(load_bench(served.path), notify=come_back) as bench:
        assert waiting.is_set(), "nothing starts until the earlier guardian has finished"
        bench.measure(LIT)
        assert served.rf_on


def test_a_radio_that_fails_half_way_through_connecting_is_left_silent(serve):
    served = serve(
        wire_bench("2x1").replace('"sim", timeout', '"sim", model = "pluto", timeout', 1)
    )
    with pytest.raises(BenchFault, match="1 channel"), open_bench(load_bench(served.path)):
        pass
    assert served.silent


def test_real_radio_and_boards_can_drive_a_simulated_meter(serve):
    served = serve(wire_bench("2x1", noiseless=True))
    text = served.path.read_text()
    text = text[: text.index("[instruments.meter]")] + '[instruments.meter]\ndriver = "sim"'
    mixed, rng = parse_bench(text + NOISELESS), np.random.default_rng(0)
    volts = []
    with open_bench(mixed) as bench:
        for _ in range(12):
            volts += bench.measure(random_setting(mixed, rng)).volts
            assert served.rf_on
            assert volts[-1] == pytest.approx(served.world.mean_volts(1, 1)[0], abs=1e-5)
    assert max(volts) > 1e-4
