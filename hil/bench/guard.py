"""The controller's end of the guardian process (`drivers.guardian`)."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from drivers.errors import SetupFault
from drivers.guardian import ARM, DISARM, READY, WAITING
from drivers.pulse import Flag, Pulse
from hil.bench.spec import BenchSpec

# Time for the guardian to exit and free its lock. Longer holds up closing if it is stuck.
_EXIT_WAIT_S = 5.0
# How soon a controller that has woken sees that the guardian has finished. Shorter spins.
_POLL_S = 0.01


class Guard:
    """Guards the real radios among `names`, and does nothing if there are none."""

    def __init__(
        self, spec: BenchSpec, names: Iterable[str], notify: Callable[[str], None]
    ) -> None:
        self._notify = notify
        wired = [spec.instruments[name] for name in names if spec.duties[name].tx_channels]
        radios = [radio for radio in wired if not radio.simulated]
        self._orders = radios and {
            "patience_s": spec.file.reconnect_time,
            "controller": os.getpid(),
            "reading_s": spec.reading_time_s - spec.file.settling_time,
            "addresses": [radio.options.address for radio in radios if radio.options.address],
            "radios": [
                {
                    "name": radio.name,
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

    @property
    def needed(self) -> bool:
        return bool(self._orders)

    def start(self) -> None:
        """Returns once the guardian is armed, and so once any killed run's has finished."""
        if not self._orders:
            return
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
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
            creationflags=apart,
            pass_fds=inherited,
        )
        for descriptor in inherited:
            os.close(descriptor)
        self._tell(json.dumps(self._orders | {"pulse": pulse.handle}).encode() + b"\n")
        while (answer := process.stdout.readline() if process.stdout else b"") == WAITING:
            self._notify("waiting for an earlier run's guardian, which is still muting its radio")
        if answer != READY:
            cause = answer.decode(errors="replace").strip() or "it ended at once"
            raise SetupFault(cause.removeprefix("SetupFault: ") + " (the guardian did not start)")
        self._tell(ARM)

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
        self.start()
        return True

    def dismiss(self, *, silent: bool) -> None:
        """Unless the radios are known to be `silent`, the guardian goes on trying to mute them."""
        if self._process is None:
            return
        if silent:
            self._tell(DISARM)
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S if silent else 0)
        self._process = None

    def _tell(self, message: bytes) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(message)
