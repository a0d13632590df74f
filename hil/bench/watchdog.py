"""A thread that answers for the controller while the thread that measures is busy or idle."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType
from typing import Self

from drivers.pulse import Flag
from hil.bench.connected import ConnectedInstrument, release_all
from hil.bench.guard import Guard

# Longer delays `hil safe` on USB, and must stay far below the guardian's patience; shorter wakes
# more often.
_POLL_S = 0.1
# How long after its last step a controller counts as held by a debugger's prompt. Shorter mutes
# while someone steps through a reading; longer leaves the radios on for longer.
_BREAKPOINT_S = 2.0
# Where a thread waits at a breakpoint: in pdb and the debuggers built on it (ipdb, pudb, IDLE's),
# and in pydevd (PyCharm, VS Code, Jupyter). Each function is paired with parts of a module's name.
_DEBUGGER_WAITS = {"interaction": ("db", "debugger"), "do_wait_suspend": ("pydevd",)}


class Watchdog:
    """Beats for the guardian, and releases the `radios` on `hil safe`, an alarm or a breakpoint.

    Only this process can mute a radio whose link admits one client, or free it for another to.
    """

    def __init__(
        self, radios: Sequence[ConnectedInstrument], guard: Guard, stopped: Callable[[], bool]
    ) -> None:
        self._radios, self._guard, self._stopped = radios, guard, stopped
        self._stepped_s = time.monotonic()
        self._at_breakpoint = False
        self._acting, self._done = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="watchdog", daemon=True)
        # pydevd stops every thread at a breakpoint but those that are marked so.
        vars(self._thread).update(pydev_do_not_trace=True, is_pydev_daemon_thread=True)

    def __enter__(self) -> Self:
        if self._radios:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def retire(self) -> None:
        """Go on beating, but leave the radios to the shutdown."""
        with self._acting:
            self._radios = ()

    def step(self) -> str | None:
        """For the thread that measures. After a gap it releases the radios, and says why."""
        if not self._radios:
            return None
        self._stepped_s = time.monotonic()
        frozen = self._guard.take_alarm()
        if not (frozen or self._at_breakpoint):
            return None
        with self._acting:
            cause = "stopped at a breakpoint" if self._at_breakpoint else "was frozen"
            self._at_breakpoint, self._stepped_s = False, time.monotonic()
            release_all(self._radios)
        return (
            f"the controller {cause}, so the radios were muted until it went on; a reading that "
            "spans the gap is discarded and taken again"
        )

    def _run(self) -> None:
        while not self._done.wait(_POLL_S):
            with self._acting:
                self._look()

    def _look(self) -> None:
        pulse = self._guard.pulse
        alarmed = pulse is not None and pulse[Flag.ALARM] and not pulse[Flag.RELEASED]
        halted = time.monotonic() - self._stepped_s > _BREAKPOINT_S and _debugger_waiting()
        if halted and not self._at_breakpoint and any(radio.radiating for radio in self._radios):
            self._at_breakpoint = True
            with suppress(Exception):
                print("hil: muting the radios until the debugger goes on", file=sys.stderr)
        if alarmed or (halted and self._at_breakpoint) or self._stopped():
            release_all(self._radios)
        if pulse is None:
            return
        if alarmed:
            pulse[Flag.RELEASED] = True
        # If muting failed, the missing beats call the guardian in.
        if not (halted and any(radio.radiating for radio in self._radios)):
            pulse[Flag.BEAT] = True


def _debugger_waiting() -> bool:
    return any(map(_waits_in_debugger, sys._current_frames().values()))


def _waits_in_debugger(frame: FrameType | None) -> bool:
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("hil.bench."):  # a reading that was asked for at the prompt
            return False
        if any(part in module for part in _DEBUGGER_WAITS.get(frame.f_code.co_name, ())):
            return True
        frame = frame.f_back
    return False
