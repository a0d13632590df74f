"""One client's stream of bytes, over a socket or a pseudo-terminal."""

import re
from collections.abc import Callable

# In bytes, far above any command. A client that never ends its line cannot fill memory.
_LONGEST_LINE = 65536


class Closed(Exception):
    """The client went away, or the instrument dropped it."""


class Connection:
    """`receive` waits for some bytes, and gives none at the end. Either may raise `OSError`."""

    def __init__(self, receive: Callable[[], bytes], send: Callable[[bytes], object]) -> None:
        self._receive, self._send = receive, send
        self._pending = bytearray()

    def line(self, ends: bytes = b"\n") -> str:
        """The text before the next of the bytes in `ends`."""
        while not (end := re.search(b"[%s]" % ends, self._pending)):
            if len(self._pending) > _LONGEST_LINE:
                raise Closed
            self._fill()
        return self.exactly(end.end())[:-1].decode("latin-1")

    def exactly(self, count: int) -> bytes:
        while len(self._pending) < count:
            self._fill()
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data

    def send(self, data: bytes) -> None:
        try:
            if data:
                self._send(data)
        except OSError:
            raise Closed from None

    def _fill(self) -> None:
        try:
            data = self._receive()
        except OSError:
            data = b""
        if not data:
            raise Closed
        self._pending += data
