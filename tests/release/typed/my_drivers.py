from drivers.options import BiasOptions, BoardOptions


class Device:
    def __init__(self, options, duty):
        self.name = duty.name

    def connect(self):
        return f"home-made {self.name}"

    def verify(self):
        """It holds no state that could be lost."""

    def close(self):
        """It has no link."""


class PaintedOptions(BoardOptions):
    colour: str


class Board(Device):
    options_type = PaintedOptions

    def write(self, levels):
        self.levels = levels


class DacOptions(BiasOptions):
    def check_channel(self, channel, limits_v):
        if channel > 7 or limits_v[1] > 10:
            raise ValueError("it has 8 channels of up to 10 V")


class Dac(Device):
    options_type = DacOptions

    def set_biases(self, volts):
        self.volts = volts
