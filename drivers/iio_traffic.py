"""libiio's operations and its own prints, as traffic.

libiio keeps its socket to itself and has no hook for either. So the methods of its bindings are
wrapped, which also catches what pyadi-iio does. Calls that are not for a bench pass untouched.
"""

import ctypes
import platform
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from drivers.traffic import Mark, record, talking_to

# In bytes. One call prints a line or two.
_LONGEST_PRINT = 4096
# Of a transmit buffer, which repeats one sample: enough for that sample on two channels.
_SHOWN_BYTES = 8


_wrapping = threading.Lock()


def trace_libiio(iio: Any) -> None:
    """Once only. Bindings of another make lose their trace, but must still be able to mute."""
    with _wrapping, suppress(AttributeError):
        if not hasattr(iio.ChannelAttr._read, "__wrapped__"):
            _wrap_bindings(iio)


def _wrap_bindings(iio: Any) -> None:
    prints = _CPrints()

    def wrap(owner: type, method: str, mark: Mark, describe: Callable[..., str]) -> None:
        setattr(owner, method, _traced(getattr(owner, method), mark, describe, prints))

    def channel(attribute: Any) -> str:
        pointer = attribute._channel
        device = _name(iio, iio._channel_get_device(pointer))
        side = "out" if iio._c_is_output(pointer) else "in"
        return f"{device} {side} {iio._c_get_id(pointer).decode()} {attribute.name}"

    def device(attribute: Any) -> str:
        return f"{_name(iio, attribute._device)} {attribute.name}"

    for owner, label in (
        (iio.ChannelAttr, _remembered(channel)),
        (iio.DeviceAttr, _remembered(device)),
        (iio.DeviceDebugAttr, _remembered(device)),
        (iio.DeviceBufferAttr, _remembered(device)),
    ):
        wrap(owner, "_read", "<", label)
        wrap(owner, "_write", ">", lambda it, value, label=label: f"{label(it)} = {value}")
    wrap(iio.Context, "__init__", "*", lambda _, _context=None: f"open {_context}")
    wrap(iio.Context, "set_timeout", "*", lambda _, timeout: f"time out after {timeout} ms")
    wrap(iio.Context, "__del__", "*", lambda _: "close")
    wrap(iio.Device, "reg_read", "<", lambda it, reg: f"{it.name} register {reg:#x}")
    wrap(iio.Device, "reg_write", ">", lambda it, reg, value: f"{it.name} {reg:#x} = {value:#x}")
    wrap(
        iio.Device, "set_kernel_buffers_count", ">", lambda it, count: f"{it.name} {count} buffers"
    )
    wrap(iio.Buffer, "__init__", "*", _opening)
    wrap(iio.Buffer, "write", "*", _filling)
    wrap(iio.Buffer, "push", ">", lambda it, *_, **__: f"{_buffer(it)} push {len(it)} bytes")
    wrap(iio.Buffer, "refill", "<", lambda it: f"{_buffer(it)} refill {len(it)} bytes")
    wrap(iio.Buffer, "cancel", "*", lambda it: f"{_buffer(it)} cancel")
    wrap(iio.Buffer, "__del__", "*", lambda it: f"{_buffer(it)} close")


class _CPrints:
    """Points C's `stderr` at a buffer while any thread is inside libiio.

    Descriptor 2 stays as it is, for Python, for child processes and for a crash report. Only glibc
    and macOS let that pointer be set; elsewhere this does nothing.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.RLock(), 0
        self._text = ctypes.create_string_buffer(_LONGEST_PRINT)
        self._stderr, self._stream = ctypes.c_void_p(), ctypes.c_void_p()
        self._usual: int | None = None
        if sys.platform == "darwin" or platform.libc_ver()[0] == "glibc":
            self._libc = libc = ctypes.CDLL(None)
            libc.fmemopen.restype = ctypes.c_void_p
            size = ctypes.c_size_t(_LONGEST_PRINT - 1)
            self._stream.value = libc.fmemopen(self._text, size, b"w")
        if self._stream:
            self._libc.setbuf(self._stream, None)
            name = "__stderrp" if sys.platform == "darwin" else "stderr"
            self._stderr = ctypes.c_void_p.in_dll(self._libc, name)
            self._usual = self._stderr.value

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            self._stderr.value = self._stream.value

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._stderr.value = self._usual
            if not (text := self._text.value):
                return
            self._libc.rewind(self._stream)
            ctypes.memset(self._text, 0, _LONGEST_PRINT)
        for line in text.decode(errors="replace").splitlines():
            record("!", f"libiio: {line}")


def _traced(
    method: Callable[..., Any], mark: Mark, describe: Callable[..., str], prints: _CPrints
) -> Callable[..., Any]:
    # A destructor may run while the interpreter closes, when this module's names are gone.
    current = talking_to.get

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if current() is None:
            return method(*arguments, **keywords)
        what = describe(*arguments, **keywords)
        if mark != "<":
            record(mark, what)
        try:
            with prints:
                answer = method(*arguments, **keywords)
        except Exception as error:
            record("!", f"{what}: {error}")
            raise
        if mark == "<":
            record(mark, what if answer is None else f"{what} = {answer}")
        return answer

    return call


def _remembered(label: Callable[[Any], str]) -> Callable[[Any], str]:
    """Naming an attribute takes four calls into C, so the name is kept on it."""

    def remembered(attribute: Any) -> str:
        known: dict[str, str] = vars(attribute)
        return known.get("_label") or known.setdefault("_label", label(attribute))

    return remembered


def _name(iio: Any, device: Any) -> str:
    return str((iio._d_get_name(device) or iio._d_get_id(device)).decode())


def _buffer(buffer: Any) -> str:
    """One that failed to open has no device."""
    return f"{buffer._dev.name} buffer" if hasattr(buffer, "_dev") else "buffer"


def _opening(_: Any, device: Any, samples_count: int, cyclic: bool = False) -> str:
    return f"{device.name} buffer open, {samples_count} samples{', cyclic' * bool(cyclic)}"


def _filling(buffer: Any, array: bytearray) -> str:
    return f"{_buffer(buffer)} fill, beginning {bytes(array[:_SHOWN_BYTES]).hex(' ', 2)}"
