"""Pausing and stopping the loop from another thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hil.bench import Bench
from hil.runs.events import Listener, Paused

# Ctrl-C cannot break an endless wait on Windows.
_POLL_S = 0.2


class Stopped(Exception):
    """The operator stopped the work. Its readings are stored and it can be resumed."""


class Control:
    """Give one to a run or campaign, then call it from any thread.

    `pause` and `stop` mute the radios before they return, even while a meter hangs or a strategy
    computes. A reading that this cuts short is dropped, and taken again after `resume`.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._bench: Bench | None = None
        self._paused = self._stopped = self._muted = False

    @property
    def paused(self) -> bool:
        return self._paused

    @property
    def stopped(self) -> bool:
        return self._stopped

    def pause(self) -> None:
        with self._changed:
            self._paused = True
            self._mute()

    def resume(self) -> None:
        with self._changed:
            self._paused = False
            self._changed.notify_all()

    def stop(self) -> None:
        """Make the loop raise `Stopped`. This cannot be taken back."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
            self._mute()

    @contextmanager
    def attached(self, bench: Bench) -> Iterator[None]:
        """For the loop: let this control mute `bench` while it is open, and now if paused."""
        try:
            with self._changed:
                self._bench, self._muted = bench, False
                if self._paused or self._stopped:
                    self._mute()
            yield
        finally:
            with self._changed:
                self._bench = None

    def checkpoint(self, listener: Listener) -> bool:
        """For the loop: hold while paused. True if this control had muted the bench."""
        if self._paused and not self._stopped:
            listener(Paused(True))
            with self._changed:
                while self._paused and not self._stopped:
                    self._changed.wait(_POLL_S)
            listener(Paused(False))
        with self._changed:
            if self._stopped:
                raise Stopped("stopped by the operator")
            muted = self._muted
            if muted and not self._paused and self._bench is not None:
                self._bench.unmute()
                self._muted = False
        return muted

    def sleep(self, seconds: float) -> None:
        """Wait on the wall clock, unless stopped."""
        with self._changed:
            while seconds > 0 and not self._stopped:
                self._changed.wait(min(seconds, _POLL_S))
                seconds -= _POLL_S

    def _mute(self) -> None:
        if self._bench is not None:
            self._muted = True
            self._bench.mute()
