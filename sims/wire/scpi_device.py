"""What IEEE 488.2 and SCPI give every instrument: identity, error queue and event status."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

from sims.wire.connection import Connection
from sims.wire.device import Device
from sims.wire.scpi import UNDEFINED, Command, ScpiError, commands

# Finite, as in a real instrument.
_QUEUE_LENGTH = 20
# Bits of the event status register. An error sets one by the hundreds of its negative code.
_POWER_ON, _DEVICE_ERROR = 128, 8
_ERROR_BITS = {"-1": 32, "-2": 16, "-4": 4}

Handler = Callable[[Command], str | None]


class ScpiDevice(Device):
    """A command that it refuses ends the message, and a query that it refuses gets no reply.

    While `waiting` for a trigger, it heeds nothing but a device clear. A new socket is one.
    """

    refuses_lock_timeouts = False
    waiting = False

    def __init__(self, no_error: str = '0,"No error"') -> None:
        super().__init__()
        self._no_error = no_error
        self.errors: list[str] = []
        self._events = 0

    @property
    @abstractmethod
    def identity(self) -> str: ...

    @abstractmethod
    def handlers(self, command: Command) -> dict[str, Handler]:
        """The instrument's own commands, by `Command.key`."""

    @property
    def line_end(self) -> str:
        return "\n"

    def power_up(self) -> None:
        self.errors, self._events = [], _POWER_ON
        self.clear()

    def clear(self) -> None:
        self.waiting = False

    def serve(self, connection: Connection) -> None:
        if not self.bridged:
            self.clear()
        while True:
            _, cleared, message = connection.line(b"\r\n").rpartition("\x03")
            if cleared:
                self.clear()
            if message := message.strip():
                self.answer(connection, message, partial(self.reply, message))

    def reply(self, message: str) -> bytes:
        replies = []
        try:
            for command in commands("" if self.waiting else message):
                if (reply := self._carry_out(command)) is not None:
                    replies.append(reply)
        except ScpiError as error:
            self.queue(str(error))
        return (
            (";".join(replies) + self.line_end).encode("latin-1", "replace")
            if replies and not self.waiting
            else b""
        )

    def queue(self, error: str) -> None:
        self._events |= _ERROR_BITS.get(error[:2], _DEVICE_ERROR)
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(error)

    def _carry_out(self, command: Command) -> str | None:
        handlers: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: "1",
            "*CLS": self._clear_status,
            "*ESR?": self._read_events,
            "SYST:ERR?": lambda _: self.errors.pop(0) if self.errors else self._no_error,
        }
        if (handler := (handlers | self.handlers(command)).get(command.key)) is None:
            raise ScpiError(UNDEFINED)
        return handler(command)

    def _clear_status(self, _: Command) -> None:
        self.errors, self._events = [], 0

    def _read_events(self, _: Command) -> str:
        events, self._events = self._events, 0
        return f"{events:+d}"
