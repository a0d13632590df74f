"""Where a served instrument is reached: a loopback socket, or a pseudo-terminal."""

import os
import select
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from sims.wire.connection import Closed, Connection
from sims.wire.device import Device

LOOPBACK = "127.0.0.1"
HAS_PTYS = sys.platform != "win32"

# Longer delays closing a port; shorter wakes an idle server more often.
_POLL_S = 0.05


class TcpPort:
    """Serves each client in a thread of its own, since every libiio buffer opens a socket."""

    def __init__(self, device: Device) -> None:
        self._device, device.drop_links = device, self._drop
        self._listener = socket.create_server((LOOPBACK, 0))
        self.number: int = self._listener.getsockname()[1]
        self._clients: set[socket.socket] = set()
        self._open = True
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._open = False
        with suppress(OSError):  # wakes the thread
            socket.create_connection((LOOPBACK, self.number), timeout=1).close()
        self._thread.join()
        self._listener.close()
        self._drop()

    def _accept(self) -> None:
        while self._open:
            with suppress(OSError):
                client, _ = self._listener.accept()
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, suppress(Closed, OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not self._device.away:
                self._device.serve(Connection(lambda: client.recv(65536), client.sendall))
        self._clients.discard(client)

    def _drop(self) -> None:
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)


class PtyPort:
    """`path` links to the terminal, and to a new one after a replug, as /dev/serial/by-id does."""

    def __init__(self, device: Device, path: Path) -> None:
        self._device, self.path = device, path
        self._open = True
        self._ends: tuple[int, ...] = ()
        self._lock = threading.Lock()
        self._plug()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._open = False
        self._thread.join()

    def _run(self) -> None:
        while self._open:
            with suppress(Closed):
                self._device.serve(Connection(self._receive, self._send))
            self._unplug()
            while self._open and self._device.away:
                time.sleep(_POLL_S / 10)
            if self._open:
                self._plug()
        self._unplug()

    def _plug(self) -> None:
        assert sys.platform != "win32"
        import tty

        # The client's end is held open too, or ours would fail whenever no client has it.
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.path.symlink_to(os.ttyname(theirs))

    def _unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        with self._lock:
            ends, self._ends = self._ends, ()
            for end in ends:
                os.close(end)

    def _receive(self) -> bytes:
        while self._open:
            if select.select(self._ends[:1], [], [], _POLL_S)[0]:
                with suppress(BlockingIOError):
                    return os.read(self._ends[0], 65536)
        return b""

    def _send(self, data: bytes) -> None:
        """What nobody reads is lost, as on a real line."""
        with self._lock, suppress(BlockingIOError):
            if self._ends:
                os.write(self._ends[0], data)
