import itertools
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from hil.bench import load_bench, parse_bench
from hil.bench.serve.server import serve_bench
from sims.radio import TransmitState
from sims.wire.ports import HAS_PTYS

BENCH = """
frequency = "{frequency}"
[instruments]
radio = {{ driver = "sim", timeout = 1, {radio} }}
board = {{ driver = "sim", timeout = 1, {board} }}
meter = {{ driver = "sim", timeout = 1, {meter} }}
{tx}
{rx}
[simulation]
received_power = "-10 dBm"
settling_time = 0
transmitter = {{ noise = 0, compression = 100 }}
meter = {{ noise = 0, offset = 0 }}
"""
DEFAULTS = {
    "frequency": "2.4 GHz",
    "radio": 'model = "pluto"',
    "board": 'model = "numato"',
    "meter": 'model = "34465A"',
    "tx": '[[tx]]\nradio = "radio"',
    "rx": '[[rx]]\nmeter = "meter"',
}


@pytest.fixture
def wire(tmp_path, monkeypatch):
    """Serves a small noiseless bench, and gives a real driver for one of its instruments.

    `parts` replace the `DEFAULTS`, and `options` the served file's keys for that instrument.
    """
    count = itertools.count()
    with ExitStack() as stack:

        def start(name, options=(), *, ptys=True, **parts):
            serial = "switches" in parts.get("rx", "") or "ASRL" in parts.get("meter", "")
            if ptys and serial and not HAS_PTYS:
                pytest.skip("this system has no pseudo-terminals")
            ptys &= HAS_PTYS
            spec = parse_bench(BENCH.format(**DEFAULTS | parts))
            path = tmp_path / f"{next(count)}.toml"
            served = stack.enter_context(serve_bench(spec, path, fast=True, ptys=ptys))
            # The wait for a free-running meter passes on the served clock, and so takes no time.
            clock = served.world.clock
            waiting = SimpleNamespace(monotonic=clock.now, sleep=clock.sleep)
            monkeypatch.setattr("drivers.scpi.time", waiting)
            spec = load_bench(path)
            kind = spec.instruments[name].driver_type
            table = spec.file.instruments[name] | dict(options)
            del table["driver"]

            def make():
                driver = kind(kind.options_type(**table), spec.duties[name])
                stack.callback(driver.close)
                return driver

            def light(weight=1.0):
                served.world.set_transmit_state(
                    "radio", 0, TransmitState(-10.0, weight, oscillator_on=True)
                )
                return served.world.mean_volts(1.0, 1.0)

            return SimpleNamespace(
                driver=make(),
                another=make,
                device=served.devices[name],
                served=served,
                address=served.addresses[name],
                inject=lambda *words, **keys: served.inject(name, *words, **keys),
                light=light,
            )

        yield start
