"""The last readings of every search."""

from collections.abc import Sequence

from hil.strategies.ledger import Ledger
from hil.strategies.plan import Steps
from models.setting import Reading, Setting

# More finalists make it likelier that the true best is among them, and cost a reading each.
_FINALISTS = 3
VERIFY_READINGS = _FINALISTS + 1
# The run warns if the last reading is under this share of the best earlier one. That one was partly
# luck, so a share near 1 would warn on steady benches.
_WORST_FALL = 0.5


def verify(ledger: Ledger, untried: Sequence[Setting] = ()) -> Steps[Reading]:
    """Measure the leading settings again, and then the winner once more.

    The first readings chose the finalists and the second ones the winner, so both flatter it. Only
    the last reading is reported.
    """
    ranked = ledger.ranked(_FINALISTS)
    leaders = [reading.setting for reading in ranked]
    finalists = list(dict.fromkeys([*untried[: _FINALISTS - 1], *leaders]))
    finalists = finalists[: max(min(_FINALISTS, ledger.remaining - 1), 1)]
    if len(finalists) > 1:
        checks: list[Reading] = []
        for setting in finalists:
            checks.append((yield from ledger.measure(setting, "verify")))
        finalists = [max(checks, key=ledger.p_dc_w).setting]
    final = yield from ledger.measure(finalists[0], "final")
    best_w, final_w = ledger.p_dc_w(ranked[0]), ledger.p_dc_w(final)
    if ledger.zero.clears(ranked[0]) and final_w < _WORST_FALL * best_w:
        ledger.task.warn(
            f"the best settings gave only {final_w / best_w:.0%} of their power when measured "
            "again, so the channel is not steady: keep the room still and run again, or use --track"
        )
    return final
