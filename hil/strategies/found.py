"""What a strategy's search hands back."""

from dataclasses import dataclass

from hil.strategies.learner import Learner
from models.arrays import Complexes
from models.link import Link
from models.setting import Setting


@dataclass(frozen=True, eq=False)
class Found:
    """The search's readings are in the ledger, from which the best are verified.

    `untried` are settings to verify as well, best first. `link` is the model, if it was refitted.
    Tracking goes on with `learner`, if there is one. Readings up to the index `learnt_at` went to
    learning the channel.
    """

    untried: tuple[Setting, ...] = ()
    channel: Complexes | None = None
    link: Link | None = None
    reason: str = "budget spent"
    learner: Learner | None = None
    learnt_at: int = 0
