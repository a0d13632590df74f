"""The controller's end of the guardian process (`drivers.guardian`)."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cache, partial

from drivers.errors import SetupFault
from drivers.guardian import ARM, DISARM, READY, WAITING
from drivers.options import call_deadline_s
from drivers.pulse import Flag, Pulse
from drivers.rf_record import radio_place
from hil.bench.reserving import lock_key
from hil.bench.spec import BenchSpec

# Time for the guardian to exit and free its lock. Longer holds up closing if it is stuck.
_EXIT_WAIT_S = 5.0
# How soon a controller that has woken sees that the guardian has finished. Shorter spins.
_POLL_S = 0.01
# Time for a summoned guardian to mute. Longer delays the news that it could not.
_SUMMONS_S = 5.0


class Guard:
    """Guards the real radios among `names`, and does nothing if there are none."""

    def __init__(
        self, spec: BenchSpec, names: Iterable[str], notify: Callable[[str], None]
    ) -> None:
        self._notify = notify
        wired = [spec.instruments[name] for name in names]
        radios = [one for one in wired if spec.duties[one.name].tx_channels and not one.simulated]
        self._orders = radios and {
            "patience_s": spec.file.reconnect_time,
            "controller": os.getpid(),
            "reading_s": spec.reading_time_s - spec.file.settling_time,
            "deadline_s": max(call_deadline_s(instrument.options) for instrument in wired),
            "locks": [key for radio in radios if (key := lock_key(spec, radio.name))],
            "radios": [
                {
                    "name": radio.name,
                    "address": radio.options.address,
                    "place": radio_place(spec.path, radio.name),
                    "driver": radio.driver,
                    "code": radio.code
                    and [str(radio.code.path), radio.code.name, radio.code.source.hex()],
                    "options": radio.options.model_dump(mode="json", exclude_unset=True),
                    "frequency_hz": spec.frequency_hz,
                    "tx_channels": spec.duties[radio.name].tx_channels,
                }
                for radio in radios
            ],
        }
        self._process: subprocess.Popen[bytes] | None = None
        self.pulse: Pulse | None = None
        self._stop_signals: Collection[int] = ()
        self._signal_pipe: int | None = None

    @property
    def signalled(self) -> bool:
        """Whether a stop signal has come, even if no handler of ours has run."""
        return self.pulse is not None and self.pulse[Flag.SIGNAL]

    def start(self, stop_signals: Collection[int]) -> None:
        """Returns once the guardian is armed, and so once any killed run's has finished."""
        if not self._orders:
            return
        self._stop_signals = stop_signals
        try:
            self.pulse = pulse = Pulse.create()
        except OSError as error:
            raise SetupFault(f"the guardian needs a temporary file ({error})") from error
        inherited = [pulse.handle] if isinstance(pulse.handle, int) else []
        apart = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # its own console, on Windows
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "drivers.guardian"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=_terminal(),
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
            creationflags=apart,
            pass_fds=inherited,
        )
        for descriptor in inherited:
            os.close(descriptor)
        orders = self._orders | {"pulse": pulse.handle, "stop_signals": list(stop_signals)}
        self._tell(json.dumps(orders).encode() + b"\n")
        while (answer := process.stdout.readline() if process.stdout else b"") == WAITING:
            self._notify("waiting for an earlier run's guardian, which is still muting its radio")
        if answer != READY:
            cause = answer.decode(errors="replace").strip() or "it ended at once"
            raise SetupFault(cause.removeprefix("SetupFault: ") + " (the guardian did not start)")
        self._tell(ARM)
        if stop_signals and process.stdin:
            self._forward_signals(process.stdin.fileno())

    def hurry(self, waiting: bool) -> None:
        """While the operator is `waiting` for a mute, the guardian soon mutes in its place."""
        if self.pulse is not None:
            self.pulse[Flag.HURRY] = waiting

    def summon(self) -> bool:
        """Have the guardian silence the radios, and say whether it has. The work is then over."""
        if (pulse := self.pulse) is None or (process := self._process) is None:
            return False
        pulse[Flag.SILENT], pulse[Flag.STOP] = False, True
        give_up_s = time.monotonic() + _SUMMONS_S
        while not pulse[Flag.SILENT] and process.poll() is None and time.monotonic() < give_up_s:
            time.sleep(_POLL_S)
        return pulse[Flag.SILENT]

    def take_alarm(self) -> bool:
        """Beat, and say whether the guardian had found this process frozen, once it has done."""
        if (pulse := self.pulse) is None:
            return False
        pulse[Flag.BEAT] = True
        if not pulse[Flag.ALARM]:
            return False
        while pulse[Flag.MUTING] and self._process and self._process.poll() is None:
            time.sleep(_POLL_S)
        pulse[Flag.ALARM] = False
        return True

    def revive(self) -> bool:
        """Start another guardian if this one was killed, and say whether it was."""
        if self._process is None or self._process.poll() is None:
            return False
        self.dismiss(silent=True)
        self.start(self._stop_signals)
        return True

    def dismiss(self, *, silent: bool) -> None:
        """Unless the radios are known to be `silent`, the guardian goes on trying to mute them."""
        if self._process is None:
            return
        if silent:
            self._tell(DISARM)
        self._keep_signals()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S if silent else 0)
        self._process = None

    def dismiss_after(self, ended: Callable[[], bool]) -> None:
        """The guardian mutes once more when a call has `ended`, or else when this process has."""

        def wait() -> None:
            while not ended():
                time.sleep(10 * _POLL_S)
            self.dismiss(silent=False)

        self._keep_signals()
        threading.Thread(target=wait, name="dismissal", daemon=True).start()

    def _keep_signals(self) -> None:
        if (signal_pipe := self._signal_pipe) is not None:
            with suppress(ValueError):  # not the main thread, so Python goes on writing to it
                signal.set_wakeup_fd(-1)
                os.close(signal_pipe)
                self._signal_pipe = None

    def _forward_signals(self, pipe: int) -> None:
        """Unless an event loop, or another bench, has Python's one descriptor for that."""
        own = os.dup(pipe)
        with suppress(AttributeError, OSError):  # Windows neither needs it nor, in 3.11, has it
            os.set_blocking(own, False)
        with suppress(ValueError):
            if (other := signal.set_wakeup_fd(own)) == -1:
                self._signal_pipe = own
                return _leave_forks_out()
            signal.set_wakeup_fd(other)
        return os.close(own)

    def _tell(self, message: bytes) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(message)


def _terminal() -> int | None:
    """Not descriptor 2, which the terminal UI turns away from the screen."""
    with suppress(AttributeError, OSError, ValueError):
        return sys.__stderr__.fileno()  # type: ignore[union-attr]
    return None


@cache
def _leave_forks_out() -> None:
    """A pool ends its workers with SIGTERM, which must not pass for the controller's."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=partial(signal.set_wakeup_fd, -1))
