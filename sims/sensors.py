"""What a simulated meter and a simulated receiver make of the world."""

import math
from collections.abc import Sequence

import numpy as np

from models.channel import rayleigh
from sims.blueprint import stream
from sims.world import World

MAINS_HZ = 50.0
# Assumed, not measured: a bench meter's offset, what it gains without autozero, and the largest
# relative error of a receiver's crystal.
_OFFSET_SPREAD_V = 3e-6
_DRIFT_WITHOUT_AUTOZERO_V = 5e-6
_CRYSTAL_TOLERANCE = 10e-6
# The coupler and fixed gain before a receiver put full scale 40 dB above the received level.
_RECEIVER_HEADROOM = 100.0


class MeterInput:
    """One meter's converter, with its noise, offset and resolution."""

    def __init__(self, world: World, name: str) -> None:
        self._world, self._errors = world, world.scenario.meter
        outputs = enumerate(world.wiring.outputs)
        self._outputs = {out.channel: index for index, out in outputs if out.meter == name}
        self._rng = world.noise(f"meter {name}")
        drawn_v = stream(world.seed, f"offset {name}").normal(0, _OFFSET_SPREAD_V)
        self._offset_v = drawn_v if self._errors.offset is None else self._errors.offset

    def read(
        self, channels: Sequence[int | None], nplc: float, autozero: bool
    ) -> tuple[tuple[float, ...], float]:
        """A scan that starts now, and how long it takes. An unwired channel reads only noise."""
        aperture_s = nplc / MAINS_HZ
        each_s = aperture_s * (2 if autozero else 1) + 0.003
        # Below one mains period, hum is no longer rejected.
        noise_v = self._errors.noise * nplc ** (-0.5 if nplc >= 1 else -0.75)
        offset_v = self._offset_v + (0.0 if autozero else _DRIFT_WITHOUT_AUTOZERO_V)
        readings = []
        for position, channel in enumerate(channels):
            volts = offset_v + noise_v * self._rng.standard_normal()
            if channel in self._outputs:
                outputs = self._world.mean_volts(position * each_s, aperture_s)
                volts += outputs[self._outputs[channel]]
            readings.append(round(volts / self._errors.resolution) * self._errors.resolution)
        return tuple(readings), each_s * len(channels)


class ReceiverInput:
    """One SDR, coupled to rectifier inputs through paths of unknown gain and phase."""

    def __init__(self, world: World, name: str) -> None:
        self._world, self._rng = world, world.noise(f"receiver {name}")
        wiring, given = world.wiring, world.scenario.receiver
        outputs = [(index, out) for index, out in enumerate(wiring.outputs) if out.receiver == name]
        self._outputs = {out.receiver_channel: index for index, out in outputs}
        self._clock = next((out.receiver_clock for _, out in outputs), None)
        full_scale = _RECEIVER_HEADROOM * 10 ** (world.scenario.received_power / 20 - 1.5)
        rng, count = stream(world.seed, f"receiver {name}"), len(wiring.outputs)
        self._gains = np.exp(rng.normal(0, 0.1, count) + 2j * np.pi * rng.uniform(size=count))
        self._gains /= full_scale
        self._noise = 10 ** (given.noise / 20 - 1.5) / full_scale
        drift_hz = rng.uniform(-1, 1) * _CRYSTAL_TOLERANCE * world.frequency_hz
        locked = any(tx.clock == self._clock for tx in wiring.tx)
        self.offset_hz = 0.0 if locked else drift_hz
        if given.frequency_offset is not None:
            self.offset_hz = given.frequency_offset

    def phasors(self, channels: Sequence[int]) -> tuple[complex, ...]:
        """The carrier now. One from another oscillator arrives in whatever phase it likes."""
        world = self._world
        turns = {
            tx.clock: self._rng.uniform() * (tx.clock != self._clock) for tx in world.wiring.tx
        }
        rotation = np.array([turns[tx.clock] for tx in world.wiring.tx])
        rotation += math.fmod(self.offset_hz * world.clock.now(), 1.0)
        fields = self._gains * (world.carriers() @ np.exp(2j * np.pi * rotation))
        noise = self._noise * rayleigh((len(channels),), self._rng)
        return tuple(
            complex(hiss + (fields[self._outputs[channel]] if channel in self._outputs else 0))
            for channel, hiss in zip(channels, noise, strict=True)
        )
