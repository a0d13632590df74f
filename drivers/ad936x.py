"""One libiio context on an AD936x radio: attributes that are read back, and silence."""

import re
from collections.abc import Callable
from typing import Any

from drivers.errors import InstrumentFault, SetupFault
from drivers.libraries import load

# The AD936x's greatest transmit attenuation.
LOWEST_GAIN_DB = -89.75

_PHY, _DAC = "ad9361-phy", "cf-ad9361-dds-core-lpc"
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"


class Ad936x:
    """Drop it after any error: a reply that comes late would answer the next request."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        iio = load("iio")
        try:
            self.context = iio.Context(uri)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            raise InstrumentFault(f"cannot reach {uri} ({cause})") from error
        self.context.set_timeout(round(1000 * timeout_s))
        self.phy, self._dac = self.context.find_device(_PHY), self.context.find_device(_DAC)
        if self.phy is None or self._dac is None:
            raise SetupFault(f"{uri} is not an AD936x radio: it has no {_PHY} or no {_DAC}")
        outputs = [channel for channel in self._dac.channels if channel.output]
        self.tx_channels = sum(bool(channel.scan_element) for channel in outputs) // 2
        self._tones = [channel.attrs["scale"] for channel in outputs if "scale" in channel.attrs]
        self.gains = [self.tx(c, "hardwaregain") for c in range(self.tx_channels)]
        self.tx_lo = self.phy.find_channel("altvoltage1", True).attrs
        self.rx_lo = self.phy.find_channel("altvoltage0", True).attrs

    @property
    def identity(self) -> str:
        facts = self.context.attrs
        model, serial = facts.get("hw_model", "AD936x radio"), facts.get("hw_serial", "unknown")
        return f"{model}, serial {serial}, firmware {facts.get('fw_version', 'unknown')}"

    def tx(self, channel: int, name: str) -> Any:
        """An attribute, or None if this firmware lacks it."""
        return self.phy.find_channel(f"voltage{channel}", True).attrs.get(name)

    def rx(self, channel: int, name: str) -> Any:
        return self.phy.find_channel(f"voltage{channel}", False).attrs.get(name)

    def attenuate(self) -> None:
        for gain in self.gains:
            put(gain, LOWEST_GAIN_DB)

    def zero_tones(self) -> None:
        """The tone generators take over whenever no buffer plays, even if they were disabled."""
        for scale in self._tones:
            put(scale, 0)

    def stop_oscillator(self) -> None:
        """Zero samples still leak the carrier. Old firmware cannot stop it."""
        if "powerdown" in self.tx_lo:
            put(self.tx_lo["powerdown"], 1)


SILENCING: tuple[Callable[[Ad936x], None], ...] = (
    Ad936x.attenuate,
    Ad936x.zero_tones,
    Ad936x.stop_oscillator,
)


def number(attribute: Any) -> float:
    text = attribute.value
    if not (match := re.fullmatch(rf"({_NUMBER})(?: dB)?", text.strip())):
        raise InstrumentFault(f"{attribute.name} reads {text!r:.40}")
    return float(match[1])


def holds(attribute: Any, value: float | str, tolerance: float = 1e-3) -> bool:
    if isinstance(value, str):
        return bool(attribute.value.strip() == value)
    return abs(number(attribute) - value) <= tolerance


def put(attribute: Any, value: float | str, tolerance: float = 1e-3) -> None:
    attribute.value = str(value)
    expect(attribute, value, tolerance)


def ensure(attribute: Any, value: float | str, tolerance: float = 1e-3) -> None:
    """Write only what differs: rewriting a rate or a frequency moves the carrier's phase."""
    if attribute is not None and not holds(attribute, value, tolerance):
        put(attribute, value, tolerance)


def expect(attribute: Any, value: float | str, tolerance: float = 1e-3) -> None:
    if not holds(attribute, value, tolerance):
        raise InstrumentFault(f"{attribute.name} reads {attribute.value!r:.40}, not {value}")


def check_available(available: Any, value: float, what: str) -> None:
    """Against the radio's own "[lowest step highest]", if it states one."""
    bounds = re.findall(_NUMBER, available.value) if available is not None else []
    if len(bounds) == 3 and not float(bounds[0]) <= value <= float(bounds[2]):
        span = f"{float(bounds[0]):g} to {float(bounds[2]):g}"
        raise SetupFault(f"its {what} runs from {span}, so it cannot take {value:g}")
