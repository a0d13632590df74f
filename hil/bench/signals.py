"""Signals while a bench is open: the first unwinds the program, and none can stop the muting."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from types import FrameType, TracebackType
from typing import Any, Self

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
# Long enough for the first interrupt to unwind as far as the shutdown, which holds them all.
_UNWINDING_S = 2.0
# Time for the watchdog to mute, between two stops. Longer holds up a job that `fg` has continued.
_BREATHING_S = 0.5


class Interrupts:
    """Turns signals that would end the process into `KeyboardInterrupt`.

    A program's own handler is still called, and a signal that it ignores (nohup) stays ignored.
    Python allows handlers only in the main thread; elsewhere the guardian is the protection.
    Unless it is `suspendable`, Ctrl-Z is refused, and a background job that reads the terminal
    stops in a way that lets the guardian continue it for a moment.
    """

    def __init__(self, *, suspendable: bool = True) -> None:
        self._stops = {} if suspendable else {"SIGTSTP": _refuse_suspension, "SIGTTIN": _stop}
        self._previous: dict[int, Any] = {}
        self._raised_s = -math.inf
        self._held = False
        self._pending: int | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._handle)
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
        if error is None:
            self._held = False
            self.deliver()

    def hold(self) -> None:
        """Put signals off until the end of the block."""
        self._held = True

    def deliver(self) -> None:
        """Act on a signal that had to be put off."""
        number, self._pending = self._pending, None
        if number is not None:
            self._act(number, None)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() - self._raised_s < _UNWINDING_S:
            return
        if self._held or _unsafe_to_raise(frame):
            self._pending = number
        else:
            self._act(number, frame)

    def _act(self, number: int, frame: FrameType | None) -> None:
        handler = self._previous[number]
        try:
            (handler if callable(handler) else signal.default_int_handler)(number, frame)
        except BaseException:
            self._raised_s = time.monotonic()
            raise


def _refuse_suspension(number: int, frame: FrameType | None) -> None:
    with suppress(OSError):
        os.write(2, b"Ctrl-Z is ignored while a radio is in use. Ctrl-C mutes and stops.\n")


def _stop(number: int, frame: FrameType | None) -> None:
    """Left to itself, a continued job would read again, and stop before any other thread ran."""
    assert sys.platform != "win32"
    signal.raise_signal(signal.SIGSTOP)
    time.sleep(_BREATHING_S)


def _unsafe_to_raise(frame: FrameType | None) -> bool:
    """Python drops an exception raised in a finaliser, where libiio closes each buffer.

    It drops one in a callback from C too, such as numba's when it compiles or loads a kernel.
    One raised in a libiio constructor would leave a buffer open that nothing can close.
    """
    while frame is not None:
        function, module = frame.f_code.co_name, frame.f_globals.get("__name__")
        dropped = function == "__del__" or function.startswith("_raw_object_cache")
        if dropped or (function, module) == ("__init__", "iio"):
            return True
        frame = frame.f_back
    return False
