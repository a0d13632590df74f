"""What all served instruments share: answering a request, or failing to."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from sims.wire.connection import Closed, Connection
from sims.wire.faults import InjectedFault, InjectedFaults

_NOISE = b"\xfe?\x00~\xa5"
# How soon a stalled instrument notices that it was healed. Shorter spins.
_POLL_S = 0.005


class Device(ABC):
    """`drop_links` is set by the port that serves it.

    A fault strikes a request that matches `usual_target` unless it says otherwise. The link of a
    `bridged` instrument ends in a serial adapter, which stays up while the instrument reboots.
    """

    usual_target = ""
    bridged = False

    def __init__(self) -> None:
        self.faults = InjectedFaults()
        self.drop_links: Callable[[], None] = lambda: None
        self._lock = threading.RLock()
        self._heals = 0
        self._away_until_s = self._hung_until_s = self._deaf_until_s = 0.0

    @abstractmethod
    def serve(self, connection: Connection) -> None:
        """Answer one client until `Closed` is raised."""

    @abstractmethod
    def power_up(self) -> None:
        """Take the state that the instrument starts in."""

    @property
    def away(self) -> bool:
        return time.monotonic() < self._away_until_s

    def heal(self) -> None:
        """End the faults that are under way, and forget those that have yet to strike."""
        self.faults.clear()
        self._away_until_s = self._hung_until_s = self._deaf_until_s = 0.0
        self._heals += 1

    def answer(self, connection: Connection, request: str, act: Callable[[], bytes]) -> None:
        """Carry out a request with `act`, which returns the reply, unless a fault strikes."""
        self._stall(self._hung_until_s)
        if time.monotonic() < self._deaf_until_s:
            return
        if self.away:
            raise Closed
        fault = self.faults.strike(request)
        if fault is None or self._survives(fault, connection):
            with self._lock:
                reply = act()
            connection.send(reply if fault is None else self._spoil(fault, reply))

    def banner(self) -> bytes:
        """What a bridged instrument says once it has started."""
        return b""

    def overloaded(self, reply: bytes) -> bytes:
        return reply

    def _survives(self, fault: InjectedFault, connection: Connection) -> bool:
        """Whether the request is still carried out."""
        until_s = time.monotonic() + fault.seconds
        if fault.kind == "hang":
            self._hung_until_s = until_s
            self._stall(until_s)
        if fault.kind == "reboot":
            with self._lock:
                self.power_up()
        if fault.kind == "reboot" and self.bridged:
            self._deaf_until_s = until_s
            threading.Thread(target=self._boot, args=(connection, until_s), daemon=True).start()
        elif fault.kind in ("reboot", "disconnect"):
            self._away_until_s = until_s
            self.drop_links()
            raise Closed
        return fault.kind not in ("timeout", "reboot")

    def _spoil(self, fault: InjectedFault, reply: bytes) -> bytes:
        if fault.kind == "late":
            self._stall(time.monotonic() + fault.seconds)
        if fault.kind == "garbage":
            return _NOISE + reply[-1:]
        if fault.kind == "truncated":
            return reply[len(reply) // 3 or 1 :]
        return self.overloaded(reply) if fault.kind == "overload" else reply

    def _boot(self, connection: Connection, until_s: float) -> None:
        self._stall(until_s)
        try:
            connection.send(self.banner())
        except Closed:
            return

    def _stall(self, until_s: float) -> None:
        heals = self._heals
        while heals == self._heals and time.monotonic() < until_s:
            time.sleep(_POLL_S)
