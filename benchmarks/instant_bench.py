"""The demo's bench with instruments that answer at once, so that only software takes time."""

from dataclasses import replace

import numpy as np

from hil.bench import demo_bench
from hil.strategies.plan import Request
from models.coder import to_coder
from models.setting import Setting


class Instant:
    def __init__(self, options, duty, world):
        self.volts = (0.0123456789,) * len(duty.meter_channels)

    def connect(self):
        return "instant"

    def fetch(self):
        return self.volts

    def _nothing(self, *arguments):
        pass

    verify = close = transmit = mute = power_down = write = trigger = _nothing


def instant_bench():
    spec = demo_bench()
    instruments = {name: replace(i, driver_type=Instant) for name, i in spec.instruments.items()}
    return replace(spec, instruments=instruments)


def random_requests(count, seed=0):
    rng = np.random.default_rng(seed)
    requests = []
    for _ in range(count):
        coders = [to_coder(bits) for bits in rng.integers(0, 2, (3, 39))]
        weights = np.exp(2j * np.pi * rng.random(2)) / np.sqrt(2)
        setting = Setting(tuple(coders[:2]), (coders[2],), tuple(weights.tolist()))
        requests.append(Request(setting, "pilot", predicted_p_dc_w=rng.random() * 1e-6))
    return requests
