"""What passes over each instrument's wire: kept for a post-mortem, and logged at DEBUG.

A line reports to whichever instrument its thread is talking to, so a driver needs no logging code.
"""

import logging
import time
from collections import deque
from contextvars import ContextVar
from typing import Literal, TypeAlias

# Sent, received, something done to the link, and a fault.
Mark: TypeAlias = Literal[">", "<", "*", "!"]
_Exchange: TypeAlias = tuple[float, Mark, str | bytes]

# Exchanges kept from before a fault, and again from after it: a little over one reading of a radio.
# More lengthen `hil runs show`.
KEPT = 30

_log = logging.getLogger("hil.wire")
# Without a handler, `logging` would print every warning a second time.
logging.getLogger("hil").addHandler(logging.NullHandler())


class Traffic:
    """One instrument's latest exchanges. They are formatted only when somebody asks."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.latest: deque[_Exchange] = deque(maxlen=KEPT)
        self.lead_up: list[_Exchange] | None = None

    def hold(self) -> None:
        """Set aside what led up to a fault, which reconnecting and muting would push out.

        The first fault counts, until `lead_up` is cleared.
        """
        if self.lead_up is None:
            self.lead_up = list(self.latest.copy())
            self.latest.clear()

    def text(self) -> str:
        lines = [*map(_line, self.lead_up or ())]
        if lines and len(self.latest) == KEPT:
            lines.append("...")
        return "".join(f"{line}\n" for line in (*lines, *map(_line, self.latest.copy())))


talking_to: ContextVar[Traffic | None] = ContextVar("talking_to", default=None)


def record(mark: Mark, data: str | bytes) -> None:
    """Bytes are what crossed the wire, and text describes an operation."""
    if (traffic := talking_to.get()) is not None:
        traffic.latest.append((time.time(), mark, data))
    if _log.isEnabledFor(logging.DEBUG):
        _log.debug("%s %s %s", traffic.name if traffic else "-", mark, _shown(data))


def timestamp(unix_time_s: float) -> str:
    """In UTC, as the store's times are."""
    seconds, microseconds = divmod(round(1e6 * unix_time_s), 1_000_000)
    return f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(seconds))}.{microseconds:06}Z"


def one_line(text: str) -> str:
    """With escapes for line ends, and for whatever a terminal would obey."""
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    return character if character.isprintable() else ascii(character)[1:-1]


def _shown(data: str | bytes) -> str:
    return repr(data)[1:] if isinstance(data, bytes) else one_line(data)


def _line(exchange: _Exchange) -> str:
    unix_time_s, mark, data = exchange
    return f"{timestamp(unix_time_s)} {mark} {_shown(data)}"
