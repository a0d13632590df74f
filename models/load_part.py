"""A load as a bench file describes it, before the frequency is known."""

from collections.abc import Callable
from dataclasses import dataclass

from models.loads import Load, LoadKind
from models.switches import IDEAL_SWITCHES
from models.varactor import Varactor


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


IDEAL_PART = LoadPart.fixed(IDEAL_SWITCHES)
