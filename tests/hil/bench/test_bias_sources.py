"""Bias sources from the bench file to the wire: the AD5370, and a user's own."""

import signal
import sys

import numpy as np
import pytest

import hil
from benchmarks.wire_bench import wrong_readings
from hil.bench import load_bench, open_bench, parse_bench
from hil.bench.serve.server import serve_bench
from hil.runs.store import Store
from sims.wire.ad5370 import Ad5370Bank
from tests.warm_python import ON_THE_WIRE, WarmPython

VARACTORS = """
[varactors]
min_bias = "0.6 V"
max_bias = "8 V"
junction_capacitance = "1.2 pF"
junction_potential = "0.7 V"
grading = 1.3
package_inductance = "10.3 nH"
"""
QUIET = "settling_time = 0\nvaractors.settling_time = 0\ntransmitter.noise = 0\nmeter.noise = 0"
REAL = 'driver = "ad5370", port = "absent", reference = "3 V"'
OWN = """
from drivers.options import BiasOptions

class SupplyOptions(BiasOptions):
    def check_channel(self, channel, limits_v):
        if channel > 99:
            raise ValueError("it has 100 channels")

class Supply:
    options_type, sent = SupplyOptions, []

    def __init__(self, options, duty):
        self.sent.append(duty.bias_limits_v)

    def connect(self):
        return "supply"

    def set_biases(self, volts):
        self.sent.append(volts)

    def verify(self): ...

    def close(self): ...
"""


@pytest.fixture
def biased(bench_text):
    """Both antennas have varactors, and the receiver's are on two chips, in descending order."""

    def make(dac='driver = "sim", timeout = 0.3', rx="dac:45-34", tables=VARACTORS):
        text = bench_text(QUIET, rx="P").replace('switches = "board:0', 'varactors = "dac:0')
        text = text.replace('switches = "board:12-23"', f'varactors = "{rx}"')
        text = text.replace('board = { driver = "sim", pins = 128 }', f"dac = {{ {dac} }}")
        return "settling_time = 0\n" + text + tables

    return make


@pytest.fixture
def outputs(monkeypatch):
    """Every state of the served chips' wired outputs."""
    states, put = [], Ad5370Bank._put

    def spy(bank, steps):
        put(bank, steps)
        states.append(bank.volts[:12] + bank.volts[34:46])

    monkeypatch.setattr(Ad5370Bank, "_put", spy)
    return states


def settings(count):
    """Biases that include both limits."""
    biases_v = np.random.default_rng(0).uniform(0, 9, (count, 2, 12)).clip(0.6, 8).round(4)
    return [hil.Setting([tx], [rx], [1]) for tx, rx in biases_v]


@pytest.mark.parametrize(
    ("dac", "rx", "tables", "named"),
    [
        (REAL, "dac:45-34", VARACTORS, r"rx\[0\].varactors: dac: .*0 to 39, so no channel 45"),
        (REAL, "dac:12-23", VARACTORS.replace("8 V", "8.001 V"), "3 V .* give 0 to 8.0001 V"),
        (REAL.replace("3 V", "5 V") + ", supply = 9", "dac:12-23", VARACTORS, "0 to 7.6 V"),
        (REAL + ", chips = 5", "dac:12-23", VARACTORS, "chips"),
        (REAL + ", pins = 40", "dac:12-23", VARACTORS, "pins"),
        (REAL.replace("3 V", "12 V"), "dac:12-23", VARACTORS, "reference"),
        ('driver = "ad5370", port = "absent"', "dac:12-23", VARACTORS, "reference.*required"),
        ('driver = "shift-register", port = "absent"', "dac:12-23", VARACTORS, "a bias source"),
    ],
    ids=range(8),
)
def test_what_the_chips_cannot_give_is_refused_on_loading(biased, dac, rx, tables, named):
    with pytest.raises(hil.InputError, match=named):
        parse_bench(biased(dac, rx, tables))


@pytest.mark.usefixtures("unscored")
def test_a_run_on_the_wire_stores_the_readings_that_the_twins_give(biased, serve, cli):
    served = serve(biased(REAL.replace("ad5370", "sim") + ", chips = 2, supply = 12"), seed=2)
    ended = cli("run", served.path, "--strategy", "random", "--budget", 40, "--json")
    assert (ended.status, ended.json["warnings"], served.models["dac"]) == (0, [], "ad5370")
    with Store("hil-runs") as store:
        readings = [event.reading for event in store.readings(store.find("last"))]
    assert wrong_readings(served.spec, 2, readings) == []
    assert len(wrong_readings(served.spec, 3, readings)) > 20


def test_no_fault_spoils_a_reading_or_takes_a_bias_past_its_limits(biased, serve, outputs):
    served, told = serve(biased(), ptys=False), []
    faults = ["timeout", "late", "garbage", "truncated", "disconnect", "reboot", "chip"]
    with (
        open_bench(load_bench(served.path), notify=told.append) as wired,
        open_bench(served.spec) as twin,
    ):
        for fault, setting in zip([None, *faults], settings(8), strict=True):
            if fault == "chip":
                served.devices["dac"].dacs.restart(1)
            elif fault:
                served.inject("dac", fault, seconds=None if fault == "late" else 0.05)
            assert wired.measure(setting).volts == pytest.approx(
                twin.measure(setting).volts, abs=1.5e-7
            )
    assert len(told) == len(faults)
    assert "AD5370 number 1 does not read back" in told[-1]
    volts = np.array(outputs)
    assert 0.6 <= volts[volts != 0].min() < 0.601
    assert 7.999 < volts.max() <= 8


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_controller_leaves_the_last_biases(biased, serve, tmp_path, outputs):
    served = serve(biased())
    script = "import hil, os, sys\nwith hil.manual_run(sys.argv[1]) as run:\n"
    script += "    run.measure(hil.Setting([[8] * 12], [[0.6] * 12], [0]))\n"
    script += "    os.kill(os.getpid(), 9)"
    words = [sys.executable, "-c", script, served.path]
    assert WarmPython(words, imports=ON_THE_WIRE, cwd=tmp_path).wait(60) == -signal.SIGKILL
    assert np.min(outputs) == 0
    np.testing.assert_allclose(outputs[-2:], [[0.6] * 24, [8] * 12 + [0.6] * 12], atol=2e-4)


def test_a_served_source_gets_the_chips_and_reference_that_it_needs(biased, tmp_path):
    for name in ("low", "high"):
        (tmp_path / f"{name}.s1p").write_text("# GHz Z RI R 1\n2.3 1 -50\n2.5 1 -50\n")
    tables = (
        "[varactors]\nmin_bias = 0\nmax_bias = {}\nfiles = {{ 0 = 'low.s1p', 20 = 'high.s1p' }}"
    )
    path = tmp_path / "elsewhere" / "served.toml"
    path.parent.mkdir()
    with serve_bench(parse_bench(biased(tables=tables.format(12)), tmp_path), path):
        options = load_bench(path).instruments["dac"].options
    assert (options.chips, options.reference) == (2, 5)
    spec = parse_bench(biased(tables=tables.format(20)), tmp_path)
    with pytest.raises(hil.InputError, match=r"cannot be served.* 0 to 13\.3"):
        serve_bench(spec, path).__enter__()


def test_a_users_driver_file_is_a_bias_source(biased, tmp_path):
    (tmp_path / "supply.py").write_text(OWN)
    dac, (setting,) = 'driver = "supply.py:Supply"', settings(1)
    spec = parse_bench(biased(dac), tmp_path)
    with open_bench(spec) as own, open_bench(parse_bench(biased())) as twin:
        assert own.measure(setting).volts == pytest.approx(twin.measure(setting).volts, abs=1e-6)
    tx, rx = (
        list(map(float, coders[0].split())) for coders in (setting.tx_coders, setting.rx_coders)
    )
    assert spec.instruments["dac"].driver_type.sent == [((0.6, 8),) * 24, (*tx, *rx[::-1])]
    with pytest.raises(hil.InputError, match="dac: it has 100 channels"):
        parse_bench(biased(dac, "dac:89-100"), tmp_path)
