"""Running the app on a real terminal, which may stall or close at any moment."""

import gc
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.errors import RfStateUnknown
from hil.tui.app import CLOSING_S, BenchApp
from hil.tui.job_runner import JobRunner
from models.errors import InputError

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
# The shell's exit status for Ctrl-C: 128 + SIGINT.
_INTERRUPTED = 130
# How soon a signal or a lost terminal is noticed, and how long the app then has to restore the
# screen. Less may leave the terminal garbled; more delays the exit when it has stalled.
_POLL_S, _RESTORING_S = 0.05, 1.0
# A mute is a dozen calls that each give up the GIL, and each then waits this long to get it back.
_SWITCH_INTERVAL_S = 0.0005
# A garbage collection holds up a mute. After one this slow, the survivors are frozen: later ones
# are quick, but cycles among the frozen objects are never freed.
_SLOW_COLLECTION_S = 0.04


def operate(runner: JobRunner, theme: str, verbosity: int = 0) -> int:
    """Show the UI until the operator quits; the exit status. The radios are muted on every path."""
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("`hil tui` needs a terminal: over SSH use `ssh -t`, in a script `hil run`")

    def warn(message: Warning | str, *_: object, **__: object) -> None:
        logging.getLogger(__name__).warning("%s", message)
        runner.live.say(str(message), "warning")

    with _responsive(), _screen_alone(), _watched(runner) as signalled, warnings.catch_warnings():
        app = BenchApp(runner, theme, verbosity)
        warnings.showwarning = warn
        try:
            app.run()
        finally:
            if not runner.closing:  # the screen failed, and so has not waited for the bench
                _close(runner)
    if runner.may_radiate:
        raise RfStateUnknown(
            "RF state unknown: muting could not be confirmed. "
            "Switch the transmitter off by hand, or run `hil safe` once it answers."
        )
    return _INTERRUPTED if signalled else app.return_code or 0


@contextmanager
def _responsive() -> Iterator[None]:
    """A full collection stops every thread, so the libraries' objects are kept out of it.

    Imports and compiling add more of them later. They are set aside once a collection grows slow.
    """
    interval_s, began_s = sys.getswitchinterval(), 0.0

    def collecting(phase: str, info: dict[str, int]) -> None:
        nonlocal began_s
        if phase == "start":
            began_s = time.thread_time()
        elif info["generation"] == 2 and time.thread_time() - began_s > _SLOW_COLLECTION_S:
            gc.freeze()

    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    gc.callbacks.append(collecting)
    try:
        yield
    finally:
        gc.callbacks.remove(collecting)
        sys.setswitchinterval(interval_s)


@contextmanager
def _screen_alone() -> Iterator[None]:
    """What C libraries print to descriptor 2 would land on the RF badge.

    That includes libiio's errors on Windows. Textual keeps the terminal, through `sys`.
    """
    streams = sys.stderr, sys.__stderr__
    with os.fdopen(os.dup(2), "w", encoding="utf-8", errors="replace") as terminal:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        sys.stderr = sys.__stderr__ = terminal  # type: ignore[misc]
        try:
            yield
        finally:
            os.dup2(terminal.fileno(), 2)
            sys.stderr, sys.__stderr__ = streams  # type: ignore[misc]


@contextmanager
def _watched(runner: JobRunner) -> Iterator[list[int]]:
    """Close the bench on a signal or when the terminal goes, without help from the screen.

    Textual blocks for good on a terminal that takes no more output, and `nohup` or `setsid` keeps
    the hang-up signal away.
    """
    signalled: list[int] = []
    left = threading.Event()

    def watch() -> None:
        while not signalled and os.isatty(0):
            if left.wait(_POLL_S):
                return
        signalled.append(0)
        _close(runner)
        if not left.wait(_RESTORING_S):
            os._exit(_INTERRUPTED)

    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    previous = {n: signal.signal(n, lambda number, _: signalled.append(number)) for n in numbers}
    threading.Thread(target=watch, name="terminal", daemon=True).start()
    try:
        yield signalled
    finally:
        if not os.isatty(0):  # the screen may fail on that before the watch has noticed
            _close(runner)
            os._exit(_INTERRUPTED)
        left.set()
        for number, handler in previous.items():
            with suppress(TypeError):
                signal.signal(number, handler)


def _close(runner: JobRunner) -> None:
    runner.close()
    give_up_s = time.monotonic() + CLOSING_S
    while not runner.closed and time.monotonic() < give_up_s:
        time.sleep(_POLL_S)
