"""A load as a bench file describes it, before the frequency is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from models.loads import Load, LoadKind
from models.switches import IDEAL_SWITCHES
from models.varactor import Varactor

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class LoadPart:
    """`at` gives the load at a frequency in hertz. `circuit` is a varactor's, if it is known.

    `warnings` gives what is doubtful in the part's files at a frequency.
    """

    kind: LoadKind
    at: Callable[[float], Load]
    circuit: Varactor | None = None
    warnings: Callable[[float], tuple[str, ...]] = lambda _: ()

    @staticmethod
    def fixed(load: Load) -> "LoadPart":
        """The same at every frequency."""
        return LoadPart(load.kind, lambda _: load)


def remembered(at: Callable[[float], _Value]) -> Callable[[float], _Value]:
    """Unlike `functools.cache`, this can be sent to a worker, and takes what it knows along."""
    known: dict[float, _Value] = {}

    def recall(frequency_hz: float) -> _Value:
        if frequency_hz not in known:
            known[frequency_hz] = at(frequency_hz)
        return known[frequency_hz]

    return recall


IDEAL_PART = LoadPart.fixed(IDEAL_SWITCHES)
