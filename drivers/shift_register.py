"""A chain of 74HC595 registers behind an Arduino that runs `firmware/shift_register`."""

from typing import Annotated, ClassVar

from pydantic import Field

from drivers.arduino import PROTOCOL, Arduino, ArduinoOptions
from drivers.options import BoardOptions, Options
from drivers.protocols import Duty
from models.files.toml_file import Whole

# This must agree with the firmware.
MAX_OUTPUTS = 1024


class ShiftRegisterOptions(ArduinoOptions, BoardOptions):
    """`pins` is eight for each register in the chain, used or not."""

    pins: Annotated[Whole, Field(ge=1, le=MAX_OUTPUTS)] = 320


class ShiftRegister:
    options_type: ClassVar[type[Options]] = ShiftRegisterOptions
    libraries = ("serial",)

    def __init__(self, options: ShiftRegisterOptions, duty: Duty) -> None:
        self._board, self._registers = Arduino(options, "levels"), -(-options.pins // 8)
        self._latched: bytes | None = None

    def connect(self) -> str:
        self._board.open()
        self._latched = None
        self._board.confirm(f"B {self._registers:02X}", None)
        return f"pixel-sr protocol {PROTOCOL}, {8 * self._registers} outputs"

    def write(self, levels: int) -> None:
        self._latched = levels.to_bytes(self._registers, "big")
        self._board.confirm(f"W {self._latched.hex().upper()}", self._latched)

    def verify(self) -> None:
        self._board.confirm("Q", self._latched)

    def close(self) -> None:
        self._board.close()
