"""The clock of a bench that has real instruments."""

import time


class WallClock:
    def __init__(self, start_s: float = 0.0) -> None:
        self._origin_s = time.perf_counter() - start_s

    def now(self) -> float:
        return time.perf_counter() - self._origin_s

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))
