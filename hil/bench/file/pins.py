"""Pin lists such as "board_a:0-19, board_b:38-20, 5"."""

import re
from collections.abc import Iterable

from drivers.options import MAX_PINS
from drivers.wiring import Pin
from models.errors import InputError

_ITEM = re.compile(
    r"(?:([^:]+?) ?: ?)?([0-9]{1,9})(?: ?(?:[-\u2010-\u2014\u2212]|\.\.) ?([0-9]{1,9}))?"
)


def parse_pins(texts: Iterable[str]) -> tuple[Pin, ...]:
    """Ranges include both ends and may descend. An item with no board is on the one before."""
    pins: list[Pin] = []
    for item in (" ".join(item.split()) for text in texts for item in re.split("[,;]", text)):
        match = _ITEM.fullmatch(item) if len(item) < 300 else None
        if not match or not (match[1] or pins):
            raise InputError(f'{item!r:.60} is not a pin or a range of pins, as in "board:0-38"')
        first, last = int(match[2]), int(match[3] or match[2])
        if len(pins) + abs(last - first) >= MAX_PINS:
            raise InputError(f"a list may hold at most {MAX_PINS} pins")
        board, step = match[1] or pins[-1].board, 1 if last >= first else -1
        pins += [Pin(board, number) for number in range(first, last + step, step)]
    return tuple(pins)
