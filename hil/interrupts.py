"""Stop signals: the first mutes and unwinds the program, and nothing can make it forget that."""

import _thread
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar, copy_context
from types import FrameType, TracebackType
from typing import Any, Self, TypeVar

from greenlet import getcurrent, greenlet

from drivers.errors import Overdue, SafetyTrip

_Result = TypeVar("_Result")

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
# Long enough for the first interrupt to unwind as far as the shutdown, which holds them all.
_UNWINDING_S = 2.0
# Time for the watchdog to mute, between two stops. Longer holds up a job that `fg` has continued.
_BREATHING_S = 0.5
# How soon a signal comes again that landed where it could not be raised.
_AGAIN_S = 0.05


class Interrupts:
    """Turns signals that would end the process into `KeyboardInterrupt`, after calling `mute`.

    `deliver` raises it again, in case something has swallowed it. Blocks nest, and share that.
    `stop_signals` are those that would have ended the program when the outermost block began. They
    stop it whatever handler a user's file has set since, though that is called too. Any other goes
    to the program's own handler, and one that it ignores (nohup) stays ignored.
    Python allows handlers only in the main thread; elsewhere the guardian is the protection.
    Unless it is `suspendable`, Ctrl-Z is refused, and a background job that reads the terminal
    stops in a way that lets the guardian continue it for a moment.
    """

    def __init__(self, *, suspendable: bool = True) -> None:
        self.mute: Callable[[], None] = lambda: None
        self._stops = {} if suspendable else {"SIGTSTP": _refuse_suspension, "SIGTTIN": _stop}
        self._previous: dict[int, Any] = {}
        self._programs: dict[int, Any] = {}
        self.stop_signals: list[int] = []
        self._outer: Interrupts | None = None
        self._blocks: list[Interrupts] = [self]
        self._process, self._stack = os.getpid(), getcurrent()
        self._raised: BaseException | None = None
        self._raised_s = -math.inf
        self._held = False
        self._pending: int | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():
            return self
        if (outer := _innermost.get()) is not None and outer._process == self._process:
            outer.deliver()
            self._blocks += outer._blocks
            self._programs, self.stop_signals = dict(outer._programs), [*outer.stop_signals]
        self._outer = outer
        _innermost.set(self)
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            handler = signal.getsignal(number)
            if _ends_program(handler) and number not in self.stop_signals:
                self.stop_signals.append(number)
            if number in self.stop_signals or handler not in (signal.SIG_IGN, None):
                self._previous[number] = self._take_over(number)
        for name, handler in self._stops.items():
            if (stop := getattr(signal, name, 0)) and signal.getsignal(stop) == signal.SIG_DFL:
                self._previous[stop] = signal.signal(stop, handler)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if _innermost.get() is self:
            _innermost.set(self._outer)
        pending, self._pending = self._pending, None
        if error is None and pending is not None:
            self._act(pending, None)
        elif pending in self.stop_signals:
            self._remember(KeyboardInterrupt())
        # Whatever a library made of the interrupt, nothing must take it for a failure and retry.
        grave = isinstance(error, SafetyTrip | Overdue)
        if self._raised is not None and isinstance(error, Exception) and not grave:
            raise self._raised from error

    @property
    def stopped(self) -> bool:
        return self._raised is not None

    def hold(self) -> None:
        """Put signals off until the end of the block."""
        self._held = True

    def deliver(self, *, unheard: bool = False) -> None:
        """Raise if there has been a stop. An `unheard` one went to a handler that replaced ours."""
        number, self._pending = self._pending, None
        if number is not None:
            self._act(number, None)
        if self._stops and threading.current_thread() is threading.main_thread():
            for own in self.stop_signals:
                if signal.getsignal(own) != self._handle and _innermost.get() is self:
                    self._take_over(own)
        if unheard and self._raised is None:
            self._remember(KeyboardInterrupt())
        if self._raised is not None:
            self._raised_s = time.monotonic()
            raise self._raised.with_traceback(None)

    def _take_over(self, number: int) -> Any:
        handler = signal.signal(number, self._handle)
        if not isinstance(getattr(handler, "__self__", None), Interrupts):
            self._programs[number] = handler
        return handler

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # a forked worker, which must leave the bench alone
            signal.signal(number, self._previous[number])
            signal.raise_signal(number)
        elif time.monotonic() - self._raised_s < _UNWINDING_S:
            return
        elif self._held:
            self._pending = number
        elif _unsafe_to_raise(frame):
            self._pending = number
            threading.Timer(_AGAIN_S, self._again).start()
        else:
            self._pending = None
            self._act(number, frame)

    def _again(self) -> None:
        if (number := self._pending) is not None and not self._held:
            _thread.interrupt_main(signal.Signals(number))

    def _act(self, number: int, frame: FrameType | None) -> None:
        try:
            if number in self.stop_signals:
                self._remember(KeyboardInterrupt())
            # The bench's own code holds the locks that muting takes, and mutes as it unwinds.
            for block in () if _within(frame, "hil.bench.") else self._blocks:
                block.mute()
            if callable(handler := self._programs.get(number)):
                handler(number, frame)
            if number in self.stop_signals:
                raise KeyboardInterrupt
        except BaseException as error:
            self._remember(error)
            # Not on the stack of a user's strategy, which could catch it and go on for ever.
            self._stack.throw(error)

    def _remember(self, error: BaseException) -> None:
        for block in self._blocks:
            block._raised, block._raised_s = error, time.monotonic()


_innermost: ContextVar[Interrupts | None] = ContextVar("innermost", default=None)


def on_own_stack(call: Callable[[], _Result]) -> _Result:
    """For a user's function. It gets the first interrupt, and a second leaves it standing."""
    stack = greenlet(call)
    stack.gr_context = copy_context()
    try:
        result: _Result = stack.switch()
    except BaseException as error:
        if not stack.dead:
            stack.throw(error)
        raise
    return result


def _ends_program(handler: object) -> bool:
    """`asyncio.run` sets one that cancels its task, which a blocking run would never notice."""
    of_asyncio = getattr(getattr(handler, "func", None), "__module__", "") == "asyncio.runners"
    return of_asyncio or handler in (signal.SIG_DFL, signal.default_int_handler)


def _refuse_suspension(number: int, frame: FrameType | None) -> None:
    with suppress(OSError):
        os.write(2, b"Ctrl-Z is ignored while a radio is in use. Ctrl-C mutes and stops.\n")


def _stop(number: int, frame: FrameType | None) -> None:
    """Left to itself, a continued job would read again, and stop before any other thread ran."""
    assert sys.platform != "win32"
    signal.raise_signal(signal.SIGSTOP)
    time.sleep(_BREATHING_S)


def _unsafe_to_raise(frame: FrameType | None) -> bool:
    """Python drops an exception that is raised in a finaliser.

    It drops one in a callback from C too, such as numba's when it compiles or loads a kernel.
    """
    functions = (caller.f_code.co_name for caller in _callers(frame))
    return any(name == "__del__" or name.startswith("_raw_object_cache") for name in functions)


def _within(frame: FrameType | None, package: str) -> bool:
    return any(str(f.f_globals.get("__name__")).startswith(package) for f in _callers(frame))


def _callers(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back
