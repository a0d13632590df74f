"""The controller's process as its guardian sees it: frozen, or only busy?"""

import time
from contextlib import suppress

import psutil

from drivers.pulse import Flag, Pulse

# How long a process that the system reports as stopped may go without a beat. Shorter mutes for a
# profiler's glance; longer leaves the radios on for longer.
_STOPPED_S = 2.0
# The same for one that is not stopped, yet neither beats nor computes. Shorter mutes for a stall
# of the disk; longer leaves too little of the promised 10 s for muting.
_STALLED_S = 6.0
# Compiled code that keeps the interpreter's lock stops the beat, but uses the processor. Less than
# this could be the ticking of idle threads; more could be denied to it on a crowded PC.
_WORK_CPU_S = 0.25
# Time for a continued controller to let its radios go. Shorter kills one that is merely slow.
_ANSWER_S = 4.0
_POLL_S = 0.01


class Vitals:
    """A driver may keep the interpreter's lock while it waits `reading_s` for its instrument.

    If it spins with that lock, the controller cannot even see its `deadline_s` pass.
    """

    def __init__(self, pid: int, pulse: Pulse, reading_s: float, deadline_s: float) -> None:
        self._process, self._pulse = psutil.Process(pid), pulse
        self._stalled_s = max(_STALLED_S, reading_s + _STOPPED_S)
        self._spinning_s = max(self._stalled_s, reading_s + deadline_s)
        self._beat_s = self._worked_s = time.monotonic()
        self._cpu_s = self._used_cpu_s()

    def beating(self) -> bool:
        """Whether it has run Python since this was last asked."""
        if beat := self._pulse[Flag.BEAT]:
            self._pulse[Flag.BEAT] = False
            self._beat_s = self._worked_s = time.monotonic()
        return beat

    def frozen(self) -> bool:
        now_s, cpu_s = time.monotonic(), self._used_cpu_s()
        if self.beating() or cpu_s - self._cpu_s > _WORK_CPU_S:
            self._worked_s, self._cpu_s = now_s, cpu_s
        if now_s - self._beat_s > _STOPPED_S and self.stopped:
            return True
        return now_s - self._worked_s > self._stalled_s or now_s - self._beat_s > self._spinning_s

    @property
    def stopped(self) -> bool:
        """By a signal, or by a debugger such as gdb."""
        return self._status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)

    def prod(self) -> None:
        """Let a process that a signal stopped run until it has released its radios."""
        if self._status() != psutil.STATUS_STOPPED:
            return
        give_up_s = time.monotonic() + _ANSWER_S
        with suppress(psutil.Error):
            while not self._pulse[Flag.RELEASED] and time.monotonic() < give_up_s:
                if self.stopped:  # a job that reads the terminal from the background stops again
                    self._process.resume()
                time.sleep(_POLL_S)
            self._process.suspend()
            give_up_s = time.monotonic() + _STOPPED_S
            while not self.stopped and time.monotonic() < give_up_s:
                time.sleep(_POLL_S)
        self.beating()  # those beats were not a return to work

    def kill(self) -> None:
        with suppress(psutil.Error):
            self._process.kill()

    def _status(self) -> str:
        with suppress(psutil.Error):
            return str(self._process.status())
        return ""

    def _used_cpu_s(self) -> float:
        with suppress(psutil.Error):
            return float(sum(self._process.cpu_times()[:2]))
        return 0.0
