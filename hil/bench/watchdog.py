"""A thread that answers for the controller while the thread that measures is busy or idle."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Self

from drivers.debugger import waits_in_debugger
from drivers.pulse import Flag
from hil.bench.connected import ConnectedInstrument, clear_rf_records, release_all
from hil.bench.guard import Guard

# Longer delays `hil safe` on USB, and must stay far below the guardian's patience; shorter wakes
# more often.
_POLL_S = 0.1
# How long after its last step a controller counts as held by a debugger's prompt. Shorter mutes
# while someone steps through a reading; longer leaves the radios on for longer.
_BREAKPOINT_S = 2.0
# How long a signal waits for the mute. By then the guardian has stepped in.
_MUTING_S = 1.5


class Watchdog:
    """Beats for the guardian, and releases the `radios` on a stop, an alarm or a breakpoint.

    Only this process can mute a radio whose link admits one client, or free it for another to.
    """

    def __init__(
        self, radios: Sequence[ConnectedInstrument], guard: Guard, stopped: Callable[[], bool]
    ) -> None:
        self._radios, self._guard, self._stopped = radios, guard, stopped
        self._stepped_s = time.monotonic()
        self._at_breakpoint = self._retired = self._done = False
        self._acting = threading.Lock()
        self._requests: SimpleQueue[SimpleQueue[None]] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="watchdog", daemon=True)
        # pydevd stops every thread at a breakpoint but those that are marked so.
        vars(self._thread).update(pydev_do_not_trace=True, is_pydev_daemon_thread=True)

    def __enter__(self) -> Self:
        if self._radios:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done = True

    def retire(self) -> None:
        """Go on beating, but leave the radios to the shutdown."""
        with self._acting:
            self._retired = True

    def release(self) -> None:
        """For a signal's handler, which may have broken into code that holds any lock."""
        if self._thread.is_alive() and not self._retired:
            answer: SimpleQueue[None] = SimpleQueue()
            self._requests.put(answer)
            with suppress(Empty):
                answer.get(timeout=_MUTING_S)

    def step(self) -> str | None:
        """For the thread that measures. After a gap it releases the radios, and says why."""
        if not self._radios or self._retired:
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
        while not self._done:
            answer = None
            with suppress(Empty):
                answer = self._requests.get(timeout=_POLL_S)
            with self._acting:
                self._look(asked=answer is not None)
            if answer is not None:
                answer.put(None)

    def _look(self, *, asked: bool) -> None:
        pulse, stopped = self._guard.pulse, self._stopped()
        if stopped and pulse is not None:  # first, as the radios may keep this thread waiting
            pulse[Flag.STOP] = True
        stopped |= pulse is not None and pulse[Flag.STOP]
        alarmed = pulse is not None and pulse[Flag.ALARM] and not pulse[Flag.RELEASED]
        halted = time.monotonic() - self._stepped_s > _BREAKPOINT_S and _debugger_waiting()
        halted &= not self._retired
        if halted and not self._at_breakpoint and any(radio.radiating for radio in self._radios):
            self._at_breakpoint = True
            with suppress(Exception):
                print("hil: muting the radios until the debugger goes on", file=sys.stderr)
        if (asked or stopped or alarmed or (halted and self._at_breakpoint)) and not self._retired:
            release_all(self._radios)
        if pulse is None:
            return
        if stopped and not (pulse[Flag.SILENT] or any(radio.radiating for radio in self._radios)):
            pulse[Flag.SILENT] = True
            clear_rf_records(self._radios)
        if alarmed:
            pulse[Flag.RELEASED] = True
        # If muting failed, the missing beats call the guardian in.
        if not (halted and any(radio.radiating for radio in self._radios)):
            pulse[Flag.BEAT] = True


def _debugger_waiting() -> bool:
    return any(map(waits_in_debugger, sys._current_frames().values()))
