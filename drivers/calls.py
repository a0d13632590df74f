"""Calls into a driver, each with a deadline.

Python cannot break into a call that hangs. So a driver runs on a thread of its own, and the caller
gives up waiting for it. That also keeps Ctrl-C from landing between two bytes of a command.
"""

import inspect
import re
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any

from drivers.debugger import waits_in_debugger
from drivers.errors import Overdue

# A wait is counted in slices, so that time in which the whole process stood still does not count.
# Longer delays Ctrl-C on Windows; shorter wakes more often.
_SLICE_S = 0.05
# How long closing waits for a call that Ctrl-C left behind. Longer delays the exit; shorter leaves
# its port open for a moment after the bench has closed.
_LAST_CALL_S = 1.0
# What `signal`, asyncio, Tk, sqlite3 and COM say when they are used away from their own thread.
_WRONG_THREAD = "main thread|event loop in thread|that same thread|different thread|CoInitialize"


class DriverCalls:
    """Makes one driver's calls in turn. `key` names the instrument within this process.

    After a call is `overdue` no other is made, as none may overlap it. If it returns after all, the
    driver is powered down and closed. A driver that works only on its caller's thread is called
    there. It cannot be given up then, so `rescue` is called to have the radios muted around it.
    """

    def __init__(self, driver: object, key: str) -> None:
        self._driver, self.key = driver, key
        self.rescue: Callable[[], bool] = lambda: False
        self.overdue = self._running = ""
        self._thread: _DriverThread | None = None
        self._thread_bound = False

    def make(self, method: str, call: Callable[[], Any], deadline_s: float) -> Any:
        """`call` calls the driver's `method`."""
        if self.overdue:
            raise Overdue(self.overdue)
        if not self._thread_bound:
            try:
                return self._make_apart(method, call, deadline_s)
            except Exception as error:
                if not re.search(_WRONG_THREAD, str(error)):
                    raise
            self._thread_bound = True
        return self._make_here(method, call, deadline_s)

    def _make_here(self, method: str, call: Callable[[], Any], deadline_s: float) -> Any:
        def late() -> None:
            self.overdue = self._lateness(method, deadline_s)
            state = "The radios are muted" if self.rescue() else "RF state unknown"
            warnings.warn(f"{self.overdue}. {state}", stacklevel=1)

        (timer := threading.Timer(deadline_s, late)).start()
        try:
            reply = call()
        finally:
            timer.cancel()
        if self.overdue:
            self._quietly("power_down")
            raise Overdue(self.overdue)
        return reply

    def _make_apart(self, method: str, call: Callable[[], Any], deadline_s: float) -> Any:
        outcome: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        done = threading.Lock()
        done.acquire()

        def work() -> None:
            self._running = method
            try:
                outcome.put((call(), None))
            except BaseException as error:
                outcome.put((None, error))
            self._running = ""
            done.release()

        if not self._submit(partial(copy_context().run, work)):
            return call()
        left_s = deadline_s
        while not done.acquire(timeout=_SLICE_S):
            if (left_s := left_s - _SLICE_S) <= 0 and self._at_breakpoint():
                left_s = deadline_s
            elif left_s <= 0:
                self._give_up(self._running or method, deadline_s)
        reply, error = outcome.get()
        try:
            if error is not None:
                raise error
            return reply
        finally:
            error = None  # a cycle through this frame would keep the driver's objects alive

    def close(self, deadline_s: float) -> None:
        """Close the driver. Its errors do not matter, though `overdue` still tells of a hang."""
        close = partial(self._quietly, "close")
        with suppress(Overdue):
            if self._running and not self.overdue and (thread := self._thread):
                self._submit(close)
                self._end()
                return thread.join(_LAST_CALL_S)
            self.make("close", close, deadline_s)
        return self._end()

    def _end(self) -> None:
        """Let the thread go once it is idle. A further call starts another."""
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.works.put(None)

    def _submit(self, work: Callable[[], object]) -> bool:
        """False if no thread is to be had, since muting must be tried even then."""
        if sys.is_finalizing():
            return False
        if self._thread is None or not self._thread.is_alive():
            self._thread = _DriverThread(self)
            try:
                self._thread.start()
            except RuntimeError:
                return False
        self._thread.works.put(work)
        return True

    def _at_breakpoint(self) -> bool:
        thread = self._thread and self._thread.ident
        return waits_in_debugger(sys._current_frames().get(thread or 0))

    def _give_up(self, method: str, deadline_s: float) -> None:
        self.overdue = self._lateness(method, deadline_s)
        for last in ("power_down", "close"):
            if last != method:
                self._submit(partial(self._quietly, last))
        self._end()
        raise Overdue(self.overdue)

    def _lateness(self, method: str, deadline_s: float) -> str:
        return (
            f"{name_call(self._driver, method)} did not return within {deadline_s:.3g} s: "
            "if it needs longer, raise this instrument's call_deadline"
        )

    def _quietly(self, method: str) -> None:
        with suppress(Exception, SystemExit):
            getattr(self._driver, method)()


class _DriverThread(threading.Thread):
    def __init__(self, calls: DriverCalls) -> None:
        super().__init__(name=f"driver {calls.key}", daemon=True)
        self.calls = calls
        self.works: SimpleQueue[Callable[[], object] | None] = SimpleQueue()

    def run(self) -> None:
        for work in iter(self.works.get, None):
            work()


def still_overdue(key: str) -> str:
    """What an earlier opening of this instrument said of a call that has yet to return."""
    threads = (thread for thread in threading.enumerate() if isinstance(thread, _DriverThread))
    return next((t.calls.overdue for t in threads if t.calls.key == key and t.calls.overdue), "")


def name_call(driver: object, method: str) -> str:
    """As in "fetch() at mine.py, line 12". The place is left out for our own drivers."""
    function: Any = getattr(driver, method, None)
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None or str(getattr(function, "__module__", "")).startswith(("drivers.", "sims.")):
        return f"{method}()"
    return f"{method}() at {code.co_filename}, line {code.co_firstlineno},"
