"""Clocks on which waiting takes no time."""

from drivers.clock import WallClock


class VirtualClock:
    """Moves only when slept on, so that a seed gives the same run on any machine."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self._now_s += max(seconds, 0.0)


class SkippingClock(WallClock):
    """Runs with the wall clock, and jumps ahead instead of sleeping."""

    def sleep(self, seconds: float) -> None:
        self._origin_s -= max(seconds, 0.0)
