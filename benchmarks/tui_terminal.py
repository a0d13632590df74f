"""`hil tui` on a pseudo-terminal, typed at and read as a person's terminal would. POSIX only."""

import os
import re
import select
import subprocess
import sys
import termios
import threading
import time
from contextlib import suppress
from pathlib import Path

_ESCAPES = re.compile(rb"\x1b\[[0-9;?<>$]*[a-zA-Z]")
# A screen that works wakes ten times a second.
_STUCK_S = 0.4
_START = "import os; {}from hil.cli import main; main()"


def wait_until(condition, what, patience_s=60.0):
    """The seconds that it took."""
    began_s = time.perf_counter()
    while not condition():
        assert time.perf_counter() - began_s < patience_s, f"gave up waiting for {what}"
        time.sleep(0.001)
    return time.perf_counter() - began_s


class Terminal:
    """Unless `controlling`, closing it sends the program no hang-up signal, as under `setsid`."""

    launch = subprocess.Popen

    def __init__(self, *words, size=(160, 50), controlling=True, **environment):
        self._master, slave = os.openpty()
        termios.tcsetwinsize(slave, size[::-1])
        start = _START.format("os.login_tty(os.dup(0)); " * controlling)
        inherited = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES")}
        self.process = self.launch(
            [sys.executable, "-c", start, "tui", *map(str, words)],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            cwd=Path(__file__).parents[1],
            env={**inherited, "TERM": "xterm-256color", "PYTHONUTF8": "1", **environment},
            start_new_session=not controlling,
        )
        self._slave, self._closed = slave, False
        self._written = b""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.process.kill()

    @property
    def text(self):
        """What has been drawn since the last key."""
        return _ESCAPES.sub(b"", self._written).decode(errors="replace")

    @property
    def screen_cpu_s(self):
        """Of the screen's thread. Linux only."""
        pid = self.process.pid
        return int(Path(f"/proc/{pid}/task/{pid}/schedstat").read_text().split()[0]) / 1e9

    def type(self, keys):
        self._written = b""
        os.write(self._master, keys.encode())

    def wait_for(self, words):
        return wait_until(lambda: words in self.text, f"{words!r} on the screen")

    def stall_screen(self):
        """Stop taking output, and move the cursor until the screen's thread is stuck on it."""
        termios.tcflow(self._slave, termios.TCOOFF)

        def stuck():
            before_s = self.screen_cpu_s
            for _ in range(8):
                self.type("\x1b[C")
                time.sleep(_STUCK_S / 8)
            return self.screen_cpu_s == before_s

        wait_until(stuck, "the screen to stall")

    def release_screen(self):
        termios.tcflow(self._slave, termios.TCOON)

    def close(self):
        if not self._closed:
            self._closed = True
            self._reader.join()
            os.close(self._master)
            os.close(self._slave)

    def _read(self):
        with suppress(OSError):
            while not self._closed:
                if select.select([self._master], [], [], 0.05)[0]:
                    more = os.read(self._master, 1 << 16)
                    self._written = (self._written + more)[-200_000:]
