"""SCPI messages, taken apart."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

_CHANNELS = re.compile(r",?\s*\(@([0-9,: ]*)\)\s*$")
_IMPLIED = ("SENS", "DC", "UPP", "NEXT")


class ScpiError(Exception):
    """Its text is an entry of the error queue."""


UNDEFINED = '-113,"Undefined header"'
OUT_OF_RANGE = '-222,"Data out of range"'
ILLEGAL = '-224,"Illegal parameter value"'


@dataclass(frozen=True)
class Command:
    """`header` is in short form and upper case, without the nodes that may be left out."""

    header: str
    query: bool
    arguments: tuple[str, ...]
    channels: tuple[int, ...]

    @property
    def key(self) -> str:
        return self.header + "?" * self.query

    @property
    def argument(self) -> str:
        if not self.arguments:
            raise ScpiError('-109,"Missing parameter"')
        return self.arguments[0]

    def number(self, lowest: float, highest: float) -> float:
        if self.argument[:3] in ("MIN", "MAX"):
            return lowest if self.argument[:3] == "MIN" else highest
        try:
            value = float(self.argument)
        except ValueError:
            raise ScpiError(ILLEGAL) from None
        if not (math.isfinite(value) and 0 <= value <= highest):
            raise ScpiError(OUT_OF_RANGE)
        return value

    def boolean(self) -> bool:
        if self.argument not in ("0", "1", "OFF", "ON"):
            raise ScpiError(ILLEGAL)
        return self.argument in ("1", "ON")


def commands(message: str) -> Iterator[Command]:
    """After a semicolon, a header without a colon in front goes on from the one before."""
    path: list[str] = []
    for part in filter(None, map(str.strip, message.upper().split(";"))):
        header, rest = [*part.split(maxsplit=1), ""][:2]
        nodes = header.removesuffix("?").removeprefix(":").split(":")
        if header[0] != "*":
            nodes = nodes if header[0] == ":" else path + nodes
            path = nodes[:-1]
        listed = _CHANNELS.search(rest)
        rest = rest[: listed.start()] if listed else rest
        yield Command(
            short_form(":".join(nodes)),
            header.endswith("?"),
            tuple(word.strip(" \"'") for word in rest.split(",") if word.strip()),
            _channels(listed[1]) if listed else (),
        )


def short_form(header: str) -> str:
    """SCPI's rule: a longer word keeps four letters, or three if the fourth is a vowel."""
    nodes = [
        node if len(node) <= 4 or node[0] == "*" else node[: 3 if node[3] in "AEIOU" else 4]
        for node in header.split(":")
    ]
    return ":".join(node for node in nodes if node not in _IMPLIED)


def _channels(text: str) -> tuple[int, ...]:
    channels: set[int] = set()
    for item in text.replace(" ", "").split(","):
        if not (found := re.fullmatch("([1-9][0-9]{2})(?::([1-9][0-9]{2}))?", item)):
            raise ScpiError(OUT_OF_RANGE)
        channels.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return tuple(sorted(channels))
