"""What the loop tells displays. Listeners are called on the loop's thread and should be quick."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from models.setting import Reading, Setting

Status: TypeAlias = Literal["running", "completed", "stopped", "interrupted", "failed", "tripped"]


@dataclass(frozen=True)
class Started:
    """The bench is open. `readings` is how many the run already holds, if it is being resumed."""

    run_id: str
    strategy: str
    budget: int | None
    simulated: bool
    readings: int = 0


@dataclass(frozen=True)
class Measured:
    """A reading, already committed to the store.

    `p_dc_w` is the power in the loads from the raw voltages. `step` is the reading's place in the
    budget as the strategy was told it, and None for one that the bench or the loop took itself.
    `requested` is what the strategy asked for, where the bench applied something else.
    """

    reading: Reading
    purpose: str
    p_dc_w: float
    predicted_p_dc_w: float | None = None
    step: int | None = None
    unix_time_s: float = 0.0
    requested: Setting | None = None

    @property
    def tracking(self) -> bool:
        """Whether it was taken after the search, while the power was being held up."""
        return self.purpose in ("hold", "probe")


@dataclass(frozen=True)
class Warned:
    """A sentence for the operator, also kept in the run's log."""

    message: str


@dataclass(frozen=True)
class Paused:
    """The loop is holding with the radios muted, or has gone on again."""

    paused: bool


@dataclass(frozen=True)
class Ended:
    """The bench is closed and the record is final."""

    run_id: str
    status: Status
    reason: str
    readings: int


Event: TypeAlias = Started | Measured | Warned | Paused | Ended
Listener: TypeAlias = Callable[[Event], None]


def ignore(event: object) -> None:
    """The listener of a run that nobody watches."""
