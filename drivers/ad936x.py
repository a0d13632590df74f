"""One libiio context on an AD936x radio: attributes that are read back, and silence."""

import errno
import platform
import re
import time
from collections.abc import Callable
from typing import Any

from drivers.errors import InstrumentFault, LinkTaken, Refused, SetupFault
from drivers.libraries import load

# The AD936x's greatest transmit attenuation.
LOWEST_GAIN_DB = -89.75

_PHY, _DAC, _ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
# What switches each test mode off. All of them then read 0.
_TESTS_OFF = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}
# On USB, time for another process to finish muting the radio. Longer delays a true "busy".
_BUSY_WAIT_S = 1.0


class Attribute:
    """One of the radio's settings. Every fault names it, and the value at issue."""

    def __init__(self, raw: Any, owner: str) -> None:
        self._raw, self.name = raw, f"{raw.name} of {owner}"

    def read(self) -> str:
        try:
            return str(self._raw.value).strip()
        except OSError as error:
            raise InstrumentFault(f"reading {self.name} failed ({error})") from error

    def write(self, value: float | str) -> None:
        try:
            self._raw.value = str(value)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise Refused(f"the radio refused {value} for {self.name} ({error})") from error
            raise InstrumentFault(f"setting {self.name} to {value} failed ({error})") from error

    def number(self) -> float:
        text = self.read()
        if not (match := re.fullmatch(rf"({_NUMBER})(?: dB)?", text)):
            raise InstrumentFault(f"{self.name} reads {text!r:.40}")
        return float(match[1])

    def holds(self, value: float | str, tolerance: float = 1e-3) -> bool:
        """Only the first word counts: a number follows `manual_tx_quad`."""
        if isinstance(value, str):
            return self.read().split()[:1] == value.split()[:1]
        return abs(self.number() - value) <= tolerance

    def expect(self, value: float | str, tolerance: float = 1e-3) -> None:
        if not self.holds(value, tolerance):
            raise InstrumentFault(f"{self.name} reads {self.read()!r:.40}, not {value}")

    def put(self, value: float | str, tolerance: float = 1e-3) -> None:
        self.write(value)
        self.expect(value, tolerance)


Attributes = dict[str, Attribute]


class Ad936x:
    """Close it after any error: a reply that comes late would answer the next request.

    `tx` and `rx` have each channel's attributes, and `dac` and `adc` those of the FPGA's streams.
    Which attributes there are depends on the firmware.
    """

    def __init__(self, uri: str, timeout_s: float) -> None:
        self.context = _open(uri)
        try:
            self.context.set_timeout(round(1000 * timeout_s))
            self._find_attributes(uri)
        except Exception as error:
            error.__traceback__ = None  # its frames hold the context
            self.close()
            raise

    @property
    def serial(self) -> str:
        return str(self.context.attrs.get("hw_serial", "")).strip()

    @property
    def identity(self) -> str:
        facts = self.context.attrs
        model, serial = facts.get("hw_model", "AD936x radio"), facts.get("hw_serial", "unknown")
        return f"{model}, serial {serial}, firmware {facts.get('fw_version', 'unknown')}"

    def close(self) -> None:
        """Let the context go now, whoever still refers to this: USB admits only one."""
        vars(self).clear()

    def wake(self) -> None:
        """Asleep it refuses all settings. In `alert` it takes them, with the transmitter off."""
        state = self.phy.get("ensm_mode")
        if state and state.read() not in ("fdd", "alert"):
            self.zero_tones()
            state.put("alert")

    def attenuate(self) -> None:
        for gain in self.gains:
            gain.put(LOWEST_GAIN_DB)

    def zero_tones(self) -> None:
        """The tone generators take over whenever no buffer plays, even if they were disabled."""
        for scale in self._tones:
            scale.put(0)

    def stop_oscillator(self) -> None:
        """Zero samples still leak the carrier. Old firmware cannot stop it."""
        if "powerdown" in self.tx_lo:
            self.tx_lo["powerdown"].put(1)

    def end_tests(self) -> None:
        """Loopbacks and test signals replace the samples, and outlive whoever set them."""
        for name, test in self.tests.items():
            test.put(_TESTS_OFF[name])

    def _find_attributes(self, uri: str) -> None:
        phy, dac, adc = map(self.context.find_device, (_PHY, _DAC, _ADC))
        if phy is None or dac is None:
            raise SetupFault(f"{uri} is not an AD936x radio: it has no {_PHY} or no {_DAC}")
        outputs = [channel for channel in dac.channels if channel.output]
        self.tx_channels = sum(bool(channel.scan_element) for channel in outputs) // 2
        self._tones = [Attribute(c.attrs["scale"], c.id) for c in outputs if "scale" in c.attrs]
        self.phy, debug = _named(phy.attrs, _PHY), _named(phy.debug_attrs, _PHY)
        self.tests = {name: debug[name] for name in _TESTS_OFF if name in debug}
        ports = [f"voltage{channel}" for channel in range(self.tx_channels)]
        self.tx = [_channel(phy, port, True, f"output {port}") for port in ports]
        self.rx = [_channel(phy, port, False, f"input {port}") for port in ports]
        self.gains = [channel["hardwaregain"] for channel in self.tx]
        self.tx_lo = _channel(phy, "altvoltage1", True, "TX_LO")
        self.rx_lo = _channel(phy, "altvoltage0", True, "RX_LO")
        self.filters = _channel(phy, "out", False, _PHY)
        self.dac = _channel(dac, "voltage0", True, _DAC)
        self.adc = _channel(adc, "voltage0", False, _ADC)


SILENCING: tuple[Callable[[Ad936x], None], ...] = (
    Ad936x.wake,
    Ad936x.attenuate,
    Ad936x.zero_tones,
    Ad936x.stop_oscillator,
    Ad936x.end_tests,
)


def check_available(available: Attribute | None, value: float, what: str) -> None:
    """Against the radio's own "[lowest step highest]", if it states one."""
    bounds = re.findall(_NUMBER, available.read()) if available else []
    if len(bounds) == 3 and not float(bounds[0]) <= value <= float(bounds[2]):
        span = f"{float(bounds[0]):g} to {float(bounds[2]):g}"
        raise SetupFault(f"its {what} runs from {span}, so it cannot take {value:g}")


def _open(uri: str) -> Any:
    iio, give_up_s = load("iio"), time.monotonic() + _BUSY_WAIT_S
    while True:
        try:
            return iio.Context(uri)
        except Exception as error:
            problem = f"cannot reach {uri} ({getattr(error, 'strerror', None) or error})"
            usb, busy = uri.startswith("usb:"), getattr(error, "errno", None) == errno.EBUSY
            # On Windows the binding reports the system's last error, not libiio's: it may be busy.
            taken = busy or (usb and platform.system() == "Windows")
            if taken:
                problem += f": another program {'has' if busy else 'may have'} it open, "
                problem += "and USB admits only one"
            if usb and not busy:
                problem += (
                    ": a usb: address changes when the radio is replugged or restarts, so "
                    'give it its network address instead, as in uri = "ip:192.168.2.1"'
                )
            if not taken or time.monotonic() >= give_up_s:
                raise (LinkTaken if taken else InstrumentFault)(problem) from error
        time.sleep(_BUSY_WAIT_S / 5)


def _channel(device: Any, name: str, output: bool, owner: str) -> Attributes:
    channel = None if device is None else device.find_channel(name, output)
    return {} if channel is None else _named(channel.attrs, owner)


def _named(attributes: dict[str, Any], owner: str) -> Attributes:
    return {name: Attribute(raw, owner) for name, raw in attributes.items()}
