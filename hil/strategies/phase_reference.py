"""Repeating one setting among others, so that the belief can follow a receiver's phase."""

from itertools import chain, cycle

from calibration.channel.estimator import ChannelEstimator
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.setting import Setting

# Readings between repeats. Uneven gaps leave no other frequency offset that fits as well.
_FIRST_GAPS, _LATER_GAPS = (1, 2, 3, 5, 4), (9, 13, 11, 14, 10)


class PhaseReference:
    """`setting` is among the estimator's readings. `count` includes that one."""

    def __init__(self, ledger: Ledger, estimator: ChannelEstimator, setting: Setting) -> None:
        self._ledger, self._estimator, self._setting = ledger, estimator, setting
        self._gaps = chain(_FIRST_GAPS, cycle(_LATER_GAPS))
        self._due, self.count = next(self._gaps), 1

    @property
    def of_use(self) -> bool:
        """Not if that reading had no phasors, or once every receiver's phase is lost."""
        return any(p.receiver.wants_references for p in self._estimator.parts_for(self._setting))

    def repeat_if_due(self, purpose: str) -> Steps[None]:
        """To be called after each other reading."""
        self._due -= 1
        if self._due <= 0 and self.of_use:
            self._estimator.add((yield from self._ledger.measure(self._setting, purpose)))
            self._due, self.count = next(self._gaps), self.count + 1
