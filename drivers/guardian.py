"""A process that mutes the radios if its controller dies or freezes. `hil.bench.guard` starts it.

It reads one line of JSON that describes the radios, takes their guard locks, and answers "ready".
The controller then writes ARM before it touches a radio, and DISARM once all are confirmed silent.
If the controller ends between the two, the guardian mutes them. If it freezes, the guardian
raises the alarm in their `drivers.pulse`, mutes them, and goes on watching.
"""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, Timeout

from drivers.errors import LinkTaken, Refused, SetupFault
from drivers.libraries import load
from drivers.locks import InstrumentLock
from drivers.protocols import Duty
from drivers.pulse import Flag, Pulse
from drivers.registry import find_driver
from drivers.vitals import Vitals
from models.files.python_file import PythonFile

READY, WAITING, ARM, DISARM = b"ready\n", b"waiting\n", b"A", b"D"

# A short wait for the lock passes without a word. The long one lets an earlier guardian finish with
# the radios, but delays the error if it never does.
_QUIET_WAIT_S, _LOCK_WAIT_S = 0.5, 90.0
# Longer leaves the radios on for longer after the controller dies; shorter wakes more often.
_POLL_S = 0.1


class _Controller:
    """A child that the controller forked keeps the pipe open, so its parent is watched too."""

    def __init__(self, parent: int) -> None:
        self._parent, self.armed = parent, False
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
                self.armed = word == ARM
                if word == DISARM:
                    return


def main() -> int:
    # Whatever ends the controller is often sent to every process of the terminal or service.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    parent, answers = os.getppid(), os.dup(1)
    os.dup2(2, 1)  # a driver that prints must not be taken for an answer
    try:
        orders = json.loads(sys.stdin.buffer.readline())
        radios = {radio["name"]: _driver(radio) for radio in orders["radios"]}
        locks = [InstrumentLock(address).guard for address in sorted(orders["addresses"])]
        for lock in locks:
            _acquire(lock, answers)
        pulse = Pulse(orders["pulse"])
        vitals = Vitals(orders["controller"], pulse, orders["reading_s"])
        os.write(answers, READY)
    except Exception as error:
        with suppress(OSError):
            os.write(answers, f"{type(error).__name__}: {error}\n".encode())
        return 1
    controller = _Controller(parent)
    while controller.lasts():
        if controller.armed and vitals.frozen():
            _mute_frozen(radios, controller, vitals, pulse)
    if not controller.armed:
        return 0
    deadline_s = time.monotonic() + orders["patience_s"]
    threads = [
        threading.Thread(target=_silence, args=(name, radio, deadline_s))
        for name, radio in radios.items()
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return 0


def _acquire(lock: BaseFileLock, answers: int) -> None:
    for timeout_s in (_QUIET_WAIT_S, _LOCK_WAIT_S):
        with suppress(Timeout):
            lock.acquire(timeout=timeout_s, poll_interval=0.02)
            return
        os.write(answers, WAITING)
    raise SetupFault("an earlier run's guardian is still at work: try again once its radio answers")


def _driver(radio: dict[str, Any]) -> Any:
    # A user's file comes as the controller read it, since it may have been edited since.
    code = (sent := radio["code"]) and PythonFile(Path(sent[0]), sent[1], bytes.fromhex(sent[2]))
    driver_type = find_driver(radio["driver"], code)
    for library in getattr(driver_type, "libraries", ()):
        load(library)  # now, so that muting does not wait for it
    duty = Duty(radio["name"], radio["frequency_hz"], tuple(radio["tx_channels"]))
    return driver_type(driver_type.options_type.model_validate(radio["options"]), duty)


def _mute_frozen(
    radios: dict[str, Any], controller: _Controller, vitals: Vitals, pulse: Pulse
) -> None:
    """Returns when the controller runs again, or has ended."""
    pulse[Flag.RELEASED] = False
    pulse[Flag.MUTING] = pulse[Flag.ALARM] = True
    failures = _mute_each(radios)
    if failures and vitals.stopped:
        # It may hold the only link, as on USB. Then it must let go, or else be ended.
        vitals.prod()
        if pulse[Flag.RELEASED]:
            failures = _mute_each({name: radios[name] for name in failures})
        elif vitals.stopped and any(isinstance(error, LinkTaken) for error in failures.values()):
            _say("hil guardian: killing the frozen controller, as it holds a radio's only link")
            vitals.kill()
            failures = {}
    for name, error in failures.items():
        _warn(name, error)
    pulse[Flag.MUTING] = bool(failures)
    while controller.lasts() and not vitals.beating():
        failures = _mute_each({name: radios[name] for name in failures})
        pulse[Flag.MUTING] = bool(failures)
    pulse[Flag.MUTING] = False


def _mute_each(radios: dict[str, Any]) -> dict[str, Exception]:
    """One try at all of them together, and the errors of those that failed."""
    with ThreadPoolExecutor(max(len(radios), 1)) as pool:
        errors = dict(zip(radios, pool.map(_mute, radios, radios.values()), strict=True))
    return {name: error for name, error in errors.items() if error is not None}


def _mute(name: str, radio: Any) -> Exception | None:
    """`mute` keeps the carrier's phase, on which a search that goes on may depend."""
    gentle = getattr(radio, "mutes_unconnected", False)
    error = _attempt(radio, radio.mute if gentle else radio.power_down)
    if gentle and isinstance(error, Refused):
        error = _attempt(radio, radio.power_down)
    if error is None:
        _say(f"hil guardian: the controller is frozen, and {name} is now muted")
    return error


def _attempt(radio: Any, action: Callable[[], None]) -> Exception | None:
    try:
        action()
    except Exception as error:
        return error
    finally:
        with suppress(Exception):
            radio.close()
    return None


def _silence(name: str, radio: Any, deadline_s: float) -> None:
    warned = False
    while error := _attempt(radio, radio.power_down):
        if not warned:
            _warn(name, error)
        warned = True
        if time.monotonic() > deadline_s:
            return
        time.sleep(_POLL_S)
    _say(f"hil guardian: the controller is gone, and {name} is now muted")


def _warn(name: str, error: Exception) -> None:
    _say(f"hil guardian: RF state unknown: cannot mute {name} ({error}). Switch it off.")


def _say(sentence: str) -> None:
    with suppress(OSError):  # the terminal may be gone too
        os.write(2, f"{sentence}\n".encode(errors="replace"))


if __name__ == "__main__":
    sys.exit(main())
