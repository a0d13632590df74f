"""A VISA session that is known to be in step, or else raises."""

import math
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from drivers import prologix
from drivers.errors import InstrumentFault, SetupFault
from drivers.libraries import load
from drivers.options import AS_NUMBER, IN_LOWER_CASE, Name, Options, network_address
from drivers.serial_line import port_address
from drivers.traffic import record
from models.files.toml_file import Whole

# In bytes, well above a full scan's reply. It ends the read from a device that never stops sending.
_LONGEST_REPLY = 4096
# Leftover replies skipped on connecting. More delays the error from a device of another kind.
_STALE_REPLIES = 20
# While a slow reply is awaited on RS-232. Longer delays each reading; shorter spins.
_POLL_S = 0.002
_TIMED_OUT = "timed out"
# pyvisa-py's words for a link whose own library is missing, and what to do.
_MISSING = {
    "PyUSB": "run `pip install pyusb` and install libusb, or install a vendor's VISA",
    "gpib-ctypes|linux-gpib": "install a vendor's VISA, or linux-gpib",
}


def visa_resource(text: str) -> str:
    """A serial port's own name as VISA spells it. Anything else stays as it is."""
    if port := re.fullmatch(r"(?:\\\\\.\\)?COM([0-9]+):?|(/[^:]+)", text.strip(), re.I):
        return f"ASRL{port[1] or port[2]}::INSTR"
    return text


class VisaOptions(Options):
    """`backend` is PyVISA's: "@py", "@ivi" or a library's path. The last keys are for RS-232.

    `gpib_address` is the instrument's behind a Prologix adapter, which otherwise keeps its own.
    """

    resource: Name
    backend: Annotated[str, StringConstraints(max_length=1000)] = ""
    gpib_address: Annotated[Whole, Field(ge=0, le=30)] | None = None
    baud: Annotated[Whole, Field(ge=300, le=4_000_000)] = 9600
    data_bits: Annotated[Literal[7, 8], AS_NUMBER] = 8
    parity: Annotated[Literal["none", "even", "odd"], IN_LOWER_CASE] = "none"
    stop_bits: Annotated[Literal[1, 2], AS_NUMBER] = 2
    flow_control: Annotated[Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"], IN_LOWER_CASE] = (
        "none"
    )

    @field_validator("resource")
    @classmethod
    def _one_line(cls, resource: str) -> str:
        if not resource.isprintable() or re.fullmatch(r"[\d.:]+", resource):
            raise ValueError('write a VISA resource, as in "TCPIP::192.168.1.20::5025::SOCKET"')
        if resource.upper().startswith("PRLGX") and not prologix.link_to(resource):
            raise ValueError('write "PRLGX-TCPIP::HOST::1234::INTFC" or "PRLGX-ASRL::PORT::INTFC"')
        return visa_resource(resource)

    @model_validator(mode="after")
    def _address_needs_an_adapter(self) -> Self:
        if self.gpib_address is not None and self.link == self.resource:
            raise ValueError("gpib_address is for a Prologix adapter, whose resource begins PRLGX")
        return self

    @property
    def link(self) -> str:
        """The resource that is opened."""
        return prologix.link_to(self.resource) or self.resource

    @property
    def serial(self) -> bool:
        return self.resource.upper().startswith("ASRL")

    @property
    def address(self) -> str:
        kind, *rest = re.split(r"::(?![^\[]*\])", self.link)  # but not within an IPv6 address
        if kind.upper().startswith("ASRL"):
            return port_address(f"COM{kind[4:]}" if kind[4:].isdigit() else kind[4:])
        if kind.upper().startswith("TCPIP") and rest:
            # A port, or a device name, by which a gateway tells its instruments apart.
            device = [*rest, "instr"][1].lower()
            return network_address(rest[0], "inst0" if device in ("instr", "hislip0") else device)
        return "::".join([kind.removesuffix("0"), *rest]).upper().removesuffix("::INSTR")


class VisaLine:
    """After any fault it must be opened again: a late reply would answer the next query."""

    def __init__(self, options: VisaOptions) -> None:
        self._options = options
        self._session: Any = None
        self._adapter = options.link != options.resource
        self._on_port = options.link.upper().startswith("ASRL")
        self._failed = self._ever_identified = False

    def open(self) -> str:
        """Returns the reply to *IDN?."""
        pyvisa, options = load("pyvisa"), self._options
        try:
            manager = pyvisa.ResourceManager(options.backend)
        except Exception as error:
            raise SetupFault(f"no VISA back end ({error}): `pip install pyvisa-py`") from error
        with self._guarded("cannot open it"), _naming_what_is_missing():
            record("*", f"open {options.resource}")
            session = self._session = manager.open_resource(
                options.link, open_timeout=round(1000 * options.timeout)
            )
            session.timeout = round(1000 * options.timeout)
            session.read_termination = "\n"
            session.write_termination = "\r\n" if options.serial else "\n"
            if options.serial:
                session.baud_rate = options.baud
                session.data_bits = options.data_bits
                session.parity = pyvisa.constants.Parity[options.parity]
                session.stop_bits = pyvisa.constants.StopBits(10 * options.stop_bits)
                session.flow_control = pyvisa.constants.ControlFlow[options.flow_control]
                record(">", b"\x03")
                session.write_raw(b"\x03")  # device clear on RS-232
                self.write("")
            _mend_pyvisa_py(session)
            if self._adapter:
                for command in prologix.setup(options.gpib_address):
                    self._send(command)
            # On a raw socket a clear drains only what has arrived, and hangs if that is closed.
            elif not options.serial and session.resource_class == "INSTR":
                record("*", "device clear")
                with suppress(pyvisa.VisaIOError):  # not every link or instrument has it
                    session.clear()
        try:
            identity = self._identify_by_either_ending()
        except InstrumentFault as fault:
            if self._ever_identified or not (advice := self._advice_on(fault)):
                raise
            raise InstrumentFault(f"{fault}: {advice}") from fault
        self._ever_identified = True
        return identity

    def close(self) -> None:
        session, self._session = self._session, None
        failed, self._failed = self._failed, False
        if session is not None:
            if failed:
                _hang_up(session)
            with suppress(Exception):
                session.close()

    def write(self, command: str) -> None:
        with self._guarded(f"cannot send {command}"):
            self._send(prologix.escaped(command) if self._adapter else command)

    def read(self, command: str, extra_s: float = 0.0, *, at_most_s: float = math.inf) -> str:
        """The reply to `command`, which has been sent and may take `extra_s` to carry out."""
        wait_s = min(self._options.timeout + extra_s, at_most_s)
        with self._guarded(f"no answer to {command}"):
            reply = (
                self._receive_through_adapter(wait_s) if self._adapter else self._receive(wait_s)
            )
            record("<", reply)
        if len(reply) >= _LONGEST_REPLY:
            raise InstrumentFault(f"the reply to {command} has no end")
        return reply.decode("latin-1").strip()

    def query(self, command: str, extra_s: float = 0.0, *, at_most_s: float = math.inf) -> str:
        self.write(command)
        return self.read(command, extra_s, at_most_s=at_most_s)

    def _send(self, text: str) -> None:
        record(">", f"{text}{self._session.write_termination}".encode())
        self._session.write(text)

    def _receive(self, wait_s: float) -> bytes:
        if not self._on_port and self._session.timeout != round(1000 * wait_s):
            self._session.timeout = round(1000 * wait_s)
        elif self._on_port and wait_s != self._options.timeout:
            self._await_serial(wait_s)
        return bytes(self._session.read_bytes(_LONGEST_REPLY, break_on_termchar=True))

    def _receive_through_adapter(self, wait_s: float) -> bytes:
        while True:
            self._send(prologix.READ)
            try:
                return self._receive(min(wait_s, prologix.READ_AGAIN_S))
            except Exception as error:
                if (wait_s := wait_s - prologix.READ_AGAIN_S) <= 0 or _cause(error) != _TIMED_OUT:
                    raise

    def _await_serial(self, seconds: float) -> None:
        """A new timeout would set the port up again, which can corrupt bytes still leaving."""
        end_s = time.monotonic() + seconds
        while not self._session.bytes_in_buffer:
            if time.monotonic() > end_s:
                raise TimeoutError(_TIMED_OUT)
            time.sleep(_POLL_S)

    def _advice_on(self, fault: InstrumentFault) -> str:
        """An adapter takes the link and then says nothing, whatever is wrong behind it."""
        if _TIMED_OUT not in str(fault):
            return ""
        if self._adapter:
            return "set `gpib_address` to the address in the instrument's menu"
        resource = prologix.resource_for(self._options.resource)
        return f'if that is a Prologix adapter, write resource = "{resource}"' if resource else ""

    def _identify_by_either_ending(self) -> str:
        try:
            return self._identify()
        except InstrumentFault:
            if not self._options.serial:
                raise
            self._session.read_termination = "\r"  # as a Keithley 2000 may be set to
            return self._identify()

    def _identify(self) -> str:
        """Whatever comes before the identity was meant for an earlier session."""
        self.write("*IDN?")
        for _ in range(_STALE_REPLIES):
            reply = self.read("*IDN?")
            if reply[:1].isalpha() and "," in reply and reply.isascii() and reply.isprintable():
                return reply
        raise InstrumentFault(f"the reply to *IDN? is {reply!r:.60}, not an identity")

    @contextmanager
    def _guarded(self, what: str) -> Iterator[None]:
        try:
            yield
        except SetupFault:
            raise
        # pyvisa-py lets OSError, ValueError and bare Exception through beside VisaIOError.
        except Exception as error:
            self._failed = True
            raise InstrumentFault(f"{self._options.resource}: {what} ({_cause(error)})") from error


def _cause(error: Exception) -> str:
    return _TIMED_OUT if "VI_ERROR_TMO" in str(error) else " ".join(str(error).split())


@contextmanager
def _naming_what_is_missing() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        for words, remedy in _MISSING.items():
            if found := re.search(words, str(error)):
                raise SetupFault(f"this link needs {found[0]}: {remedy}") from error
        raise


def _hang_up(session: Any) -> None:
    """On a dead VXI-11 link, pyvisa-py would spend 5 s taking its leave, and so delay muting."""
    with suppress(Exception):
        session.visalib.sessions[session.session].interface.sock.shutdown(socket.SHUT_RDWR)


def _mend_pyvisa_py(session: Any) -> None:
    """Two of its defaults, which VISA has no attribute for."""
    with suppress(AttributeError, KeyError, TypeError):
        inner = session.visalib.sessions[session.session]
        # On VXI-11, a DM3068 says "device locked" to any other value.
        if hasattr(inner, "lock_timeout"):
            inner.lock_timeout = 0
        # Nagle's algorithm merges commands, and adds 40 ms to a query.
        if isinstance(inner.interface, socket.socket):
            inner.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
