"""The last readings of every search."""

from collections.abc import Sequence

from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.setting import Reading, Setting

_FINALISTS = 3
VERIFY_READINGS = _FINALISTS + 1


def verify(ledger: Ledger, untried: Sequence[Setting] = ()) -> Steps[Reading]:
    """Measure the leading settings again, and then the winner once more.

    The first readings chose the finalists and the second ones the winner, so both flatter it. Only
    the last reading is reported.
    """
    leaders = [reading.setting for reading in ledger.ranked()]
    finalists = list(dict.fromkeys([*untried[: _FINALISTS - 1], *leaders]))
    finalists = finalists[: max(min(_FINALISTS, ledger.remaining - 1), 1)]
    if len(finalists) > 1:
        checks: list[Reading] = []
        for setting in finalists:
            checks.append((yield from ledger.measure(setting, "verify")))
        finalists = [max(checks, key=ledger.p_dc_w).setting]
    return (yield from ledger.measure(finalists[0], "final"))
