"""The example driver in the manual of release 0.1.0, unchanged."""

import cmath
import math

from drivers.errors import InstrumentFault, SetupFault
from drivers.options import RadioOptions
from drivers.visa_line import VisaLine, VisaOptions


class GeneratorOptions(VisaOptions, RadioOptions):
    """The keys of its table in a bench file. Add your own as pydantic fields."""


class Generator:
    options_type = GeneratorOptions
    libraries = ("pyvisa",)

    def __init__(self, options, duty):
        self._options, self._duty = options, duty
        self._line, self._held = VisaLine(options), {}

    def connect(self):
        if self._duty.tx_channels != (0,):
            raise SetupFault("this generator has only channel 0")
        identity, self._held = self._line.open(), {}
        self.mute()
        self._set("FREQ", self._duty.frequency_hz)
        return identity

    def transmit(self, gain_db, weights):
        self._set("POW", self._options.full_power + gain_db + 20 * math.log10(abs(weights[0])))
        self._set("PHAS", cmath.phase(weights[0]))
        self._set("OUTP", 1)

    def mute(self):
        self._set("OUTP", 0)

    def power_down(self):
        self.close()
        self._line.open()
        self.mute()

    def verify(self):
        for header in self._held:
            self._check(header)

    def close(self):
        self._line.close()

    def _set(self, header, value):
        self._held[header] = value
        self._line.write(f"{header} {value:.12g}")
        self._check(header)

    def _check(self, header):
        reply = self._line.query(f"{header}?")
        try:
            right = math.isclose(float(reply), self._held[header], abs_tol=0.02)
        except ValueError:
            right = False
        if not right:
            raise InstrumentFault(f"{header} reads {reply!r}, not {self._held[header]}")
