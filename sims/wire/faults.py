"""Faults that wait for a request to strike."""

import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

FaultKind = Literal[
    "timeout", "late", "garbage", "truncated", "hang", "disconnect", "reboot", "overload"
]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)


@dataclass
class InjectedFault:
    """Once `due`, it lets `skip` requests that match pass, and strikes the next `times`.

    `seconds` is how late the reply is, or how long the instrument hangs or is away.
    """

    kind: FaultKind
    seconds: float
    matching: str
    due: Callable[[], bool]
    skip: int = 0
    times: int = 1
    struck: int = 0


class InjectedFaults:
    def __init__(self) -> None:
        self._waiting: list[InjectedFault] = []
        self._lock = threading.Lock()

    def add(self, fault: InjectedFault) -> None:
        with self._lock:
            self._waiting.append(fault)

    def clear(self) -> None:
        with self._lock:
            self._waiting.clear()

    def strike(self, request: str) -> InjectedFault | None:
        with self._lock:
            for fault in self._waiting:
                if fault.due() and re.search(fault.matching, request, re.IGNORECASE):
                    if fault.skip:
                        fault.skip -= 1
                    elif fault.struck < fault.times:
                        fault.struck += 1
                        return fault
        return None
