"""The core channel of VXI-11, in front of one SCPI instrument or, as a gateway, of several.

There is no port mapper: pyvisa-py takes the port as in "TCPIP::127.0.0.1,5000::inst0::INSTR".
"""

import struct
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from sims.wire.connection import Closed, Connection
from sims.wire.device import Device
from sims.wire.scpi_device import ScpiDevice

_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_NOT_ACCESSIBLE, _INVALID_LINK, _UNSUPPORTED, _LOCKED, _TIMED_OUT = 3, 4, 8, 11, 15
_COUNT_REACHED, _END = 1, 4
_LAST_FRAGMENT = 1 << 31
# In bytes, far above any command. A client cannot fill memory.
_LONGEST_CALL = 65536


class _Buffers:
    """An instrument's own, so they outlast a link. It works while the client goes on."""

    def __init__(self, device: ScpiDevice) -> None:
        self.device = device
        self._output = bytearray()
        self._arrived = threading.Condition()
        self._work: threading.Thread | None = None

    def write(self, message: str) -> None:
        self._work = threading.Thread(
            target=self._carry_out, args=(message, self._work, self._output), daemon=True
        )
        self._work.start()

    def read(self, count: int, timeout_s: float) -> bytes:
        with self._arrived:
            self._arrived.wait_for(lambda: self._output, timeout_s)
            data = bytes(self._output[: min(count, self._output.find(b"\n") + 1 or count)])
            del self._output[: len(data)]
        return data

    def clear(self) -> None:
        """What is still being worked on goes to the old buffer, which nobody reads."""
        self._output, self._work = bytearray(), None
        self.device.clear()

    def _carry_out(self, message: str, before: threading.Thread | None, output: bytearray) -> None:
        def send(data: bytes) -> None:
            with self._arrived:
                output.extend(data)
                self._arrived.notify_all()

        if before:
            before.join()
        with suppress(Closed):
            act = partial(self.device.reply, message)
            self.device.answer(Connection(bytes, send), message, act)


class Vxi11(Device):
    """`devices` are by device name, such as "inst0" or "gpib0,22"."""

    def __init__(self, devices: Mapping[str, ScpiDevice]) -> None:
        super().__init__()
        self._names, self._buffers = list(devices), [_Buffers(d) for d in devices.values()]
        for device in devices.values():
            device.drop_links = lambda: self.drop_links()

    def power_up(self) -> None:
        """It has no state but its instruments'."""

    def serve(self, connection: Connection) -> None:
        while True:
            call = _record(connection)
            try:
                number, _, _, _, _, procedure = struct.unpack_from(">6I", call)
                start = 24
                for _ in ("credentials", "verifier"):
                    start += 8 + (struct.unpack_from(">I", call, start + 4)[0] + 3) // 4 * 4
                reply = _words(number, 1, 0, 0, 0, 0) + self._result(procedure, call[start:])
            except struct.error:
                raise Closed from None
            connection.send(_words(_LAST_FRAGMENT | len(reply)) + reply)

    def _result(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == _CREATE_LINK:
            name = _opaque(arguments, 12).decode("latin-1").lower()
            if name not in self._names or self._buffers[self._names.index(name)].device.away:
                return _words(_NOT_ACCESSIBLE, 0, 0, 0)
            return _words(0, self._names.index(name), 0, _LONGEST_CALL // 2)
        (link,) = struct.unpack_from(">I", arguments)
        if link >= len(self._buffers):
            return _words(_INVALID_LINK, 0, 0)
        buffers: _Buffers = self._buffers[link]
        if procedure == _WRITE:
            if buffers.device.refuses_lock_timeouts and struct.unpack_from(">I", arguments, 8)[0]:
                return _words(_LOCKED, 0)
            data = _opaque(arguments, 16)
            buffers.write(data.decode("latin-1").strip())
            return _words(0, len(data))
        if procedure == _READ:
            count, timeout_ms = struct.unpack_from(">2I", arguments, 4)
            data = buffers.read(count, timeout_ms / 1000)
            reason = _COUNT_REACHED if len(data) == count else _END
            head = _words(0, reason, len(data)) if data else _words(_TIMED_OUT, 0, 0)
            return head + data + bytes(-len(data) % 4)
        if procedure == _CLEAR:
            buffers.clear()
        return _words(0 if procedure in (_CLEAR, _DESTROY_LINK) else _UNSUPPORTED)


def _record(connection: Connection) -> bytes:
    data, mark = b"", 0
    while not mark & _LAST_FRAGMENT:
        (mark,) = struct.unpack(">I", connection.exactly(4))
        if len(data) + (size := mark & ~_LAST_FRAGMENT) > _LONGEST_CALL:
            raise Closed
        data += connection.exactly(size)
    return data


def _words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def _opaque(data: bytes, start: int) -> bytes:
    (size,) = struct.unpack_from(">I", data, start)
    return data[start + 4 : start + 4 + size]
