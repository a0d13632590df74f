"""AD5370 converters behind an Arduino that runs `firmware/shift_register`, to bias varactors.

The data sheet's law is V = 4 V_ref (code - 4 offset) / 2^16. The firmware keeps the offset at its
power-on value, and is sent the steps above the code for 0 V, so no command is a forward bias.
"""

import struct
from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from drivers.arduino import PROTOCOL, UPLOAD, Arduino, ArduinoOptions, CommandRefused
from drivers.bias_steps import bias_steps
from drivers.errors import InstrumentFault, SetupFault
from drivers.options import BiasOptions, Options
from drivers.protocols import Duty
from models.files.toml_file import Volts, Whole

# These three must agree with the firmware.
CHANNELS = 40
MAX_CHIPS = 4
_MAX_STEPS = 0xFFFF - 4 * 0x1555
# How near an output comes to the positive supply.
_HEADROOM_V = 1.4


class Ad5370Options(ArduinoOptions, BiasOptions):
    """`reference` is VREF0 and VREF1, and `supply` is VDD.

    Every bias is in proportion to the reference, which cannot be read, so none is assumed.
    """

    reference: Annotated[Volts, Field(ge=1.96, le=5.1)]
    supply: Annotated[Volts, Field(ge=9, le=16.5)] = 15.0
    chips: Annotated[Whole, Field(ge=1, le=MAX_CHIPS)] = 1

    @property
    def step_v(self) -> float:
        return 4 * self.reference / 2**16

    @property
    def highest_v(self) -> float:
        return min(_MAX_STEPS * self.step_v, self.supply - _HEADROOM_V)

    def check_channel(self, channel: int, limits_v: tuple[float, float]) -> None:
        if not 0 <= channel < self.chips * CHANNELS:
            raise ValueError(
                f"chips = {self.chips} gives channels 0 to {self.chips * CHANNELS - 1}, so no "
                f"channel {channel}; one Arduino takes {MAX_CHIPS} chips"
            )
        if limits_v[0] < 0 or limits_v[1] > self.highest_v + 1e-9:
            raise ValueError(
                f"a `reference` of {self.reference:g} V and a `supply` of {self.supply:g} V give 0 "
                f"to {self.highest_v:.5g} V, not the {limits_v[0]:g} to {limits_v[1]:g} V of "
                "min_bias and max_bias"
            )


class Ad5370:
    options_type: ClassVar[type[Options]] = Ad5370Options
    libraries = ("serial",)

    def __init__(self, options: Ad5370Options, duty: Duty) -> None:
        self._options, self._duty = options, duty
        self._board = Arduino(options, "biases")
        self._steps: list[int] = []

    def connect(self) -> str:
        """Each wired channel ends at its lowest bias, and each other one at 0 V."""
        options, duty = self._options, self._duty
        try:
            for channel, limits_v in zip(duty.bias_channels, duty.bias_limits_v, strict=True):
                options.check_channel(channel, limits_v)
        except ValueError as error:
            raise SetupFault(str(error)) from error
        if "ad5370" not in self._board.open():
            raise SetupFault(f"the board's firmware drives only shift registers: {UPLOAD}")
        self._confirm(f"D {options.chips:02X}", None)
        self._steps = [0] * (options.chips * CHANNELS)
        self.set_biases([lowest_v for lowest_v, _ in duty.bias_limits_v])
        return (
            f"pixel-sr protocol {PROTOCOL}, {options.chips} x AD5370, "
            f"0 to {options.highest_v:.3g} V"
        )

    def set_biases(self, volts: Sequence[float]) -> None:
        duty, steps = self._duty, list(self._steps)
        for channel, bias_v, (lowest_v, highest_v) in zip(
            duty.bias_channels, volts, duty.bias_limits_v, strict=True
        ):
            if not lowest_v <= bias_v <= highest_v:
                raise SetupFault(
                    f"channel {channel} may have {lowest_v:g} to {highest_v:g} V, not {bias_v:g} V"
                )
        counts = bias_steps(volts, duty.bias_limits_v, self._options.step_v)
        for channel, count in zip(duty.bias_channels, counts, strict=True):
            steps[channel] = count
        pairs = zip(steps, self._steps, strict=True)
        changes = "".join("." if new == old else _digits(new) for new, old in pairs)
        self._confirm(f"V {changes.rstrip('.')}".rstrip(), steps)
        self._steps = steps

    def verify(self) -> None:
        self._confirm("C", self._steps)

    def close(self) -> None:
        """The outputs keep their biases, which are within the limits."""
        self._board.close()

    def _confirm(self, command: str, steps: list[int] | None) -> None:
        held = None if steps is None else struct.pack(f"<{len(steps)}H", *steps)
        try:
            self._board.confirm(command, held)
        except CommandRefused as refusal:
            match refusal.words:
                case ["HOT", chip]:
                    raise SetupFault(
                        f"AD5370 number {chip} overheated, and all outputs were set to 0 V: look "
                        "for a shorted output, or a diode that is the wrong way round"
                    ) from refusal
                case ["CHIP", chip]:
                    raise InstrumentFault(
                        f"AD5370 number {chip} does not read back what it was sent: it restarted, "
                        "or has no supply, or a wire is loose, or `chips` is too high"
                    ) from refusal
            raise


def _digits(steps: int) -> str:
    """Three in base 64, counted from "0"."""
    return "".join(chr(ord("0") + (steps >> shift & 63)) for shift in (12, 6, 0))
