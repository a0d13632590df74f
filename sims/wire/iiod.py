"""A Pluto behind the text protocol of libiio 0.x's daemon."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from sims.wire.ad936x import ADC, DAC, PHY, Chip, Key
from sims.wire.connection import Closed, Connection
from sims.wire.device import Device
from sims.wire.iiod_xml import context_xml
from sims.world import World

# Linux's numbers, whatever the host.
_NO_ATTRIBUTE, _NOT_OPEN, _BUSY, _NO_DEVICE, _INVALID = (
    b"-%d\n" % number for number in (2, 9, 16, 19, 22)
)
_DONE = b"0\n"
# Far above the driver's buffers. A wrong length cannot fill memory.
_LARGEST_BYTES = 1 << 24
# Shorter refuses a client that reconnects at once; longer delays a true "busy".
_BUSY_WAIT_S = 0.05


@dataclass(eq=False)
class _Buffer:
    owner: Connection
    scan: list[int]
    cyclic: bool
    pushed: bool = False


class Iiod(Device):
    """Each device has one buffer at most, which closes with its owner's connection.

    With `one_context` it turns a second client away, as a radio on USB does.
    """

    def __init__(self, world: World, name: str, channels: int, one_context: bool = False) -> None:
        super().__init__()
        self.one_context = one_context
        self._contexts: set[Connection] = set()
        self.chip = Chip(world, name, channels)
        self._buffers: dict[str, _Buffer] = {}

    def power_up(self) -> None:
        self._buffers.clear()
        self.chip.power_up()

    def serve(self, connection: Connection) -> None:
        try:
            while (words := connection.line().split()) != ["EXIT"]:
                if words:
                    payload = self._payload(connection, words)
                    reply = partial(self._reply, connection, words, payload)
                    self.answer(connection, " ".join(words), reply)
        finally:
            with self._lock:
                self._contexts.discard(connection)
                for device in (DAC, ADC):
                    self._close(connection, device)

    def _payload(self, connection: Connection, words: list[str]) -> bytes:
        if words[0] == "OPEN":  # the last owner may be on its way out
            give_up_s = time.monotonic() + _BUSY_WAIT_S
            while set(words) & set(self._buffers) and time.monotonic() < give_up_s:
                time.sleep(_BUSY_WAIT_S / 50)
        if words[0] not in ("WRITE", "WRITEBUF"):
            return b""
        if not words[-1].isdecimal() or int(words[-1][:20]) > _LARGEST_BYTES:
            raise Closed
        if words[0] == "WRITEBUF":
            connection.send(_DONE)
        return connection.exactly(int(words[-1]))

    def _reply(self, connection: Connection, words: list[str], payload: bytes) -> bytes:
        try:
            return self._carry_out(connection, words, payload)
        except ValueError:
            return _INVALID

    def _carry_out(self, connection: Connection, words: list[str], payload: bytes) -> bytes:
        match words:
            case ["VERSION"]:
                return b"0.24.hil-sim\n"
            case ["PRINT"]:
                if self.one_context and self._contexts - {connection}:
                    return _BUSY
                self._contexts.add(connection)
                return _counted(context_xml(self.chip).encode())
            case ["TIMEOUT", _] | ["SET", _, "BUFFERS_COUNT", _]:
                return _DONE
            case [_, device, *_] if device not in (PHY, DAC, ADC):
                return _NO_DEVICE
            case ["GETTRIG", _]:
                return _NO_ATTRIBUTE
            case ["READ", device, *channel, name]:
                attribute = self.chip.attributes.get((device, " ".join(channel), name))
                return _counted(attribute.text.encode() + b"\0") if attribute else _NO_ATTRIBUTE
            case ["WRITE", device, *channel, name, _]:
                return self._write((device, " ".join(channel), name), payload)
            case ["OPEN", device, _, mask, *cyclic] if device != PHY:
                return self._open(connection, device, int(mask, 16), cyclic == ["CYCLIC"])
            case ["CLOSE", device]:
                return self._close(connection, device)
            case ["WRITEBUF" | "READBUF" as verb, device, count]:
                buffer = self._buffers.get(device)
                if not buffer or buffer.owner is not connection:
                    return _NOT_OPEN
                if (verb, device) == ("WRITEBUF", DAC):
                    return self._push(buffer, payload)
                if (verb, device) == ("READBUF", ADC):
                    return self._refill(buffer, int(count))
        return _INVALID

    def _write(self, key: Key, payload: bytes) -> bytes:
        if key not in self.chip.attributes:
            return _NO_ATTRIBUTE
        self.chip.write(key, payload.rstrip(b"\0").decode().strip())
        return b"%d\n" % len(payload)

    def _open(self, connection: Connection, device: str, mask: int, cyclic: bool) -> bytes:
        if device in self._buffers:
            return _BUSY
        if not 0 < mask < 1 << 2 * self.chip.channels:
            return _INVALID
        scan = [index for index in range(mask.bit_length()) if mask >> index & 1]
        self._buffers[device] = _Buffer(connection, scan, cyclic)
        if device == DAC:
            self.chip.play(np.zeros((self.chip.channels, 1), dtype=np.complex128))
        return _DONE

    def _close(self, connection: Connection, device: str) -> bytes:
        if device not in self._buffers or self._buffers[device].owner is not connection:
            return _NOT_OPEN
        del self._buffers[device]
        if device == DAC:
            self.chip.play(None)
        return _DONE

    def _push(self, buffer: _Buffer, payload: bytes) -> bytes:
        """A buffer that does not repeat is over before any meter could see it."""
        if buffer.cyclic and buffer.pushed:
            return _BUSY
        sent = np.frombuffer(payload, "<i2").reshape(-1, len(buffer.scan))
        if buffer.cyclic and payload:
            parts = np.zeros((len(sent), 2 * self.chip.channels))
            parts[:, buffer.scan] = sent >> 4 << 4  # the converter takes the top 12 bits
            self.chip.play(parts.view(np.complex128).T)
        buffer.pushed = True
        return b"%d\n" % len(payload)

    def _refill(self, buffer: _Buffer, length: int) -> bytes:
        count, extra = divmod(length, 2 * len(buffer.scan))
        if extra or not 0 < length <= _LARGEST_BYTES:
            return _INVALID
        parts = self.chip.capture(count).T.copy().view(np.float64)
        mask = sum(1 << index for index in buffer.scan)
        return b"%d\n%08x\n%s" % (length, mask, parts[:, buffer.scan].astype("<i2").tobytes())


def _counted(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)
