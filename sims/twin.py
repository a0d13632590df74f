"""`driver = "sim"`: an instrument of any kind, inside the controller's own process."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

from pydantic import model_validator

from drivers.bias_steps import bias_steps
from drivers.options import BoardOptions, MeterOptions, Name, Options, RadioOptions
from drivers.protocols import Duty
from drivers.registry import built_in_keys
from drivers.samples import UNIT_WEIGHT, quantise
from sims.radio import TransmitState
from sims.sensors import MeterInput, ReceiverInput
from sims.world import World

# Simulated time charged for one capture. An assumption, which affects only how long a run takes.
_CAPTURE_S = 0.005


class TwinOptions(RadioOptions, BoardOptions, MeterOptions):
    """`model` is the instrument that `hil serve` imitates."""

    model: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_unused_keys(cls, table: dict[str, object]) -> dict[str, object]:
        """The real drivers' keys may stay, so that changing `driver` alone simulates one."""
        others = table.keys() - cls.model_fields.keys()
        unused = others and others & built_in_keys()
        return {key: value for key, value in table.items() if key not in unused}


class Twin:
    options_type: ClassVar[type[Options]] = TwinOptions

    def __init__(self, options: TwinOptions, duty: Duty, world: World) -> None:
        self._options, self._duty, self._world = options, duty, world
        self._scan: tuple[float, ...] = ()
        self._scan_ends_s = 0.0

    def connect(self) -> str:
        self.mute()
        roles = {
            "radio": self._duty.tx_channels,
            "switch board": self._duty.pins,
            "bias source": self._duty.bias_channels,
            "meter": self._duty.meter_channels,
            "receiver": self._duty.rx_channels,
        }
        return "simulated " + " and ".join(role for role, used in roles.items() if used)

    def verify(self) -> None:
        """A twin never loses its state."""

    def close(self) -> None:
        """There is no link to drop."""

    def transmit(self, gain_db: float, weights: Sequence[complex]) -> None:
        for channel, weight in zip(self._duty.tx_channels, weights, strict=True):
            drive = TransmitState(gain_db, quantise(weight) / UNIT_WEIGHT, oscillator_on=True)
            self._world.set_transmit_state(self._duty.name, channel, drive)

    def mute(self) -> None:
        self._silence(TransmitState(oscillator_on=True))

    def power_down(self) -> None:
        self._silence(TransmitState())

    def write(self, levels: int) -> None:
        self._world.set_pins(self._duty.name, levels)

    def set_biases(self, volts: Sequence[float]) -> None:
        duty, step_v = self._duty, self._world.scenario.dac.resolution
        steps = bias_steps(volts, duty.bias_limits_v, step_v)
        pairs = zip(duty.bias_channels, steps, strict=True)
        self._world.set_biases(duty.name, {channel: count * step_v for channel, count in pairs})

    def trigger(self) -> None:
        self._scan, duration_s = self._meter.read(
            self._duty.meter_channels, self._options.nplc, self._options.autozero
        )
        self._scan_ends_s = self._world.clock.now() + duration_s

    def fetch(self) -> tuple[float, ...]:
        self._world.clock.sleep(self._scan_ends_s - self._world.clock.now())
        return self._scan

    def capture(self) -> tuple[complex, ...]:
        self._world.clock.sleep(_CAPTURE_S)
        return self._receiver.phasors(self._duty.rx_channels)

    @cached_property
    def _meter(self) -> MeterInput:
        return MeterInput(self._world, self._duty.name)

    @cached_property
    def _receiver(self) -> ReceiverInput:
        return ReceiverInput(self._world, self._duty.name)

    def _silence(self, drive: TransmitState) -> None:
        for channel in self._duty.tx_channels:
            self._world.set_transmit_state(self._duty.name, channel, drive)
