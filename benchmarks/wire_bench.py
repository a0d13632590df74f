"""Benches to serve on the wire, and the in-process twin as the judge of their readings."""

import numpy as np

from hil.bench import BenchSpec, open_bench
from models.coder import to_coder
from models.setting import Setting

NOISELESS = """
[simulation]
received_power = "-15 dBm"
settling_time = 0
transmitter = { noise = 0 }
meter = { noise = 0 }
"""

_TWO_TRANSMITTERS = """
frequency = "2.4 GHz"
combining = "{combining}"
settling_time = "{settling}"
[limits]
max_tx_gain = "-10 dB"
max_dc_voltage = "2 V"
[instruments]
radio = {{ driver = "sim", timeout = {timeout} }}
numato = {{ driver = "sim", timeout = {timeout}, pins = 128 }}
chain = {{ driver = "sim", timeout = {timeout}, pins = 320, model = "shift-register" }}
meter = {{ driver = "sim", timeout = {timeout} }}
{more}
[[tx]]
radio = "radio"
switches = "numato:0-38"
[[tx]]
radio = "radio"
channel = 1
switches = "numato:127-108, chain:0-18"
closed_level = "low"
[[rx]]
meter = "meter"
switches = "chain:281-319"
"""
_RS232_METER = 'rs232 = {{ driver = "sim", timeout = {}, model = "34401A", resource = "ASRL1" }}'
_SECOND_RECEIVER = {
    "2x1": "",
    "2x2 dc": '[[rx]]\nmeter = "rs232"\nswitches = "chain:100-138"',
    "2x2 analog": '[[rx]]\nswitches = "chain:100-138"\nphase_shifter = "chain:140-143"',
}
LAYOUTS = tuple(_SECOND_RECEIVER)


def wire_bench(layout: str, timeout_s: float = 2.0, noiseless: bool = False) -> str:
    """Each has a two-channel Pluto, both kinds of board, and a meter on a socket."""
    text = _TWO_TRANSMITTERS.format(
        combining="analog" if "analog" in layout else "dc",
        settling="0 s" if noiseless else "10 ms",
        timeout=timeout_s,
        more=_RS232_METER.format(timeout_s) if layout == "2x2 dc" else "",
    )
    return text + _SECOND_RECEIVER[layout] + NOISELESS * noiseless


def random_setting(spec: BenchSpec, rng: np.random.Generator) -> Setting:
    """Pins, samples and gain all change from one to the next."""
    tx, rx = (
        tuple(to_coder(rng.integers(2, size=model.switch_count)) for model in end)
        for end in (spec.link.tx, spec.link.rx)
    )
    weights = np.exp(2j * np.pi * rng.uniform(size=len(tx))) / np.sqrt(len(tx))
    return Setting(tx, rx, tuple(weights.tolist()), backoff_db=rng.uniform(0, 6))


def wrong_readings(spec: BenchSpec, seed: int, readings) -> list[int]:
    """Those that differ, by more than the meter's last digit, from a noiseless twin's."""
    wrong = []
    with open_bench(spec, seed) as twin:
        for reading in readings:
            while (expected := twin.measure(reading.setting)).ramping:
                pass
            if not np.allclose(reading.volts, expected.volts, rtol=0, atol=1.5e-7):
                wrong.append(reading.index)
    return wrong
