"""A process that mutes the radios if its controller dies or freezes. `hil.bench.guard` starts it.

It reads one line of JSON that describes the radios, takes their guard locks, and answers "ready".
The controller then writes ARM before it touches a radio, and DISARM once all are confirmed silent.
If the controller ends between the two, the guardian mutes them. If it freezes, the guardian
raises the alarm in their `drivers.pulse`, mutes them, and goes on watching. Python writes the
number of each signal to the same pipe, so a stop is heard even while the controller runs no Python.
"""

import ctypes
import json
import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, Timeout

from drivers.calls import DriverCalls
from drivers.errors import LinkTaken, Refused, SetupFault
from drivers.libraries import load
from drivers.locks import guardian_lock
from drivers.options import call_deadline_s
from drivers.protocols import Duty
from drivers.pulse import Flag, Pulse
from drivers.registry import find_driver
from drivers.replies import checked_call
from drivers.rf_record import RfRecord
from drivers.vitals import Vitals
from models.files.python_file import PythonFile

READY, WAITING, ARM, DISARM = b"ready\n", b"waiting\n", b"A", b"D"

# A short wait for the lock passes without a word. The long one lets an earlier guardian finish with
# the radios, but delays the error if it never does.
_QUIET_WAIT_S, _LOCK_WAIT_S = 0.5, 90.0
# Longer leaves the radios on for longer after the controller dies; shorter wakes more often.
_POLL_S = 0.1
# Time for a controller that is stopping to mute by itself, before the guardian competes for the
# links. Longer leaves too little of the promised 2 s for muting.
_STOPPING_S = 0.7
# The same before it is killed for keeping a radio's only link. Shorter kills one that is only slow.
_LETTING_GO_S = 1.2
# MB_ICONERROR | MB_SYSTEMMODAL, which keeps the box above every other window.
_WINDOWS_ALERT = 0x1010


class _Controller:
    """A child that the controller forked keeps the pipe open, so its parent is watched too."""

    def __init__(self, parent: int, pulse: Pulse, stop_signals: Collection[int]) -> None:
        self._parent, self._pulse, self._stop_signals = parent, pulse, stop_signals
        self.armed = self.terminated = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def lasts(self) -> bool:
        """Waits a moment, and says whether it has neither died nor dismissed the guardian."""
        orphaned = os.getppid() != self._parent
        self._listener.join(_POLL_S)
        return self._listener.is_alive() and not orphaned

    def _listen(self) -> None:
        with suppress(OSError):
            while word := os.read(0, 1):
                if word[0] in self._stop_signals:
                    self._pulse[Flag.SIGNAL] = True
                    # Ctrl-C may interrupt a notebook, whose process is meant to live on.
                    self.terminated |= word[0] != signal.SIGINT
                elif word in (ARM, DISARM):
                    self.armed = word == ARM
                    if not self.armed:
                        return


class _Radio:
    """Each attempt makes the driver anew, so one that hangs does not stand in the next's way."""

    def __init__(self, orders: dict[str, Any]) -> None:
        self.name, self.record = orders["name"], RfRecord(orders["address"], orders["place"])
        # A user's file comes as the controller read it, since it may have been edited since.
        sent = orders["code"]
        code = sent and PythonFile(Path(sent[0]), sent[1], bytes.fromhex(sent[2]))
        driver_type = find_driver(orders["driver"], code)
        for library in getattr(driver_type, "libraries", ()):
            load(library)  # now, so that muting does not wait for it
        options = driver_type.options_type.model_validate(orders["options"])
        self._duty = Duty(self.name, orders["frequency_hz"], tuple(orders["tx_channels"]))
        self._make, self._deadline_s = partial(driver_type, options), call_deadline_s(options)
        self._gentle = getattr(self._make(self._duty), "mutes_unconnected", False)
        self._warned = False

    def silence(self, *, fully: bool) -> BaseException | None:
        """Only `mute` keeps the carrier's phase, on which a search that goes on may depend."""
        gentle = self._gentle and not fully
        error = self._attempt("mute" if gentle else "power_down")
        if gentle and isinstance(error, Refused):
            error = self._attempt("power_down")
        if error is None and fully:
            self.record.clear()
        self._warned &= error is not None
        return error

    def warn(self, error: BaseException) -> None:
        if not self._warned:
            _alert(f"RF state unknown: cannot mute {self.name} ({error}). Switch it off.")
        self._warned = True

    def _attempt(self, method: str) -> BaseException | None:
        try:
            calls = DriverCalls(driver := self._make(self._duty), self.name)
            try:
                call = partial(checked_call, driver, self._duty, method)
                calls.make(method, call, self._deadline_s)
            finally:
                calls.close(self._deadline_s)
        except (Exception, SystemExit) as error:
            return error
        return None


def main() -> int:
    # Whatever ends the controller is often sent to every process of the terminal or service.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    parent, answers = os.getppid(), os.dup(1)
    os.dup2(2, 1)  # a driver that prints must not be taken for an answer
    try:
        orders = json.loads(sys.stdin.buffer.readline())
        radios = list(map(_Radio, orders["radios"]))
        locks = list(map(guardian_lock, sorted(orders["locks"])))
        for lock in locks:
            _acquire(lock, answers)
        pulse = Pulse(orders["pulse"])
        vitals = Vitals(orders["controller"], pulse, orders["reading_s"], orders["deadline_s"])
        os.write(answers, READY)
    except Exception as error:
        with suppress(OSError):
            os.write(answers, f"{type(error).__name__}: {error}\n".encode())
        return 1
    controller = _Controller(parent, pulse, orders["stop_signals"])
    _watch(radios, controller, vitals, pulse)
    if controller.armed:
        deadline_s = time.monotonic() + orders["patience_s"]
        with ThreadPoolExecutor(len(radios)) as pool:
            pool.map(partial(_silence_orphan, deadline_s=deadline_s), radios)
    for lock in locks:  # now, as an alert keeps this process until somebody has seen it
        lock.release()
    return 0


def _watch(radios: list[_Radio], controller: _Controller, vitals: Vitals, pulse: Pulse) -> None:
    running_s = time.monotonic()
    while controller.lasts():
        if not controller.armed or pulse[Flag.SILENT]:
            continue
        stopping = pulse[Flag.SIGNAL] or pulse[Flag.STOP]
        if not (stopping or pulse[Flag.HURRY]):
            running_s = time.monotonic()
        late = time.monotonic() - running_s > _STOPPING_S
        if (vitals.frozen() and (vitals.stopped or not stopping)) or (late and not stopping):
            pulse[Flag.HURRY] = False
            _mute_frozen(radios, controller, vitals, pulse)
        elif late:
            failures = _silence_each(radios, fully=True)
            pulse[Flag.SILENT] = pulse[Flag.SILENT] or not failures
            if controller.terminated and _link_taken(failures):
                if time.monotonic() - running_s > _LETTING_GO_S and not pulse[Flag.SILENT]:
                    _kill(vitals)
                continue
            for radio, error in failures.items() if controller.armed else ():
                if not pulse[Flag.SILENT]:
                    radio.warn(error)


def _acquire(lock: BaseFileLock, answers: int) -> None:
    for timeout_s in (_QUIET_WAIT_S, _LOCK_WAIT_S):
        with suppress(Timeout):
            lock.acquire(timeout=timeout_s, poll_interval=0.02)
            return
        os.write(answers, WAITING)
    raise SetupFault("an earlier run's guardian is still at work: try again once its radio answers")


def _mute_frozen(
    radios: list[_Radio], controller: _Controller, vitals: Vitals, pulse: Pulse
) -> None:
    """Returns when the controller runs again, or has ended."""

    def mute(chosen: Collection[_Radio]) -> dict[_Radio, BaseException]:
        failures = _silence_each(chosen, fully=False)
        for radio in chosen:
            if radio not in failures:
                _say(f"the controller is frozen, and {radio.name} is now muted")
        return failures

    pulse[Flag.RELEASED] = False
    pulse[Flag.MUTING] = pulse[Flag.ALARM] = True
    failures = mute(radios)
    if failures and vitals.stopped:
        # It may hold the only link, as on USB. Then it must let go, or else be ended.
        vitals.prod()
        if pulse[Flag.RELEASED]:
            failures = mute(failures)
        elif vitals.stopped and _link_taken(failures):
            _kill(vitals)
            failures = {}
    for radio, error in failures.items():
        radio.warn(error)
    pulse[Flag.MUTING] = bool(failures)
    while controller.lasts() and not vitals.beating():
        failures = mute(failures)
        pulse[Flag.MUTING] = bool(failures)
    pulse[Flag.MUTING] = False


def _link_taken(failures: dict[_Radio, BaseException]) -> bool:
    return any(isinstance(error, LinkTaken) for error in failures.values())


def _kill(vitals: Vitals) -> None:
    _say("killing the frozen controller, as it holds a radio's only link")
    vitals.kill()


def _silence_each(radios: Collection[_Radio], *, fully: bool) -> dict[_Radio, BaseException]:
    """One try at all of them together, and the errors of those that failed."""
    with ThreadPoolExecutor(max(len(radios), 1)) as pool:
        errors = pool.map(partial(_Radio.silence, fully=fully), radios)
    return {radio: error for radio, error in zip(radios, errors, strict=True) if error is not None}


def _silence_orphan(radio: _Radio, deadline_s: float) -> None:
    while error := radio.silence(fully=True):
        radio.warn(error)
        if time.monotonic() > deadline_s:
            return
        time.sleep(_POLL_S)
    _say(f"the controller is gone, and {radio.name} is now muted")


def _alert(sentence: str) -> None:
    """On Windows the guardian has an invisible console, so that it outlives the user's."""
    _say(sentence)
    if platform.system() == "Windows":
        show = vars(ctypes)["windll"].user32.MessageBoxW
        arguments = (None, sentence, "hil guardian", _WINDOWS_ALERT)
        threading.Thread(target=show, args=arguments, daemon=False).start()


def _say(sentence: str) -> None:
    with suppress(OSError):  # the terminal may be gone too
        os.write(2, f"hil guardian: {sentence}\n".encode(errors="replace"))


if __name__ == "__main__":
    sys.exit(main())
