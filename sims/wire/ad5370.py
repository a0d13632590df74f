"""The AD5370s behind a served Arduino, as its firmware shows them."""

import binascii
import re

from sims.world import World

_CHANNELS, _MOST_CHIPS = 40, 4
# The code for 0 V, with the offset DACs as they power up.
_ZERO_CODE = 0x5554
_BIAS = re.compile(r"\.|[0-o]{3}")


class Ad5370Bank:
    """`volts` are the outputs. Lower `chips` to unplug one, or call `restart`."""

    def __init__(self, world: World, name: str, chips: int, reference_v: float) -> None:
        self._world, self._name, self._reference_v = world, name, reference_v
        self.chips, self.volts = chips, [0.0] * (chips * _CHANNELS)
        self._steps: list[int] = []
        self._loaded = ""
        self._restarted: set[int] = set()

    def restart(self, chip: int) -> None:
        """As when its supply dips, and the Arduino's does not."""
        self._restarted.add(chip)
        self._put(dict.fromkeys(range(chip * _CHANNELS, (chip + 1) * _CHANNELS), 0))

    def ground(self) -> None:
        self._steps = []
        for chip in range(len(self.volts) // _CHANNELS):
            self.restart(chip)

    def begin(self, count: int) -> str:
        if not 1 <= count <= _MOST_CHIPS:
            return "ERR LENGTH"
        if self._restarted & set(range(count)):
            self.ground()
        self._restarted -= set(range(count))
        self._steps, self._loaded = [0] * (count * _CHANNELS), ""
        return self.check()

    def load(self, argument: str) -> str:
        if not self._steps:
            return "ERR RESET"
        words = _BIAS.findall(argument)
        changes = {
            channel: sum(ord(digit) - ord("0") << 6 * n for n, digit in enumerate(word[::-1]))
            for channel, word in enumerate(words)
            if word != "."
        }
        whole = "".join(words) == argument and len(words) <= len(self._steps)
        if not whole or _ZERO_CODE + max(changes.values(), default=0) > 0xFFFF:
            return "ERR LENGTH"
        self._steps = [changes.get(channel, old) for channel, old in enumerate(self._steps)]
        held = b"".join(steps.to_bytes(2, "little") for steps in self._steps)
        self._loaded = f"{binascii.crc_hqx(held, 0xFFFF):04X}"
        if (reply := self.check()).startswith("OK"):
            self._put(dict(enumerate(self._steps)))
        return reply

    def check(self) -> str:
        if not self._steps:
            return "ERR RESET"
        for chip in range(len(self._steps) // _CHANNELS):
            if chip >= self.chips or chip in self._restarted:
                self.ground()
                return f"ERR CHIP {chip}"
        return f"OK {self._loaded}".strip()

    def _put(self, steps: dict[int, int]) -> None:
        volts = {channel: 4 * self._reference_v * n / 2**16 for channel, n in steps.items()}
        self.volts = [volts.get(channel, old_v) for channel, old_v in enumerate(self.volts)]
        self._world.set_biases(self._name, volts)
