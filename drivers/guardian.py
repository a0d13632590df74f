"""A process that mutes the radios if its controller dies. `hil.bench.guard` starts it.

It reads one line of JSON that describes the radios, takes their guard locks, and answers "ready".
The controller then writes ARM before it touches a radio, and DISARM once all are confirmed silent.
If the controller ends between the two, the guardian mutes them.
"""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, Timeout

from drivers.errors import SetupFault
from drivers.libraries import load
from drivers.locks import InstrumentLock
from drivers.protocols import Duty
from drivers.registry import find_driver
from models.files.python_file import PythonFile

READY, WAITING, ARM, DISARM = b"ready\n", b"waiting\n", b"A", b"D"

# A short wait for the lock passes without a word. The long one lets an earlier guardian finish with
# the radios, but delays the error if it never does.
_QUIET_WAIT_S, _LOCK_WAIT_S = 0.5, 90.0
# Longer leaves the radios on for longer after the controller dies; shorter wakes more often.
_POLL_S = 0.1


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
        os.write(answers, READY)
    except Exception as error:
        with suppress(OSError):
            os.write(answers, f"{type(error).__name__}: {error}\n".encode())
        return 1
    if _last_word(parent) != ARM:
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


def _last_word(parent: int) -> bytes:
    """A child that the controller forked keeps the pipe open, so its parent is watched too."""
    words = [b""]

    def listen() -> None:
        with suppress(OSError):
            while words[-1] != DISARM and (word := os.read(0, 1)):
                words.append(word)

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    while listener.is_alive() and os.getppid() == parent:
        listener.join(_POLL_S)
    listener.join(_POLL_S)
    return words[-1]


def _silence(name: str, radio: Any, deadline_s: float) -> None:
    warned = False
    while True:
        try:
            radio.power_down()
            return _say(f"hil guardian: the controller is gone, and {name} is now muted")
        except Exception as error:
            if not warned:
                _say(
                    f"hil guardian: RF state unknown: cannot mute {name} ({error}). Switch it off."
                )
            warned = True
        finally:
            with suppress(Exception):
                radio.close()
        if time.monotonic() > deadline_s:
            return None
        time.sleep(_POLL_S)


def _say(sentence: str) -> None:
    with suppress(OSError):  # the terminal may be gone too
        os.write(2, f"{sentence}\n".encode(errors="replace"))


if __name__ == "__main__":
    sys.exit(main())
