"""A bench of a user's own drivers, whose radio is a file that says "on" or "off"."""

import time

DRIVERS = """\
import os, pathlib, time
from drivers.options import MeterOptions, TransmitterOptions
HERE = pathlib.Path(__file__).parent
def show(state):
    (HERE / f"rf{os.getpid()}").write_text(state)
    (HERE / f"rf{os.getpid()}").replace(HERE / "rf")
def hang():
    "The first call waits for the test."
    if not (HERE / "hung").exists():
        (HERE / "hung").touch()
        while (HERE / "hung").exists():
            time.sleep(0.005)
class Options(TransmitterOptions):
    gain_range_db, gain_step_db = property(lambda _: (-80.0, 0.0)), property(lambda _: 0.25)
    address = property(lambda _: str(HERE))
class Instrument:
    def __init__(self, options, duty): pass
    def connect(self): return "mine"
    def verify(self): pass
    def close(self): pass
class Radio(Instrument):
    options_type = Options
    def connect(self): show("off"); return "mine"
    def transmit(self, gain_db, weights): show("on")
    def mute(self): show("off")
    def power_down(self): show("off")
class Meter(Instrument):
    options_type = MeterOptions
    def trigger(self): pass
    def fetch(self): return (0.01 * ((HERE / "rf").read_text() == "on"),)
"""
BENCH = """
frequency = "2.4 GHz"
settling_time = 0
reconnect_time = 0
limits.max_tx_gain = "-10 dB"
instruments.radio = {{ driver = "mine.py:Radio", full_power = "10 dBm"{keys} }}
instruments.meter = {{ driver = "mine.py:Meter"{keys} }}
tx = [{{ radio = "radio" }}]
rx = [{{ meter = "meter" }}]
"""


class OwnLab:
    def __init__(self, folder):
        self.folder, self.bench, self.drivers = folder, folder / "bench.toml", folder / "mine.py"
        self.write()

    def write(self, code="", keys=""):
        """`code` follows the drivers, and `keys` go into both instruments' tables."""
        self.drivers.write_text(DRIVERS + code)
        self.bench.write_text(BENCH.format(keys=keys and f", {keys}"))

    @property
    def rf(self):
        return (self.folder / "rf").read_text()


def wait_until(condition):
    give_up_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up_s
        time.sleep(0.005)
