"""A Prologix GPIB adapter: a socket or a serial port that takes commands of its own.

pyvisa-py has sessions for one, but they wait only 50 ms for a reply to begin, and never return
from a write once the adapter has hung up. Other VISAs have none.
"""

import re

READ = "++read eoi"
# The adapter gives up a read after 3 s at most. Asking again sooner could cut a reply short.
READ_AGAIN_S = 3.5


def link_to(resource: str) -> str | None:
    """The plain VISA resource behind a PRLGX one."""
    if found := re.fullmatch(r"PRLGX-TCPIP\d*::(.+?)(?:::(\d+))?::INTFC", resource, re.I):
        return f"TCPIP::{found[1]}::{found[2] or 1234}::SOCKET"
    if found := re.fullmatch(r"PRLGX-ASRL\d*::(?:COM)?(.+)::INTFC", resource, re.I):
        return f"ASRL{found[1]}::INSTR"
    return None


def resource_for(link: str) -> str | None:
    """How to name an adapter that is on this socket or serial port."""
    found = re.fullmatch(r"TCPIP\d*::(.+)::SOCKET|ASRL(.+?)(?:::INSTR)?", link, re.I)
    if found is None:
        return None
    return f"PRLGX-TCPIP::{found[1]}::INTFC" if found[1] else f"PRLGX-ASRL::{found[2]}::INTFC"


def setup(gpib_address: int | None) -> list[str]:
    """It becomes the bus's controller, reads only when told to, and clears the instrument."""
    settings = ["savecfg 0", "mode 1", "auto 0", "eoi 1", "eos 2", "eot_enable 0"]
    address = [] if gpib_address is None else [f"addr {gpib_address}"]
    return [f"++{words}" for words in (*settings, "read_tmo_ms 3000", *address, "clr")]


def escaped(command: str) -> str:
    """The adapter drops a bare plus sign."""
    return command.replace("+", "\x1b+")
