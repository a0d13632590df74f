"""A plan's `Request.meanwhile`, on a second thread while the loop's own takes the reading.

The loop's thread waits only for the drivers, so the limit is checked and the time is stamped as
soon as the meter answers, and Ctrl-C mutes at once, however long the work lasts.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Self, TypeAlias

from threadpoolctl import threadpool_limits

_Call: TypeAlias = Callable[[], object]

# How long the work may keep the interpreter from a driver. A reading has dozens of exchanges, and
# Python's own 5 ms would delay each. Shorter spends more of the time on switching.
_SWITCH_INTERVAL_S = 0.0005
# Ctrl-C cannot break an endless wait on Windows.
_POLL_S = 0.2


class Overlap:
    """Its thread starts with the first work. Leaving the block waits for any that is under way."""

    def __init__(self) -> None:
        self._works: SimpleQueue[_Call | None] = SimpleQueue()
        self._calls: SimpleQueue[_Call] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="meanwhile", daemon=True)
        self._usual_interval_s = sys.getswitchinterval()
        self._unfinished = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._thread.is_alive():
            sys.setswitchinterval(self._usual_interval_s)
            self._works.put(None)
            self._thread.join()

    @property
    def within_work(self) -> bool:
        """Whether the caller is part of the work, and so must `hand_over` what is the loop's."""
        return threading.current_thread() is self._thread

    def start(self, work: _Call) -> None:
        if not self._thread.is_alive():
            self._thread.start()
            sys.setswitchinterval(min(self._usual_interval_s, _SWITCH_INTERVAL_S))
        self._unfinished += 1
        self._works.put(partial(copy_context().run, work))

    def hand_over(self, call: _Call) -> None:
        """Have the loop's thread make this call once the reading is stored."""
        self._calls.put(call)

    def finish(self) -> None:
        """Make the calls that the work hands over until it ends, and raise what it raised."""
        while self._unfinished:
            self._next_call()()

    def _next_call(self) -> _Call:
        while True:
            with suppress(Empty):
                return self._calls.get(timeout=_POLL_S)

    def _serve(self) -> None:
        threadpool_limits(1)  # MKL and OpenMP keep a limit for each thread
        while (work := self._works.get()) is not None:
            try:
                work()
            except BaseException as error:
                self.hand_over(partial(self._ended, error))
            else:
                self.hand_over(self._ended)

    def _ended(self, error: BaseException | None = None) -> None:
        self._unfinished -= 1
        if error is not None:
            raise error
